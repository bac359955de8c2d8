"""Secrets that every API process must share. They are made on first use, so nobody has to choose one."""

from secrets import token_bytes

from sqlalchemy import select

from isopleth.storage.database import Database
from isopleth.storage.tables import secrets


def shared_secret(database: Database, name: str) -> bytes:
    with database.transaction() as connection:
        connection.execute(database.insert(secrets).values(name=name, value=token_bytes(32)).on_conflict_do_nothing())
        return connection.execute(select(secrets.c.value).filter_by(name=name)).scalar_one()
