"""Every setting of the service. Each is read from `ISOPLETH_` and its name in capitals."""

import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveFloat, PositiveInt, ValidationInfo, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from isopleth.broker_address import parse_broker_url
from isopleth.database_address import database_url, sqlite_url
from isopleth.limits import Limits


def _split(sent: object) -> object:
    return [part.strip() for part in sent.split(",") if part.strip()] if isinstance(sent, str) else sent


def _team_and_key(pair: str) -> tuple[str, str]:
    team, _, key = pair.partition(":")
    return team.strip(), key.strip()


CommaSeparated = Annotated[list[str], NoDecode, BeforeValidator(_split)]


class Settings(BaseSettings, Limits):
    """docs/operation.md describes each of these. Those that can hold a secret are kept out of `repr` and errors."""

    model_config = SettingsConfigDict(env_prefix="ISOPLETH_", env_ignore_empty=True, hide_input_in_errors=True)

    database_url: str | None = Field(default=None, repr=False)
    broker_url: str | None = Field(default=None, repr=False)
    queue_name: str = "isopleth"
    data_dir: Path = Path("isopleth-data")
    compile_cache_dir: Path | None = None
    compile_ahead: bool = True

    api_keys: CommaSeparated = Field(default_factory=list, repr=False)
    read_keys: CommaSeparated = Field(default_factory=list, repr=False)
    team_keys: CommaSeparated = Field(default_factory=list, repr=False)
    allow_no_keys: bool = False
    allowed_hosts: CommaSeparated = Field(default_factory=list)
    cors_origins: CommaSeparated = Field(default_factory=list)
    tile_address_seconds: PositiveInt = 86_400
    basemap_url: str | None = Field(default=None, repr=False)
    basemap_credit: str = ""

    lease_seconds: PositiveFloat = 30
    worker_threads: PositiveInt | None = None
    worker_niceness: NonNegativeInt = 10
    worker_max_jobs: PositiveInt = 200
    worker_max_memory_mb: PositiveInt = 2_000

    posterior_cache_mb: PositiveInt = 1_000
    retention_days: PositiveFloat | None = None
    log_level: Annotated[Literal["DEBUG", "INFO", "WARNING", "ERROR"], BeforeValidator(str.upper)] = "INFO"

    @field_validator("database_url")
    @classmethod
    def _known_database(cls, url: str | None) -> str | None:
        return None if url is None else database_url(url)

    @field_validator("broker_url")
    @classmethod
    def _known_broker(cls, url: str | None) -> str | None:
        if url is not None:
            parse_broker_url(url)
        return url

    @field_validator("team_keys")
    @classmethod
    def _one_team_a_key(cls, pairs: list[str], info: ValidationInfo) -> list[str]:
        keys_without_team = {*info.data.get("api_keys", ()), *info.data.get("read_keys", ())}
        teams: dict[str, str] = {}
        # An entry is named by its number, since any part of its text may be a key.
        for number, (team, key) in enumerate(map(_team_and_key, pairs), 1):
            if not (team and key and team.isprintable()):
                raise ValueError(f"Entry {number} must be a team's name, a colon and a key")
            if key in keys_without_team:
                raise ValueError(f"The key of entry {number} is also in API_KEYS or READ_KEYS, which see every team")
            if teams.setdefault(key, team) != team:
                raise ValueError(f"The key of entry {number} is also another team's")
        return pairs

    @field_validator("basemap_url")
    @classmethod
    def _tile_address(cls, url: str | None) -> str | None:
        if url is not None and not re.fullmatch(r"https?://(\{s\}\.)?[A-Za-z0-9.-]+(:\d+)?/\S*\{z\}\S*", url):
            raise ValueError("It must be an address of tiles, such as https://tiles.example.org/{z}/{x}/{y}.png")
        return url

    @property
    def database(self) -> str:
        """The database's URL: SQLite in the data directory unless another is set."""
        return self.database_url or sqlite_url(self.data_dir.resolve() / "isopleth.db")

    @property
    def compile_cache(self) -> Path:
        return (self.compile_cache_dir or self.data_dir / "compiled").resolve()

    @property
    def team_of_key(self) -> dict[str, str]:
        return {key: team for team, key in map(_team_and_key, self.team_keys)}

    @property
    def has_keys(self) -> bool:
        return bool(self.api_keys or self.read_keys or self.team_keys)
