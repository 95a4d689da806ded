"""Every command's flags, each declared once with its help and its default.

A command has one data class, put together from groups. Help lists the last base class first.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import typer

from streamclust.cli.config import apply_config


def flag(name: str, value: str | None, help: str, **more: Any) -> Any:
    short = ["-k"] * (name == "--k")
    return typer.Option(name, *short, metavar=value, help=help, show_default=False, **more)


def argument(name: str, help: str) -> Any:
    return typer.Argument(metavar=name, help=help)


Text = str | None
Count = int | None
Amount = float | None
File = Path | None
StatePath = Annotated[Path, argument("STATE", "The folder of a run's --state.")]
OneKey = Annotated[Text, flag("--key", "KEY", "Which key of a keyed state.")]
AsJson = Annotated[bool, flag("--json", None, "Print JSON.")]
Export = Annotated[File, flag("--out", "FILE", "Write a .json, .csv or .geojson file.")]
Plot = Annotated[File, flag("--plot", "FILE", "Draw a .png or .svg file.")]
Since = Annotated[
    Text, flag("--since", "TIME|2h", "From this time, or this long before the newest point.")
]
Until = Annotated[Text, flag("--until", "TIME|2h", "Up to this time, which is left out.")]
_ZONE = flag("--tz", "ZONE", "The time zone, such as Europe/Oslo. Default: UTC.")


@dataclass(frozen=True, kw_only=True)
class ReadingFlags:
    """How a file is written, where streamclust cannot detect it."""

    encoding: Annotated[
        Text, flag("--encoding", "NAME", "The text's code page, such as cp1251.")
    ] = None
    delimiter: Annotated[
        Text, flag("--delimiter", "MARK", "Between fields: a mark, tab or space.")
    ] = None
    decimal: Annotated[Text, flag("--decimal", "MARK", "The decimal mark: a point or a comma.")] = (
        None
    )
    date_order: Annotated[Text, flag("--date-order", "ORDER", "day-first or month-first.")] = None
    header: Annotated[
        bool | None, flag("--header/--no-header", None, "Whether the first line names the columns.")
    ] = None
    sheet: Annotated[Text, flag("--sheet", "NAME", "Which sheet of an xlsx file.")] = None
    records: Annotated[
        Text, flag("--records", "PATH", "The JSON array of the records, such as data.stations.")
    ] = None
    layer: Annotated[Text, flag("--layer", "NAME", "Which layer of a geospatial file.")] = None
    crs: Annotated[
        Text, flag("--crs", "CRS", "The projection of x and y, if not stated: EPSG:25832.")
    ] = None


@dataclass(frozen=True, kw_only=True)
class PointFlags:
    """Which columns make a point, and how points are measured."""

    columns: Annotated[
        Text,
        flag("--columns", "A,B", "The coordinates. Default: latitude and longitude, or numbers."),
    ] = None
    weight: Annotated[Text, flag("--weight", "COL", "Each point's weight.")] = None
    metric: Annotated[
        Text, flag("--metric", "M", "euclidean, manhattan, haversine, cosine or sqeuclidean.")
    ] = None
    scale: Annotated[
        Text, flag("--scale", "auto|A=10,B=2", "Divide columns by their spreads, or by these.")
    ] = None


@dataclass(frozen=True, kw_only=True)
class RecordFlags(PointFlags):
    """The further columns that a run can use."""

    time: Annotated[Text, flag("--time", "COL", "Each point's own time.")] = None
    key: Annotated[Text, flag("--key", "COL", "Keep a model for each value of this column.")] = None
    id: Annotated[Text, flag("--id", "COL", "A column to repeat in labels and exemplars.")] = None
    latest: Annotated[
        Text, flag("--latest", "COL", "Hold only the latest record for each value of this column.")
    ] = None


@dataclass(frozen=True, kw_only=True)
class ModelFlags:
    """Which operator runs, with which settings."""

    k: Annotated[Count, flag("--k", "K", "How many centres to aim for. See --max-clusters.")] = None
    max_clusters: Annotated[
        Count, flag("--max-clusters", "N", "The cap on live clusters. Default: 2K, or 100,000.")
    ] = None
    facility_cost: Annotated[
        Amount,
        flag("--facility-cost", "F", "In place of --k: a cluster's price, in weight x distance."),
    ] = None
    radius: Annotated[
        Text, flag("--radius", "R|300m", "In place of --k: a point joins a cluster this near.")
    ] = None
    similarity: Annotated[
        Amount, flag("--similarity", "S", "In place of --k: it joins one at this cosine, as 0.7.")
    ] = None
    min_size: Annotated[
        Count, flag("--min-size", "N", "With either: the points that make a cluster. Default: 1.")
    ] = None
    track: Annotated[bool, flag("--track", None, "Keep exactly K clusters, which may move.")] = (
        False
    )
    half_life: Annotated[
        Text, flag("--half-life", "N|6h", "Forget: weights halve in N points, or in this time.")
    ] = None
    window: Annotated[
        Text, flag("--window", "N|30m", "Hold only the last N points, or those of this time.")
    ] = None
    history: Annotated[
        Text, flag("--history", "90d", "Keep counts over time, for `counts` and for ranges.")
    ] = None
    surges: Annotated[
        Text, flag("--surges", "7d", "Send surge events, with about one false alarm in this time.")
    ] = None
    seed: Annotated[Count, flag("--seed", "N", "Decides the random choices. Default: 0.")] = None
    outliers: Annotated[
        Amount, flag("--outliers", "SHARE", "Leave out up to this share as noise, such as 0.01.")
    ] = None
    built: Annotated[File, flag("--built", "FILE", "Existing centres, which stay.")] = None
    summary_size: Annotated[
        Text, flag("--summary-size", "N", "The most micro-clusters in the summary, auto or none.")
    ] = None
    preset: Annotated[
        Text, flag("--preset", "NAME", "tuned, or paper for the proven constants, which is slow.")
    ] = None
    bidder: Annotated[
        Text, flag("--bidder", "NAME", "Who sets the phases: deterministic or randomized.")
    ] = None
    growth: Annotated[Amount, flag("--growth", "X", "The ratio of one bid to the last.")] = None
    max_points: Annotated[
        Count,
        flag("--max-points", "N", "With --preset paper: the stream's length, to bound memory."),
    ] = None


@dataclass(frozen=True, kw_only=True)
class OutputFlags:
    """Where a run's results go, and where it keeps its state."""

    events: Annotated[
        list[str] | None,
        flag("--events", "SINK", "Where events go; repeat it for more. Default: standard output."),
    ] = None
    labels: Annotated[
        Text, flag("--labels", "SINK", "Where each point's cluster on arrival goes.")
    ] = None
    scores: Annotated[
        bool, flag("--scores", None, "Add to each label its distance, and how unusual it is.")
    ] = False
    rejects: Annotated[
        Text, flag("--rejects", "FILE", "Where bad records go, with their causes.")
    ] = None
    strict: Annotated[bool, flag("--strict", None, "Stop at the first bad record.")] = False
    state: Annotated[
        File, flag("--state", "DIR", "Keep checkpoints here, and carry on from them.")
    ] = None
    checkpoint_every: Annotated[
        str, flag("--checkpoint-every", "TIME", "Such as 500ms, 30s or 5m. Default: 10s.")
    ] = "10s"
    speed: Annotated[
        Amount, flag("--speed", "X", "Play at X times real time. A file needs --time.")
    ] = None
    http: Annotated[Text, flag("--http", "HOST:PORT", "Serve the API and the live page.")] = None
    http_token_file: Annotated[
        File, flag("--http-token-file", "FILE", "The bearer token. Default: $STREAMCLUST_TOKEN.")
    ] = None
    http_cert: Annotated[Text, flag("--http-cert", "FILE", "A PEM certificate, for TLS.")] = None
    http_key: Annotated[Text, flag("--http-key", "FILE", "Its key, if that file lacks it.")] = None
    map_tiles: Annotated[
        Text,
        flag("--map-tiles", "URL", "An XYZ template for the page's map, then #ATTRIBUTION."),
    ] = None
    log_format: Annotated[str, flag("--log-format", "FORMAT", "plain or json. Default: plain.")] = (
        "plain"
    )


@dataclass(frozen=True, kw_only=True)
class InputFlags(ReadingFlags, RecordFlags):
    """How records become points."""


@dataclass(frozen=True, kw_only=True)
class StreamFlags(OutputFlags, InputFlags, ModelFlags):
    """What `run` and `replay` share."""

    max_keys: Annotated[Count, flag("--max-keys", "N", "The cap on keys. Default: 50,000.")] = None


@dataclass(frozen=True, kw_only=True)
class FeedFlags:
    """How a live feed is fetched, and which of its records count."""

    poll: Annotated[
        Text, flag("--poll", "TIME", "Fetch a URL, or read a replaced file, at this interval.")
    ] = None
    unique: Annotated[
        Text, flag("--unique", "A,B", "Skip a record whose values in these columns were seen.")
    ] = None
    where: Annotated[
        list[str] | None,
        flag("--where", "COL=VALUE", "Take only such records. Inequalities work too."),
    ] = None
    delete_where: Annotated[
        Text, flag("--delete-where", "COL=VALUE", "With --latest: such a record removes its point.")
    ] = None
    snapshots: Annotated[
        bool, flag("--snapshots", None, "With --latest and --poll: remove what a fetch lacks.")
    ] = False
    request_header: Annotated[
        list[str] | None,
        flag("--request-header", "'NAME: VALUE'", "For HTTP and WebSocket sources. Or @FILE."),
    ] = None
    send: Annotated[
        Text, flag("--send", "TEXT", "Send this first to a WebSocket or TCP feed. Or @FILE.")
    ] = None
    start: Annotated[
        Text, flag("--start", "WHERE", "Where a new state begins in a stream: oldest or newest.")
    ] = None
    proxy: Annotated[
        Text, flag("--proxy", "URL", "For HTTP and WebSocket sources. env reads the variables.")
    ] = None


@dataclass(frozen=True, kw_only=True)
class RunFlags(FeedFlags, StreamFlags):
    """Cluster the sources, and send an event for each change.

    \b
    Examples:
      streamclust run trips.csv --k 20 --state trips
      streamclust run demo://city --k 8 --http 8700
      streamclust run https://HOST/feed.geojson --poll 60s --k 20 --state feed
      streamclust run kafka://HOST/trips --k 20 --time time --half-life 6h --state live
    """

    sources: Annotated[
        list[str] | None,
        argument(
            "SOURCE...",
            "A file, a folder, a pattern, - for standard input, or a URL such as "
            "tcp://127.0.0.1:9000, demo://city or river://Bananas.",
        ),
    ] = None
    record: Annotated[File, flag("--record", "FILE", "Save what comes in, for `replay`.")] = None
    retune: Annotated[
        bool, flag("--retune", None, "Give the state a new k, half-life, history or the like.")
    ] = False
    follow: Annotated[bool, flag("--follow", None, "Wait for files to grow, through rotation.")] = (
        False
    )
    shards: Annotated[
        Count, flag("--shards", "N", "Read files, Kafka or Redis in N shards, without labels.")
    ] = None
    ray: Annotated[
        Text, flag("--ray", "ADDRESS", "Spread the keys or shards over this Ray cluster.")
    ] = None
    workers: Annotated[
        Count, flag("--workers", "N", "Ray workers. Default: one for each processor.")
    ] = None
    # Its callback makes the file's values the other flags' defaults.
    config: Annotated[
        File,
        flag("--config", "FILE", "A TOML file of flags.", is_eager=True, callback=apply_config),
    ] = None
    source_flags: dict[str, dict[str, Any]] = field(default_factory=dict)  # from its tables


@dataclass(frozen=True, kw_only=True)
class ReplayFlags(StreamFlags):
    """Play a recording, with its own settings or with others."""

    recording: Annotated[
        str, argument("RECORDING", "A file made by --record, or any file of points.")
    ]
    verify: Annotated[
        bool, flag("--verify", None, "Check the events against the recorded ones.")
    ] = False


@dataclass(frozen=True, kw_only=True)
class InspectFlags(FeedFlags, InputFlags):
    """Show how a source would be read: its format, columns, first points and warnings."""

    source: Annotated[str, argument("SOURCE", "As for `run`. Of several files, the first.")]
    as_json: AsJson = False


@dataclass(frozen=True, kw_only=True)
class ShowFlags:
    """Print a state's clusters."""

    state: StatePath
    key: OneKey = None
    as_json: AsJson = False
    out: Export = None
    plot: Plot = None


@dataclass(frozen=True, kw_only=True)
class CountsFlags:
    """Print each cluster's weight in each period, from a state with --history."""

    state: StatePath
    every: Annotated[
        str, flag("--every", "TIME", "The period, such as 15m or 1d. Default: 1h.")
    ] = "1h"
    since: Since = None
    until: Until = None
    tz: Annotated[str, _ZONE] = "UTC"
    key: OneKey = None
    as_json: AsJson = False
    out: Annotated[
        File, flag("--out", "FILE", "Write start, cluster and weight to a .csv or .parquet file.")
    ] = None
    plot: Plot = None


@dataclass(frozen=True, kw_only=True)
class RangeFlags:
    """Which part of a state's history is the demand."""

    since: Since = None
    until: Until = None
    hours: Annotated[Text, flag("--hours", "22-4", "Only these hours: 22:00 to 03:59.")] = None
    days: Annotated[Text, flag("--days", "mon-fri", "Only these days of the week.")] = None
    tz: Annotated[Text, _ZONE] = None


@dataclass(frozen=True, kw_only=True)
class InstanceFlags:
    """What an offline solve is about. A plain field becomes a flag in the commands that take it."""

    source: Annotated[Path, argument("STATE|FILE", "A run's state, or a file of points.")]
    k: int | str | None = None
    built: File = None
    facility_cost: Amount = None
    opening_cost: Text = None
    exact: bool = False
    key: OneKey = None
    candidates: Annotated[File, flag("--candidates", "FILE", "Allow centres only here.")] = None
    id: Annotated[Text, flag("--id", "COL", "The candidates' names.")] = None
    matrix: Annotated[
        bool, flag("--matrix", None, "FILE holds costs: a row a customer, and a column a site.")
    ] = False
    long: Annotated[
        Text, flag("--long", "CUSTOMER,SITE,COST", "With --matrix: FILE has a row for each pair.")
    ] = None


@dataclass(frozen=True, kw_only=True)
class SolveFlags(ReadingFlags, PointFlags, RangeFlags, InstanceFlags):
    """What `medians`, `plan` and `tree` share."""

    date_order: Text = None
    as_json: AsJson = False
    out: Export = None
    plot: Plot = None


@dataclass(frozen=True, kw_only=True)
class MediansFlags(SolveFlags):
    """Find the best K centres."""

    k: Annotated[Text, flag("--k", "K", "How many centres, or auto to choose from the data.")] = (
        None
    )
    facility_cost: Annotated[
        Amount, flag("--facility-cost", "F", "In place of --k: the price of a centre.")
    ] = None
    opening_cost: Annotated[
        Text, flag("--opening-cost", "COL", "In place of --k: each candidate's price.")
    ] = None
    exact: Annotated[bool, flag("--exact", None, "Prove the optimum of a small problem.")] = False
    max_k: Annotated[Count, flag("--max-k", "K", "The most for --k auto. Default: 100.")] = None
    outliers: Annotated[
        Amount, flag("--outliers", "SHARE", "Leave out up to this share of the weight.")
    ] = None
    capacity: Annotated[
        Text,
        flag("--capacity", "N|COL", "The most that a centre serves, or the candidates' column."),
    ] = None
    max_distance: Annotated[
        Amount, flag("--max-distance", "D", "Reach every point within D. Without --k: the fewest.")
    ] = None


@dataclass(frozen=True, kw_only=True)
class PlanFlags(SolveFlags):
    """Order K centres so that every stage is good."""

    k: Annotated[int, flag("--k", "K", "How many centres to order.")] = field()
    built: Annotated[File, flag("--built", "FILE", "Existing sites.")] = None
    facility_cost: Annotated[
        Amount, flag("--facility-cost", "F", "What a centre must save to pay.")
    ] = None
    method: Annotated[
        str,
        flag(
            "--method",
            "NAME",
            "tuned, or a paper's: cost-competitive, two-step, size-competitive, nested-log-size "
            "or nested-facility-location.",
        ),
    ] = "tuned"


@dataclass(frozen=True, kw_only=True)
class TreeFlags(SolveFlags):
    """Build a hierarchy of 1 to K clusters."""

    k: Annotated[int, flag("--k", "K", "How many clusters the finest level has.")] = field()
    method: Annotated[
        str,
        flag(
            "--method",
            "NAME",
            "tuned, or Plaxton's: hierarchical or hierarchical-facility-location.",
        ),
    ] = "tuned"


@dataclass(frozen=True, kw_only=True)
class LabelFlags(ReadingFlags):
    """Write each record of a file with its cluster and distance."""

    state: StatePath
    file: Annotated[Path, argument("FILE", "The records to label.")]
    date_order: Text = None
    k: Annotated[Count, flag("--k", "K", "Use the best K centres, not the live clusters.")] = None
    columns: Annotated[Text, flag("--columns", "A,B", "The coordinates. Default: the state's.")] = (
        None
    )
    out: Annotated[
        File, flag("--out", "FILE", "A .csv or .jsonl file. Default: standard output.")
    ] = None
    scores: Annotated[bool, flag("--scores", None, "Add how unusual each record is, 0 to 1.")] = (
        False
    )


@dataclass(frozen=True, kw_only=True)
class MergeFlags:
    """Combine the demand of several states into a new one."""

    states: Annotated[list[Path], argument("STATE...", "The states to combine.")]
    state: Annotated[Path, flag("--state", "DIR", "A new folder for the result.")]


@dataclass(frozen=True, kw_only=True)
class BackupFlags:
    """Copy a state, a running one too, into one file."""

    state: StatePath
    file: Annotated[Path, argument("FILE", "Where the backup goes.")]


@dataclass(frozen=True, kw_only=True)
class RestoreFlags:
    """Make a state from a backup. It gets a new id."""

    file: Annotated[Path, argument("FILE", "A file made by `backup`.")]
    state: Annotated[Path, argument("STATE", "A new or empty folder.")]


@dataclass(frozen=True, kw_only=True)
class CompileFlags:
    """Compile all of streamclust's code for this processor now, as for an image or a service."""


COMMANDS: dict[str, Any] = {
    "run": RunFlags,
    "replay": ReplayFlags,
    "inspect": InspectFlags,
    "show": ShowFlags,
    "counts": CountsFlags,
    "medians": MediansFlags,
    "plan": PlanFlags,
    "tree": TreeFlags,
    "label": LabelFlags,
    "merge": MergeFlags,
    "backup": BackupFlags,
    "restore": RestoreFlags,
    "compile": CompileFlags,
}
