"""The commands."""

import signal
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from streamclust.cli import options as o
from streamclust.cli.flags import AskFlags, ReadingFlags, RunFlags
from streamclust.cli.help import PlainCommand
from streamclust.cli.output.logging import set_log_format
from streamclust.cli.startup import importing
from streamclust.version import VERSION

app = typer.Typer(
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


def _starting(flags: RunFlags) -> RunFlags:
    set_log_format(flags.log_format)
    # Until the run begins, there is nothing to save.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit(0))
    return flags


@app.command(cls=PlainCommand)
@o.sharing(o.run_flags)
def run(
    sources: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="SOURCE...",
            help="A file, a folder, a pattern, - for standard input, or a URL such as "
            "tcp://127.0.0.1:9000, demo://city or river://Shuttle.",
        ),
    ] = None,
    *,
    record: o.Record = None,
    follow: o.Follow = False,
    shards: o.Shards = None,
    ray: o.Ray = None,
    workers: o.Workers = None,
    config: o.Config = None,  # Its callback has already made it the other flags' defaults.
    **shared: Any,
) -> None:
    """Cluster the sources, and send an event for each change."""
    shared |= {"shards": shards, "ray": ray, "workers": workers}
    flags = _starting(RunFlags(sources, record=record, follow=follow, **shared))
    with importing():
        from streamclust.cli.commands.run import run_command

    run_command(flags)


@app.command(cls=PlainCommand)
@o.sharing(o.run_flags)
def replay(
    recording: Annotated[
        str,
        typer.Argument(metavar="RECORDING", help="A file made by --record, or any file of points."),
    ],
    *,
    verify: Annotated[
        bool, o.flag("--verify", None, "Check the events against the recorded ones.")
    ] = False,
    **shared: Any,
) -> None:
    """Play a recording, with its own settings or with others."""
    flags = _starting(RunFlags([recording], verify=verify, **shared))
    with importing():
        from streamclust.cli.commands.run import replay_command

    replay_command(flags)


@app.command(cls=PlainCommand)
def show(state: o.StatePath, key: o.OneKey = None, as_json: o.AsJson = False) -> None:
    """Print a state's clusters."""
    with importing():
        from streamclust.cli.commands.show import show_command

    show_command(state, key, as_json)


@app.command(cls=PlainCommand)
@o.sharing(o.ask_flags)
def medians(
    source: o.Subject,
    *,
    k: Annotated[int | None, o.flag("--k", "K", "How many centres.")] = None,
    facility_cost: Annotated[
        float | None, o.flag("--facility-cost", "F", "In place of --k: the price of a centre.")
    ] = None,
    opening_cost: Annotated[
        str | None, o.flag("--opening-cost", "COL", "In place of --k: each candidate's price.")
    ] = None,
    exact: Annotated[
        bool, o.flag("--exact", None, "Prove the optimum of a small problem.")
    ] = False,
    **shared: Any,
) -> None:
    """Find the best K centres."""
    flags = AskFlags(
        source, k, facility_cost=facility_cost, opening_cost=opening_cost, exact=exact, **shared
    )
    with importing():
        from streamclust.cli.solve import medians_command

    medians_command(flags)


@app.command(cls=PlainCommand)
@o.sharing(o.ask_flags)
def plan(
    source: o.Subject,
    *,
    k: Annotated[int, o.flag("--k", "K", "How many centres to order.")],
    built: Annotated[Path | None, o.flag("--built", "FILE", "Sites that stand already.")] = None,
    facility_cost: Annotated[
        float | None, o.flag("--facility-cost", "F", "What a centre must save to pay.")
    ] = None,
    **shared: Any,
) -> None:
    """Order K centres so that every stage is good."""
    flags = AskFlags(source, k, built=built, facility_cost=facility_cost, **shared)
    with importing():
        from streamclust.cli.solve import plan_command

    plan_command(flags)


@app.command(cls=PlainCommand)
@o.sharing(o.ask_flags)
def tree(
    source: o.Subject,
    *,
    k: Annotated[int, o.flag("--k", "K", "How many clusters the finest level has.")],
    **shared: Any,
) -> None:
    """Build a hierarchy of 1 to K clusters."""
    flags = AskFlags(source, k, **shared)
    with importing():
        from streamclust.cli.solve import tree_command

    tree_command(flags)


@app.command(cls=PlainCommand)
def label(
    state: o.StatePath,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The records to label.")],
    k: Annotated[
        int | None, o.flag("--k", "K", "Use the best K centres, not the live clusters.")
    ] = None,
    columns: Annotated[
        str | None, o.flag("--columns", "A,B", "The coordinates. Default: the state's.")
    ] = None,
    out: Annotated[
        Path | None, o.flag("--out", "FILE", "A .csv or .jsonl file. Default: standard output.")
    ] = None,
    encoding: o.Encoding = None,
    delimiter: o.Delimiter = None,
    decimal: o.Decimal = None,
    header: o.Header = None,
    sheet: o.Sheet = None,
) -> None:
    """Write each record of a file with its cluster and distance."""
    with importing():
        from streamclust.cli.commands.label import label_command

    reading = ReadingFlags(
        encoding=encoding, delimiter=delimiter, decimal=decimal, header=header, sheet=sheet
    )
    label_command(state, file, k, columns, out, reading)


@app.command(cls=PlainCommand)
def merge(
    states: Annotated[
        list[Path], typer.Argument(metavar="STATE...", help="The states to combine.")
    ],
    state: Annotated[Path, o.flag("--state", "DIR", "A new folder for the result.")],
) -> None:
    """Combine the demand of several states into a new one."""
    with importing():
        from streamclust.cli.commands.merge import merge_command

    merge_command(states, state)
