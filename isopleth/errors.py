"""What can go wrong in a way that a client should hear of. The service maps each class to a status."""

from collections.abc import Sequence
from typing import NamedTuple

from schemas.base import Remedy


class IsoplethError(Exception):
    """The base of errors whose message is meant for users."""


class Fault(NamedTuple):
    """One thing wrong with a request, and its place as a JSON pointer. `schemas.problems.ProblemPlace` has the rest."""

    pointer: str
    detail: str
    remedies: Sequence[Remedy] = ()
    line: int | None = None
    gist: str | None = None

    @classmethod
    def unwanted(cls, key: str, detail: str, *others: Remedy) -> Fault:
        """Of a key that is best left out."""
        return cls(key, detail, [Remedy.to_remove(key), *others])

    @classmethod
    def wanted(cls, key: str, detail: str, *others: Remedy) -> Fault:
        """Of a key for which the user must choose a value."""
        return cls(key, detail, [Remedy.to_choose(key), *others])

    def noting(self, note: str) -> Fault:
        """With a sentence that like faults do not share."""
        return self._replace(detail=f"{self.detail} {note}", gist=self.gist or self.detail)

    def at_line(self, line: int) -> Fault:
        return self.noting(f"(Line {line} of the file.)")._replace(line=int(line))


class InvalidInputError(IsoplethError):
    """A request that cannot be used as it stands."""

    def __init__(self, faults: Sequence[Fault]) -> None:
        super().__init__(faults[0].detail)
        self.faults = list(faults)

    def with_remedies(self, remedies: Sequence[Remedy]) -> InvalidInputError:
        return InvalidInputError([fault._replace(remedies=remedies) for fault in self.faults])


class LimitExceededError(IsoplethError):
    """A request past one of the service's limits; `limit` is a field of `Limits`."""

    def __init__(self, limit: str, allowed: float, found: str) -> None:
        super().__init__(f"{found}, and the limit is {allowed:,} (ISOPLETH_{limit.upper()}).")
        self.limit = limit
        self.allowed = allowed


class SamplingError(IsoplethError):
    """A fit whose posterior cannot be computed; trying again would not help."""


def pointer(*parts: str | int) -> str:
    """The RFC 6901 pointer to a place in the request."""
    return "".join("/" + str(part).replace("~", "~0").replace("/", "~1") for part in parts)


def invalid(where: str, detail: str, remedies: Sequence[Remedy] = ()) -> InvalidInputError:
    """The error for a single fault."""
    return InvalidInputError([Fault(where, detail, remedies)])


def raise_faults(faults: Sequence[Fault]) -> None:
    """Refuse the request, if there are any."""
    if faults:
        raise InvalidInputError(faults)
