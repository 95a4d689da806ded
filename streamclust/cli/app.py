"""The typer application. A command's flags are in `options`, and its work in `commands`."""

import contextlib
import importlib
import inspect
import signal
import sys
from collections.abc import Iterator
from typing import Annotated, Any, get_origin

import typer
from typer.core import TyperGroup

from streamclust.cli.help import PlainCommand
from streamclust.cli.options import COMMANDS, SolveFlags, StreamFlags
from streamclust.cli.output.logging import is_log_json, set_log_format, without_secrets
from streamclust.cli.startup import importing
from streamclust.core.text import printable
from streamclust.errors import SettingsError
from streamclust.version import VERSION


class _Commands(TyperGroup):
    """The commands. Their usage errors, which quote arguments, are as safe to show as the log."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        with _safe_usage_errors():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        with _safe_usage_errors():
            return super().invoke(ctx)


@contextlib.contextmanager
def _safe_usage_errors() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # Typer doesn't export the class of its errors.
        if isinstance(message := vars(error).get("message"), str):
            if is_log_json():
                raise SettingsError(getattr(error, "format_message", lambda: message)()) from None
            lines = without_secrets(message).split("\n")
            vars(error)["message"] = "\n".join(map(printable, lines))
        raise


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"streamclust {VERSION}")
        raise typer.Exit


@app.callback()
def streamclust(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Cluster a stream of points, with ids that stay put.

    Try: streamclust run demo://city --k 8
    """


def _add_command(name: str, flags_type: Any) -> None:
    def call(context: typer.Context, **given: Any) -> None:
        if isinstance(flags := flags_type(**given, **context.obj or {}), StreamFlags):
            set_log_format(flags.log_format)
            for number in (signal.SIGINT, signal.SIGTERM):  # Until a run begins, nothing is lost.
                signal.signal(number, lambda *_: sys.exit(0))
        folder = "solvers." if isinstance(flags, SolveFlags) else ""
        with importing():
            command = importlib.import_module(f"streamclust.cli.commands.{folder}{name}")
        command.main(flags)

    fields = inspect.signature(flags_type).parameters.values()
    declared = [inspect.signature(call).parameters["context"]]
    declared += [one for one in fields if get_origin(one.annotation) is Annotated]
    vars(call)["__signature__"] = inspect.Signature(declared)
    call.__annotations__ = {one.name: one.annotation for one in declared}
    app.command(name, cls=PlainCommand, help=flags_type.__doc__)(call)


for _name, _flags_type in COMMANDS.items():
    _add_command(_name, _flags_type)
