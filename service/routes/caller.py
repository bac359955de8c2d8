"""What the caller's key allows."""

from fastapi import APIRouter

from schemas.callers import CallerRead
from service.callers import current_caller

router = APIRouter(prefix="/v1/caller", tags=["fits"])


@router.get("")
async def get_caller() -> CallerRead:
    """Try a key, and learn what it allows, so that an app offers nothing that would be refused."""
    caller = current_caller.get()
    # Only a read key is denied either.
    return CallerRead(team=caller.team, may_write=caller.may_see_rows)
