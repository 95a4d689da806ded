"""Each flag's name and help, declared once for all the commands that take it."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from streamclust.cli.config import apply_config


def flag(name: str, value: str | None, help: str, **more: Any) -> Any:
    return typer.Option(name, metavar=value, help=help, show_default=False, **more)


Text = str | None

StatePath = Annotated[Path, typer.Argument(metavar="STATE", help="The folder of a run's --state.")]
OneKey = Annotated[Text, flag("--key", "KEY", "Which key of a keyed state.")]
AsJson = Annotated[bool, flag("--json", None, "Print JSON.")]

Columns = Annotated[
    Text, flag("--columns", "A,B", "The coordinates. Default: latitude and longitude, or numbers.")
]
Weight = Annotated[Text, flag("--weight", "COL", "Each point's weight.")]
Time = Annotated[Text, flag("--time", "COL", "Each point's own time.")]
Key = Annotated[Text, flag("--key", "COL", "Keep a model for each value of this column.")]
Id = Annotated[Text, flag("--id", "COL", "A column to repeat in the labels.")]
Metric = Annotated[
    Text, flag("--metric", "M", "euclidean, manhattan, haversine, cosine or sqeuclidean.")
]

Encoding = Annotated[Text, flag("--encoding", "NAME", "The text's code page, such as cp1251.")]
Delimiter = Annotated[Text, flag("--delimiter", "MARK", "Between fields: a mark, tab or space.")]
Decimal = Annotated[Text, flag("--decimal", "MARK", "The decimal mark: a point or a comma.")]
DateOrder = Annotated[Text, flag("--date-order", "ORDER", "day-first or month-first.")]
Header = Annotated[
    bool | None, flag("--header/--no-header", None, "Whether the first line names the columns.")
]
Sheet = Annotated[Text, flag("--sheet", "NAME", "Which sheet of an xlsx file.")]

K = Annotated[int | None, flag("--k", "K", "How many centres to aim for. See --max-clusters.")]
MaxClusters = Annotated[
    int | None, flag("--max-clusters", "N", "The cap on live clusters. Default: 2K.")
]
FacilityCost = Annotated[
    float | None,
    flag("--facility-cost", "F", "In place of --k: a cluster's price, in weight x distance."),
]
Track = Annotated[bool, flag("--track", None, "Keep exactly K clusters, which may move.")]
HalfLife = Annotated[
    Text, flag("--half-life", "N|6h", "Forget: weights halve in N points, or in this time.")
]
MaxKeys = Annotated[int | None, flag("--max-keys", "N", "The cap on keys. Default: 50,000.")]
Seed = Annotated[int | None, flag("--seed", "N", "Decides the random choices. Default: 0.")]

Events = Annotated[
    list[str] | None,
    flag("--events", "SINK", "Where events go; repeat it for more. Default: standard output."),
]
Labels = Annotated[Text, flag("--labels", "SINK", "Where each point's cluster on arrival goes.")]
Rejects = Annotated[Text, flag("--rejects", "FILE", "Where bad records go, with their causes.")]
Strict = Annotated[bool, flag("--strict", None, "Stop at the first bad record.")]
State = Annotated[
    Path | None, flag("--state", "DIR", "Keep checkpoints here, and carry on from them.")
]
CheckpointEvery = Annotated[
    str, flag("--checkpoint-every", "TIME", "Such as 500ms, 30s or 5m. Default: 10s.")
]
Record = Annotated[Path | None, flag("--record", "FILE", "Save what comes in, for `replay`.")]
Follow = Annotated[bool, flag("--follow", None, "Wait for files to grow, through rotation.")]
Shards = Annotated[
    int | None, flag("--shards", "N", "Gather the files in N shards, without labels.")
]
Ray = Annotated[Text, flag("--ray", "ADDRESS", "Spread the keys or shards over this Ray cluster.")]
Workers = Annotated[
    int | None, flag("--workers", "N", "Ray workers. Default: one for each processor.")
]
Speed = Annotated[
    float | None, flag("--speed", "X", "Play at X times real time. A file needs --time.")
]
Http = Annotated[Text, flag("--http", "HOST:PORT", "Serve the API and the live page.")]
HttpTokenFile = Annotated[
    Path | None, flag("--http-token-file", "FILE", "The bearer token. Default: $STREAMCLUST_TOKEN.")
]
HttpCert = Annotated[Text, flag("--http-cert", "FILE", "A PEM certificate, for TLS.")]
HttpKey = Annotated[Text, flag("--http-key", "FILE", "Its key, if that file lacks it.")]
LogFormat = Annotated[str, flag("--log-format", "FORMAT", "plain or json. Default: plain.")]
Config = Annotated[
    Path | None,
    flag("--config", "FILE", "A TOML file of flags.", is_eager=True, callback=apply_config),
]

Subject = Annotated[
    Path, typer.Argument(metavar="STATE|FILE", help="A run's state, or a file of points.")
]
Candidates = Annotated[Path | None, flag("--candidates", "FILE", "Allow centres only here.")]
CandidateId = Annotated[Text, flag("--id", "COL", "The candidates' names.")]
Matrix = Annotated[
    bool, flag("--matrix", None, "FILE holds costs: a row a customer, and a column a site.")
]
Out = Annotated[Path | None, flag("--out", "FILE", "Write a .json, .csv or .geojson file.")]
Plot = Annotated[Path | None, flag("--plot", "FILE", "Draw a .png or .svg file.")]


Command = Callable[..., None]


def run_flags(
    *,
    k: K = None,
    max_clusters: MaxClusters = None,
    facility_cost: FacilityCost = None,
    track: Track = False,
    half_life: HalfLife = None,
    seed: Seed = None,
    columns: Columns = None,
    weight: Weight = None,
    time: Time = None,
    key: Key = None,
    max_keys: MaxKeys = None,
    id: Id = None,
    metric: Metric = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    date_order: DateOrder = None,
    header: Header = None,
    sheet: Sheet = None,
    events: Events = None,
    labels: Labels = None,
    rejects: Rejects = None,
    strict: Strict = False,
    state: State = None,
    checkpoint_every: CheckpointEvery = "10s",
    speed: Speed = None,
    http: Http = None,
    http_token_file: HttpTokenFile = None,
    http_cert: HttpCert = None,
    http_key: HttpKey = None,
    log_format: LogFormat = "plain",
) -> None:
    """Those that `run` and `replay` share."""


def ask_flags(
    *,
    key: OneKey = None,
    candidates: Candidates = None,
    id: CandidateId = None,
    matrix: Matrix = False,
    columns: Columns = None,
    weight: Weight = None,
    metric: Metric = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    header: Header = None,
    sheet: Sheet = None,
    as_json: AsJson = False,
    out: Out = None,
    plot: Plot = None,
) -> None:
    """Those that `medians`, `plan` and `tree` share."""


def sharing(flags: Command) -> Callable[[Command], Command]:
    """Show typer the parameters of `flags` in place of a command's `**shared`."""

    def widened(command: Command) -> Command:
        *own, _ = inspect.signature(command).parameters.values()
        shared = list(inspect.signature(flags).parameters.values())
        every = [*own[:1], *shared, *own[1:]] if flags is run_flags else [*own, *shared]
        vars(command)["__signature__"] = inspect.Signature(every)
        command.__annotations__ = {one.name: one.annotation for one in every}
        return command

    return widened
