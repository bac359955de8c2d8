"""Says the service's remedies as the options of these commands."""

import argparse
import shlex
from collections.abc import Iterable
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

from .commands import CLIENT_COMMANDS

if TYPE_CHECKING:
    from .client import Json

# Any other key has the flag that is named after its last step.
_FLAGS = {
    "/model/field/type": "--field",
    "/model/field/time": "--field-time",
    "/model/standardise/by": "--standardise",
    "/model/terms": "--term",
    "/model/rasters": "--raster",
    "/columns/lon": "--lon-column",
    "/columns/lat": "--lat-column",
    "/columns/region": "--region-column",
    "/neighbours/edges": "--neighbours",
    "/polygons": "--areas",
}


def as_options(messages: Iterable[Json], *, is_refit: bool = False) -> str:
    """A note to end a message with: the options that would follow these faults' or warnings' remedies."""
    say = _as_refit_option if is_refit else _as_option
    ways = dict.fromkeys(say(remedy) for message in messages for remedy in message.get("remedies", ()))
    said = "; ".join(filter(None, ways))
    return f" [As options: {said}]" if said else ""


def _as_refit_option(remedy: Json) -> str | None:
    """A refit keeps what no option names, and has no say in how the files are read."""
    part, _, key = remedy["pointer"].removeprefix("/").partition("/")
    if part not in ("model", "sampler"):
        return None
    if remedy["action"] == "remove" and "value" not in remedy:
        return None if "/" in key else f"--without {key}"
    return _as_option(remedy)


def _as_option(remedy: Json) -> str | None:
    pointer, action, value = remedy["pointer"], remedy["action"], remedy.get("value")
    steps = [
        step.replace("~1", "/").replace("~0", "~") for step in pointer.replace("/covariate.", "/covariates/").split("/")
    ]
    if steps[1:2] == ["covariates"]:
        return f"--covariate {shlex.quote(steps[2] if steps[2:] else 'NAME')}=VALUE"
    flag = _FLAGS.get(pointer, f"--{steps[-1].replace('_', '-')}")
    # The flags named after a term's keys are those of the field.
    if action == "edit" or flag not in _known_flags() or pointer.startswith("/model/terms/"):
        return None
    if action == "remove" or value is False:
        return f"no {flag}" if value in (None, False) else f"{flag} without {shlex.quote(str(value))}"
    if action == "choose":
        return f"{flag} {' or '.join(map(shlex.quote, value)) if value and len(value) <= 3 else '...'}"
    return (
        flag if value is True else f"{flag} {shlex.quote(','.join(value) if isinstance(value, list) else str(value))}"
    )


@cache
def _known_flags() -> set[str]:
    flags: set[str] = set()
    for name in CLIENT_COMMANDS:
        parser = argparse.ArgumentParser()
        import_module(f"{__package__}.{name}").add_arguments(parser)
        flags |= {word.strip("[]") for word in parser.format_usage().split()}
    return flags
