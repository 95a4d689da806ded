"""The commands and their flags."""

from pathlib import Path
from typing import Annotated, Any

import typer

from streamclust.cli.flags import AskFlags, RunFlags
from streamclust.version import VERSION

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _flag(name: str, value: str | None, help: str) -> Any:
    return typer.Option(name, metavar=value, help=help, show_default=False)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"streamclust {VERSION}")
        raise typer.Exit


StatePath = Annotated[Path, typer.Argument(metavar="STATE", help="The folder of a run's --state.")]
AsJson = Annotated[bool, _flag("--json", None, "Print JSON.")]
Columns = Annotated[
    str | None,
    _flag("--columns", "A,B", "The coordinates. Default: latitude and longitude, or numbers."),
]
Weight = Annotated[str | None, _flag("--weight", "COL", "Each point's weight.")]
Metric = Annotated[
    str | None, _flag("--metric", "M", "euclidean, manhattan, haversine, cosine or sqeuclidean.")
]
Subject = Annotated[
    Path, typer.Argument(metavar="STATE|FILE", help="A run's state, or a file of points.")
]
Candidates = Annotated[Path | None, _flag("--candidates", "FILE", "Allow centres only here.")]
CandidateId = Annotated[str | None, _flag("--id", "COL", "The candidates' names.")]
Matrix = Annotated[
    bool, _flag("--matrix", None, "FILE holds costs: a row a customer, and a column a site.")
]
Out = Annotated[Path | None, _flag("--out", "FILE", "Write a .json, .csv or .geojson file.")]
Plot = Annotated[Path | None, _flag("--plot", "FILE", "Draw a .png or .svg file.")]


@app.callback()
def streamclust(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Cluster a stream of points, with ids that stay put. Try: streamclust run demo://city --k 8"""


@app.command()
def run(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="SOURCE...",
            help="A file, - for standard input, or a URL such as tcp://127.0.0.1:9000, "
            "demo://city, river://Shuttle or python://module:generator.",
        ),
    ],
    k: Annotated[int | None, _flag("--k", "K", "Compete with the best K centres.")] = None,
    max_clusters: Annotated[
        int | None, _flag("--max-clusters", "N", "The cap on live clusters. Default: 2K.")
    ] = None,
    facility_cost: Annotated[
        float | None,
        _flag("--facility-cost", "F", "In place of --k: a cluster's price, in weight x distance."),
    ] = None,
    columns: Columns = None,
    weight: Weight = None,
    time: Annotated[str | None, _flag("--time", "COL", "Each point's own time.")] = None,
    id: Annotated[str | None, _flag("--id", "COL", "A column to repeat in the labels.")] = None,
    metric: Metric = None,
    seed: Annotated[int, _flag("--seed", "N", "Decides the random choices. Default: 0.")] = 0,
    events: Annotated[
        list[str] | None,
        _flag("--events", "SINK", "Where events go; repeat it for more. Default: standard output."),
    ] = None,
    labels: Annotated[
        str | None, _flag("--labels", "SINK", "Where each point's cluster on arrival goes.")
    ] = None,
    rejects: Annotated[
        str | None, _flag("--rejects", "FILE", "Where bad records go, with their causes.")
    ] = None,
    strict: Annotated[bool, _flag("--strict", None, "Stop at the first bad record.")] = False,
    state: Annotated[
        Path | None, _flag("--state", "DIR", "Keep checkpoints here, and carry on from them.")
    ] = None,
    checkpoint_every: Annotated[
        str, _flag("--checkpoint-every", "TIME", "Such as 500ms, 30s or 5m. Default: 10s.")
    ] = "10s",
) -> None:
    """Cluster the sources, and send an event for each change."""
    flags = RunFlags(**locals())
    from streamclust.cli.running import run_command

    run_command(flags)


@app.command()
def show(state: StatePath, as_json: AsJson = False) -> None:
    """Print a state's clusters."""
    from streamclust.cli.showing import show_command

    show_command(state, as_json)


@app.command()
def medians(
    source: Subject,
    k: Annotated[int | None, _flag("--k", "K", "How many centres.")] = None,
    facility_cost: Annotated[
        float | None, _flag("--facility-cost", "F", "In place of --k: the price of a centre.")
    ] = None,
    opening_cost: Annotated[
        str | None, _flag("--opening-cost", "COL", "In place of --k: each candidate's price.")
    ] = None,
    exact: Annotated[bool, _flag("--exact", None, "Prove the optimum of a small problem.")] = False,
    candidates: Candidates = None,
    id: CandidateId = None,
    matrix: Matrix = False,
    columns: Columns = None,
    weight: Weight = None,
    metric: Metric = None,
    as_json: AsJson = False,
    out: Out = None,
    plot: Plot = None,
) -> None:
    """Find the best K centres."""
    flags = AskFlags(**locals())
    from streamclust.cli.answering import medians_command

    medians_command(flags)


@app.command()
def plan(
    source: Subject,
    k: Annotated[int, _flag("--k", "K", "How many centres to order.")],
    built: Annotated[Path | None, _flag("--built", "FILE", "Sites that stand already.")] = None,
    facility_cost: Annotated[
        float | None, _flag("--facility-cost", "F", "What a centre must save to pay.")
    ] = None,
    candidates: Candidates = None,
    id: CandidateId = None,
    matrix: Matrix = False,
    columns: Columns = None,
    weight: Weight = None,
    metric: Metric = None,
    as_json: AsJson = False,
    out: Out = None,
    plot: Plot = None,
) -> None:
    """Order K centres so that every stage is good."""
    flags = AskFlags(**locals())
    from streamclust.cli.answering import plan_command

    plan_command(flags)


@app.command()
def tree(
    source: Subject,
    k: Annotated[int, _flag("--k", "K", "How many clusters the finest level has.")],
    candidates: Candidates = None,
    id: CandidateId = None,
    matrix: Matrix = False,
    columns: Columns = None,
    weight: Weight = None,
    metric: Metric = None,
    as_json: AsJson = False,
    out: Out = None,
    plot: Plot = None,
) -> None:
    """Build a hierarchy of 1 to K clusters."""
    flags = AskFlags(**locals())
    from streamclust.cli.answering import tree_command

    tree_command(flags)


@app.command()
def label(
    state: StatePath,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The records to label.")],
    k: Annotated[
        int | None, _flag("--k", "K", "Use the best K centres, not the live clusters.")
    ] = None,
    columns: Annotated[
        str | None, _flag("--columns", "A,B", "The coordinates. Default: the state's.")
    ] = None,
    out: Annotated[
        Path | None, _flag("--out", "FILE", "A .csv or .jsonl file. Default: standard output.")
    ] = None,
) -> None:
    """Write a file back with each row's cluster and distance."""
    from streamclust.cli.labelling import label_command

    label_command(state, file, k, columns, out)
