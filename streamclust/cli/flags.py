"""The commands' flags as values."""

import contextlib
import datetime
import re
from dataclasses import dataclass
from pathlib import Path

from streamclust.errors import SettingsError

_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
_DURATION = re.compile(r"(\d+\.?\d*|\.\d+) *([a-z]*)")


@dataclass(frozen=True, kw_only=True)
class ReadingFlags:
    """How a file is written, where that is ambiguous."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    header: bool | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class RunFlags(ReadingFlags):
    """Those of `run` and `replay`."""

    sources: list[str] | None
    k: int | None
    max_clusters: int | None
    facility_cost: float | None
    track: bool
    half_life: str | None
    seed: int | None
    key: str | None
    max_keys: int | None
    columns: str | None
    weight: str | None
    time: str | None
    id: str | None
    metric: str | None
    events: list[str] | None
    labels: str | None
    rejects: str | None
    strict: bool
    state: Path | None
    checkpoint_every: str
    speed: float | None
    http: str | None
    http_token_file: Path | None
    http_cert: str | None
    http_key: str | None
    log_format: str
    record: Path | None = None
    follow: bool = False
    shards: int | None = None
    ray: str | None = None
    workers: int | None = None
    verify: bool = False


@dataclass(frozen=True)
class AskFlags(ReadingFlags):
    """Those of `medians`, `plan` and `tree`."""

    source: Path
    k: int | None
    key: str | None
    candidates: Path | None
    id: str | None
    matrix: bool
    columns: str | None
    weight: str | None
    metric: str | None
    as_json: bool
    out: Path | None
    plot: Path | None
    facility_cost: float | None = None
    opening_cost: str | None = None
    exact: bool = False
    built: Path | None = None


def names_in(columns: str | None) -> tuple[str, ...] | None:
    return None if columns is None else tuple(map(str.strip, columns.split(",")))


def seconds(flag: str, text: str) -> float:
    """Read a duration such as 10s or 6h. A bare number is seconds."""
    match = _DURATION.fullmatch(text.strip())
    if not (match and float(match[1]) > 0 and (match[2] or "s") in _SECONDS):
        raise SettingsError(f"{flag} takes a time above 0, such as 500ms, 10s or 6h, not {text!r}.")
    return float(match[1]) * _SECONDS[match[2] or "s"]


def half_life(text: str) -> float | datetime.timedelta:
    """A bare number counts points."""
    with contextlib.suppress(ValueError):
        return float(text)
    return datetime.timedelta(seconds=min(seconds("--half-life", text), 1e13))
