"""A command's help, with its arguments written as the manual writes them."""

from typing import Any

from typer.core import TyperCommand


class PlainCommand(TyperCommand):
    """A command whose help omits Typer's braces and Python type for each argument."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [*(name for name, _ in self._arguments()), "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        options = [one for one in self.get_params(ctx) if one.param_type_name == "option"]
        if arguments := self._arguments():
            with formatter.section("Arguments"):
                formatter.write_dl(arguments)
        with formatter.section("Options"):
            formatter.write_dl([row for one in options if (row := one.get_help_record(ctx))])

    def _arguments(self) -> list[tuple[str, str]]:
        arguments: list[Any] = [one for one in self.params if one.param_type_name == "argument"]
        return [(one.metavar, one.help) for one in arguments]
