"""Logs as one JSON object a line. A message is a dotted event name; its facts go in `extra`."""

import json
import logging
from contextvars import ContextVar
from datetime import UTC, datetime

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

_FIELDS_OF_EVERY_RECORD = {*vars(logging.makeLogRecord({})), "message", "color_message"}
_TALKATIVE_LIBRARIES = ("alembic", "celery.app.trace", "celery.worker.strategy", "httpx", "jax", "numba", "pyogrio")


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "event": record.getMessage(),
            "pid": record.process,
            "request_id": request_id.get(),
            **{name: value for name, value in vars(record).items() if name not in _FIELDS_OF_EVERY_RECORD},
            "exception": self.formatException(record.exc_info) if record.exc_info else None,
        }
        return json.dumps({name: value for name, value in line.items() if value is not None}, default=str)


def configure_logs(level: str) -> None:
    """Send this process's logs and warnings to standard error."""
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=level, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name in _TALKATIVE_LIBRARIES:
        logging.getLogger(name).setLevel(logging.WARNING)
