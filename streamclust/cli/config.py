"""`--config`: a TOML file whose keys are a command's flags. The command line overrides it."""

import difflib
import tomllib
from pathlib import Path
from typing import Any

import typer

from streamclust.errors import SettingsError


def apply_config(context: typer.Context, path: Path | None) -> Path | None:
    if path is None:
        return None
    try:
        table = tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise SettingsError(f"{path} cannot be read: {error.strerror}.") from error
    except ValueError as error:
        raise SettingsError(f"{path} is not TOML: {error}.") from error
    known = {one.name: one for one in context.command.params if one.name and one.name != "config"}
    defaults: dict[str, Any] = {}
    for key, value in table.items():
        name = "sources" if key == "source" else key.replace("-", "_")
        if name not in known:
            flags = [name.replace("_", "-") for name in known]
            close = difflib.get_close_matches(key, flags, 1)
            hint = f"Did you mean {close[0]!r}?" if close else f"There are: {', '.join(flags)}."
            raise SettingsError(f"{path} has the unknown key {key!r}. {hint}")
        if name in defaults:
            raise SettingsError(f"{path} gives {key!r} twice.")
        defaults[name] = _as_flag(f"{path}: {key}", known[name], value)
    context.default_map = defaults
    return path


def _as_flag(place: str, parameter: Any, value: Any) -> Any:
    """Format a value as the command line would, so that it gets the same checks."""
    if getattr(parameter, "is_flag", False):
        if not isinstance(value, bool):
            raise SettingsError(f"{place} must be true or false.")
        return value
    takes_many = parameter.multiple or parameter.nargs == -1
    takes_list = takes_many or parameter.name == "columns"
    values = value if isinstance(value, list) and takes_list else [value]
    if any(isinstance(one, bool | list | dict) for one in values):
        raise SettingsError(f"{place} must be text or a number.")
    return list(map(str, values)) if takes_many else ",".join(map(str, values))
