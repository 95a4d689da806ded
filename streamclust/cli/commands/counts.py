"""`streamclust counts`: prints or writes each cluster's weight in each period."""

import datetime
import sys
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from streamclust.answers.plots import check_plot
from streamclust.cli.options import CountsFlags
from streamclust.cli.output.backups import COUNTS, NOTHING, PARQUET, PLOT, replacing
from streamclust.cli.output.console import command_output, counted
from streamclust.cli.output.tables import amount, print_table
from streamclust.engine.sinks.counts import counts_json, counts_table
from streamclust.engine.state.checkpoints import read_state
from streamclust.engine.state.overview import model_for
from streamclust.errors import SettingsError
from streamclust.kernels.arrays import Floats, Ints, Times

MOST_COLUMNS = 6  # of clusters, so that a row fits a terminal


def main(flags: CountsFlags) -> None:
    if flags.plot:
        check_plot(flags.plot)
    if flags.out and flags.out.suffix.lower() not in (".csv", ".parquet"):
        raise SettingsError(f"{flags.out}: the name of a table must end in .csv or .parquet.")
    with command_output():
        model = model_for(read_state(flags.state), flags.key)
        counts = model.counts(flags.every, flags.since, flags.until, flags.tz)
        arrays = counts.starts, counts.ids, counts.weights
        if flags.out and flags.out.suffix.lower() == ".csv":
            _write_csv(flags.out, counts_table(*arrays, as_text=True))
        elif flags.out:
            _write_parquet(flags.out, counts_table(*arrays, as_text=False))
        if flags.plot:
            figure = counts.plot()
            with replacing(flags.plot, PLOT):
                figure.savefig(flags.plot)
        if flags.as_json:
            sys.stdout.write(counts_json(*arrays).decode())
        elif flags.out or flags.plot:
            print(f"{counted(len(counts.starts), 'period')}, {counted(len(counts.ids), 'cluster')}")
        else:
            _print_counts(*arrays, flags.tz)


def _write_csv(path: Path, table: pa.Table) -> None:
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    with replacing(path, COUNTS), path.open("wb") as file:
        file.write(",".join(table.column_names).encode() + b"\n")
        pyarrow.csv.write_csv(table, file, options)


def _write_parquet(path: Path, table: pa.Table) -> None:
    try:  # Parquet names its columns at the end of the file, so its first bytes tell too little.
        is_own = path.is_file() and pyarrow.parquet.read_schema(path).equals(table.schema)
    except (OSError, pa.ArrowException):
        is_own = False
    with replacing(path, PARQUET if is_own else NOTHING), path.open("wb") as file:
        pyarrow.parquet.write_table(table, file)


def _print_counts(starts: Times, ids: Ints, weights: Floats, tz: str) -> None:
    """Print a row for each period, with a column for each of the busiest clusters."""
    order = np.argsort(-weights.sum(axis=0), kind="stable")
    shown, others = np.sort(order[:MOST_COLUMNS]), order[MOST_COLUMNS:]
    columns = {"total": weights.sum(axis=1)} | {f"#{ids[at]}": weights[:, at] for at in shown}
    if len(others):
        columns["others"] = weights[:, others].sum(axis=1)
    zone = datetime.UTC if tz == "UTC" else ZoneInfo(tz)
    times = [one.replace(tzinfo=datetime.UTC).astimezone(zone) for one in starts.tolist()]
    # When clocks go back, only the zone's abbreviation tells two periods apart.
    form = "%Y-%m-%d %H:%M" + " %Z" * (len({time.utcoffset() for time in times}) > 1)
    rows = (
        [time.strftime(form), *(amount(column[at]) for column in columns.values())]
        for at, time in enumerate(times)
    )
    print_table([f"start ({tz})", *columns], rows, sys.stdout)
    if len(others):
        print(f"\nThese are the busiest of {len(ids):,} clusters. --out and --json give them all.")
