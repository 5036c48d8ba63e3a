"""How the daemon, its sources and its store are doing."""

from dataclasses import asdict, dataclass
from enum import StrEnum
from importlib.metadata import PackageNotFoundError, version
from typing import Any


class SourceState(StrEnum):
    WAITING = "waiting"
    RUNNING = "running"
    ENDED = "ended"
    FAILED = "failed"


@dataclass(frozen=True)
class SourceStatus:
    name: str
    kind: str
    state: SourceState
    message: str | None = None


@dataclass(frozen=True)
class StoreStatus:
    ok: bool = True
    message: str | None = None


@dataclass(frozen=True, kw_only=True)
class Status:
    """Times are ISO 8601."""

    version: str = ""
    started: str | None = None
    updated: str | None = None
    data_time: str | None = None
    data_age_s: float | None = None
    speed_rpm: float | None = None
    load_mw: float | None = None
    running: bool | None = None
    sources: tuple[SourceStatus, ...] = ()
    store: StoreStatus = StoreStatus()
    starting: bool = False
    """Nothing has been measured since the daemon started."""
    compiling: bool = False
    """The kernels are being compiled or loaded, and no source has been started yet."""
    stale: bool = False
    """No fresh data is coming."""
    ended: bool = False
    """The sources are recordings, and have been counted to their end."""
    stuck: bool = False
    """The daemon has stopped updating its figures."""
    stored: bool = True
    """The store holds every figure that is served."""

    def json(self) -> dict[str, Any]:
        return asdict(self) | {"sources": [asdict(source) for source in self.sources]}


def installed_version() -> str:
    try:
        return version("bladelife")
    except PackageNotFoundError:
        return "unknown"
