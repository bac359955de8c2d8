"""A client of a running isopleth service. It is `isopleth.client`, without the service."""

from .client import Client, FailedCheckWarning, Fit, NotConvergedWarning, ServiceError

__all__ = ["Client", "FailedCheckWarning", "Fit", "NotConvergedWarning", "ServiceError"]
