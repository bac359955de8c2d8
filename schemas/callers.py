"""What a key allows."""

from schemas.base import Answer


class CallerRead(Answer):
    """The rights of the key that was sent. A service without keys gives every right."""

    team: str | None
    """The only team whose fits it sees; null if it sees those of every team."""
    may_write: bool
    """Whether it may submit, cancel and delete fits. False for a read key."""
