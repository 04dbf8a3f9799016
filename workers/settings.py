"""The settings of the service. Each is also the environment variable ``GRIDCLEAR_<NAME>``."""

import ipaddress
import math
import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict
from redis.connection import parse_url
from standardwebhooks import Webhook

from gridclear.errors import InputError, Problem

MB = 2**20
_PREFIX = "GRIDCLEAR_"
_HOST_NAME = re.compile(r"[a-z0-9_]([a-z0-9_.-]*[a-z0-9_])?")

CommaList = Annotated[tuple[str, ...], NoDecode]


def usable_cores() -> int:
    """The cores this process may use, within its affinity mask and its container's CPU quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return min(cores, math.ceil(int(quota) / int(period)))
    except (OSError, ValueError):
        return cores


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or "~/.local/share") / "gridclear"


class Settings(BaseSettings):
    """docs/operations.md describes each field."""

    model_config = SettingsConfigDict(env_prefix=_PREFIX, env_ignore_empty=True, frozen=True, allow_inf_nan=False)

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    public_url: str | None = Field(default=None, pattern=r"^https?://[^\s/?#]+[^\s?#]*$")
    data_dir: Path = Field(default_factory=_default_data_dir)
    redis_url: str | None = Field(default=None, repr=False)
    workers: int = Field(default_factory=lambda: min(4, max(1, usable_cores() // 2)), ge=0, le=256)
    threads: int | None = Field(default=None, ge=1, le=256)
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    api_keys: CommaList = Field(default=(), repr=False)
    allow_anonymous: bool = False

    webhook_secret: str | None = Field(default=None, repr=False)
    webhook_allow: CommaList = ()
    webhook_timeout_s: float = Field(default=10, gt=0, le=300)

    retention_days: float = Field(default=30, gt=0, le=36500)
    max_attempts: int = Field(default=5, ge=1)
    lease_s: float = Field(default=15, ge=1, le=3600)
    drain_s: float = Field(default=5, ge=0)
    share_min_size: int = Field(default=300_000, ge=0)

    max_body_mb: float = Field(default=256, gt=0, le=500)
    max_unzipped_mb: float = Field(default=512, gt=0)
    max_depth: int = Field(default=32, ge=1)
    max_element_periods: int = Field(default=50_000_000, ge=1)
    max_time_limit: float = Field(default=14_400, gt=0)
    max_queue: int = Field(default=1000, ge=1)
    max_read_memory_mb: int = Field(default=8192, ge=256)
    max_solve_memory_mb: int | None = Field(default=None, ge=1)

    @field_validator("api_keys", "webhook_allow", mode="before")
    @classmethod
    def _split(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        entries = tuple(filter(None, map(str.strip, value.split(","))))
        if value and not entries:
            raise ValueError("is set, but lists nothing")
        return entries

    @field_validator("api_keys")
    @classmethod
    def _check_keys(cls, keys: tuple[str, ...]) -> tuple[str, ...]:
        if not all(re.fullmatch(r"[!-+\--~]+", key) for key in keys):
            raise ValueError("a key is printable ASCII with no space or comma")
        return keys

    @field_validator("webhook_allow")
    @classmethod
    def _check_allowed(cls, entries: tuple[str, ...]) -> tuple[str, ...]:
        entries = tuple(entry.lower().rstrip(".").strip("[]") for entry in entries)
        for entry in entries:
            try:
                ipaddress.ip_network(entry, strict=False)
            except ValueError:
                if not _HOST_NAME.fullmatch(entry):
                    raise ValueError(f"{entry!r} is not a host name, an address or a network (give no port)") from None
        return entries

    @field_validator("webhook_secret")
    @classmethod
    def _check_secret(cls, secret: str | None) -> str | None:
        try:
            if secret is not None:
                Webhook(secret)
        except Exception:
            raise ValueError("must be whsec_ and then base64, such as that of `openssl rand -base64 32`") from None
        return secret

    @field_validator("redis_url")
    @classmethod
    def _check_redis_url(cls, url: str | None) -> str | None:
        try:
            if url is not None:
                parse_url(url)
        except ValueError:
            raise ValueError("must be a redis://, rediss:// or unix:// URL, its password percent-encoded") from None
        return url

    @field_validator("log_level", mode="before")
    @classmethod
    def _lower(cls, level: Any) -> Any:
        return level.lower() if isinstance(level, str) else level

    @field_validator("data_dir")
    @classmethod
    def _absolute(cls, path: Path) -> Path:
        return Path(os.path.expanduser(path)).absolute()

    def environment(self) -> dict[str, str]:
        """These settings for a child process. Secrets stay off its command line."""
        values = {name: ",".join(value) if isinstance(value, tuple) else value for name, value in self}
        return {_PREFIX + name.upper(): "" if value is None else str(value) for name, value in values.items()}


def load_settings(**overrides: Any) -> Settings:
    """The settings from the environment, under the overrides that are not None."""
    try:
        return Settings(**{name: value for name, value in overrides.items() if value is not None})
    except ValidationError as error:
        raise InputError(
            Problem("settings", _PREFIX + str(fault["loc"][0]).upper(), fault["msg"].removeprefix("Value error, "))
            for fault in error.errors()
        ) from None
