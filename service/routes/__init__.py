"""The routes, one module a resource."""

from service.routes import fits, health

ROUTERS = [
    fits.router,
    health.router,
]
