"""What the commands that run a part of the service have in common."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from isopleth.errors import IsoplethError
from isopleth.logs import configure_logs

if TYPE_CHECKING:
    from isopleth.settings import Settings


@contextmanager
def starting(**options: object) -> Iterator[Settings]:
    """The settings, with any `options` that are not None in place of the environment's, and plain errors."""
    # Chains and requests each have a thread already. This must come before NumPy is imported.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from alembic.util import CommandError
    from pydantic import ValidationError
    from sqlalchemy.exc import DBAPIError

    from isopleth.settings import Settings

    try:
        # Mypy cannot match the keywords to the fields.
        settings = Settings(**{name: value for name, value in options.items() if value is not None})  # type: ignore[arg-type]
    except ValidationError as error:
        faults = (f"ISOPLETH_{str(fault['loc'][0]).upper()}: {fault['msg']}." for fault in error.errors())
        raise IsoplethError("\n".join(faults).replace("Value error, ", "")) from None
    configure_logs(settings.log_level)
    try:
        yield settings
    except DBAPIError as error:
        raise IsoplethError(f"The database cannot be used: {error.orig}") from None
    except CommandError as error:
        raise IsoplethError(f"The database was last migrated by a newer release than this one. {error}.") from None
    except OSError as error:
        raise IsoplethError(f"{error}.") from None
