"""A command's help, with its arguments as the manual writes them, and many options in groups."""

from typing import Any

from typer.core import TyperCommand

MOST_UNGROUPED = 40

_GROUPS = {
    "Clusters": "k max-clusters facility-cost track half-life outliers built retune metric seed",
    "Clusters without k": "radius similarity min-size",
    "A set of points that changes": "window latest delete-where snapshots",
    "Over time": "history surges",
    "Columns": "columns weight time key max-keys id scale",
    "Output": "events labels scores rejects strict record log-format",
    "State": "state checkpoint-every config",
    "Live feeds": "follow poll unique where records start request-header send proxy speed",
    "HTTP and the live page": "http map-tiles http-token-file http-cert http-key",
    "File formats, if detection fails": "encoding delimiter decimal date-order header sheet "
    "layer crs",
    "Scaling out": "shards ray workers",
    "The algorithm": "summary-size preset bidder growth max-points",
}


class PlainCommand(TyperCommand):
    """A command whose help omits Typer's braces and Python type for each argument."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [*(name for name, _ in self._arguments()), "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        options = [one for one in self.get_params(ctx) if one.param_type_name == "option"]
        if arguments := self._arguments():
            with formatter.section("Arguments"):
                formatter.write_dl(arguments)
        rows = {one.opts[0]: row for one in options if (row := one.get_help_record(ctx))}
        for title, names in _GROUPS.items() if len(rows) > MOST_UNGROUPED else ():
            if group := [rows.pop(f"--{name}") for name in names.split() if f"--{name}" in rows]:
                with formatter.section(title):
                    formatter.write_dl(group)
        with formatter.section("Options"):
            formatter.write_dl(list(rows.values()))

    def _arguments(self) -> list[tuple[str, str]]:
        arguments: list[Any] = [one for one in self.params if one.param_type_name == "argument"]
        return [(one.metavar, one.help) for one in arguments]
