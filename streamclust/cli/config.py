"""`--config`: a TOML file whose keys are a command's flags. The command line overrides it."""

import difflib
import sys
import tomllib
from pathlib import Path
from typing import Any

import typer

from streamclust.cli.output.logging import set_log_format
from streamclust.core.column_names import join_names
from streamclust.errors import SettingsError

_OWN_FLAGS = (
    *("poll", "unique", "records", "where", "request_header", "send", "start", "proxy"),
    *("delete_where", "snapshots"),
)


def apply_config(context: typer.Context, path: Path | None) -> Path | None:
    if path is None:
        return None
    try:
        table = tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise SettingsError(f"{path} cannot be read: {error.strerror}.") from error
    except ValueError as error:
        raise SettingsError(f"{path} is not TOML: {error}.") from error
    is_json = "json" in (table.get("log-format"), table.get("log_format"))
    if is_json and not any(word.startswith("--log-format") for word in sys.argv):
        set_log_format("json")  # for the errors in the rest of the file
    known = {one.name: one for one in context.command.params if one.name and one.name != "config"}
    context.default_map = values = _read_table(str(path), table, known)
    if sources := values.get("sources"):
        values["sources"] = [address for address, _ in sources]
        context.obj = {"source_flags": dict(sources)}
    return path


def _read_table(place: str, table: dict[str, Any], known: dict[str, Any]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in table.items():
        name = "sources" if key == "source" else key.replace("-", "_")
        if name not in known:
            flags = [name.replace("_", "-") for name in known]
            close = difflib.get_close_matches(key, flags, 1)
            hint = f"Did you mean {close[0]!r}?" if close else f"There are: {', '.join(flags)}."
            raise SettingsError(f"{place} has the unknown key {key!r}. {hint}")
        if name in values:
            raise SettingsError(f"{place} gives {key!r} twice.")
        if name == "sources":
            entries = enumerate(value if isinstance(value, list) else [value], 1)
            values[name] = [_read_source(f"{place}: source {n}", one, known) for n, one in entries]
        else:
            values[name] = _as_flag(f"{place}: {key}", known[name], value)
    return values


def _read_source(place: str, entry: Any, known: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Return a source's address, and the flags of its own if it is a table."""
    own = dict(entry) if isinstance(entry, dict) else {"url": entry}
    if "url" not in own:
        raise SettingsError(f"{place} needs a `url`, which may be a path.")
    [address] = _as_flag(place, known["sources"], [own.pop("url")])
    return address, _read_table(
        place, own, {name: known[name] for name in _OWN_FLAGS if name in known}
    )


def _as_flag(place: str, parameter: Any, value: Any) -> Any:
    """Format a value as the command line would, so that it gets the same checks."""
    if getattr(parameter, "is_flag", False):
        if not isinstance(value, bool):
            raise SettingsError(f"{place} must be true or false.")
        return value
    takes_many = parameter.multiple or parameter.nargs == -1
    takes_list = takes_many or parameter.name in ("columns", "unique")
    values = value if isinstance(value, list) and takes_list else [value]
    if any(isinstance(one, bool | list | dict) for one in values):
        raise SettingsError(f"{place} must be text or a number.")
    if takes_many:
        return list(map(str, values))
    return join_names(map(str, values)) if isinstance(value, list) else str(value)
