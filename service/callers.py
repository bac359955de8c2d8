"""Who is asking. `service.access` decides it once for each request, and whatever finds stored things consults it."""

from contextvars import ContextVar
from dataclasses import dataclass

from isopleth.storage.tables import NO_TEAM


@dataclass(frozen=True)
class Caller:
    """The rights of one request.

    Attributes:
        team: The only team whose fits the caller sees; None if it sees those of every team.
        may_see_rows: Whether answers may hold single observations.
    """

    team: str | None
    may_see_rows: bool

    @property
    def owner(self) -> str:
        """The team that owns what this caller stores."""
        return self.team or NO_TEAM

    def sees(self, owner: str) -> bool:
        """Answer for what the caller does not see exactly as for what does not exist."""
        return self.team is None or self.team == owner


# It has no default, so that a look-up for nobody in particular fails and does not see everything.
current_caller: ContextVar[Caller] = ContextVar("current_caller")
