"""Processes that run fits: one job, the local pool and the Celery app."""
