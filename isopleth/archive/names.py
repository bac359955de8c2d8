"""An archive's arrays are in folders, by their names. These move them in and out of folders and of records."""

from collections.abc import Mapping
from typing import Any

from isopleth.arrays import Array
from isopleth.errors import IsoplethError

# Parsed JSON, which the schemas check as they read it.
Header = dict[str, Any]
Arrays = dict[str, Array]

FIRST_BLOCK = "blocks/0"


class UnknownFormatError(IsoplethError):
    """Stored by a newer release than this one."""


def into(folder: str, arrays: Mapping[str, Array]) -> Arrays:
    return {f"{folder}/{name}": array for name, array in arrays.items()}


def within(folder: str, arrays: Arrays) -> Arrays:
    return {name.removeprefix(f"{folder}/"): array for name, array in arrays.items() if name.startswith(f"{folder}/")}


def by_stored_name(record: object, attributes: dict[str, str]) -> Arrays:
    """``attributes`` gives the one that each stored name stands for. A value that is None is not stored."""
    return {name: value for name, attribute in attributes.items() if (value := getattr(record, attribute)) is not None}


def by_attribute(stored: Arrays, attributes: dict[str, str]) -> Arrays:
    return {attribute: stored.get(name) for name, attribute in attributes.items()}
