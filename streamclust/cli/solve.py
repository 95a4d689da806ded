"""What `medians`, `plan` and `tree` share: checks, the instance, and the output files."""

import sys
from dataclasses import dataclass

from streamclust.answers import plots
from streamclust.answers.documents import Document
from streamclust.answers.exports import as_json, exporter
from streamclust.answers.history import RANGE, check_range
from streamclust.cli import instances
from streamclust.cli.options import SolveFlags
from streamclust.cli.output.backups import PLOT, replacing, write_answer
from streamclust.cli.values import names_in
from streamclust.core.arguments import positive_number, whole_number
from streamclust.decoding.schema.layout import Layout, Request, reading_of
from streamclust.decoding.schema.scale import parse_scale
from streamclust.errors import InputError, SettingsError
from streamclust.kernels.arrays import Floats, Ints
from streamclust.offline import lp
from streamclust.offline.instance import Instance


@dataclass(frozen=True, eq=False)
class Subject:
    """The problem that an offline command solves, with the names needed to report the answer."""

    instance: Instance
    layout: Layout
    names: list[str] | None = None  # of the candidates or facilities
    amounts: Floats | None = None  # the candidates' column that was asked for


def _is_matrix(flags: SolveFlags) -> bool:
    return flags.matrix or flags.long is not None


def _range_of(flags: SolveFlags) -> dict[str, str]:
    return {name: value for name in RANGE if (value := getattr(flags, name)) is not None}


def _check_flags(flags: SolveFlags) -> None:
    if isinstance(flags.k, int):
        whole_number("--k", flags.k, least=1)
    if flags.facility_cost is not None:
        positive_number("--facility-cost", flags.facility_cost)
    if flags.plot:
        plots.check_plot(flags.plot)
    if flags.out:
        exporter(flags.out)
    inputs = {path.resolve() for path in (flags.source, flags.candidates, flags.built) if path}
    if flags.out and flags.out.resolve() in inputs:
        raise SettingsError(f"{flags.out} is an input, and --out would overwrite it.")
    if (flags.id or flags.opening_cost) and not flags.candidates:
        raise SettingsError(
            "--id and --opening-cost name columns of --candidates, so give that too."
        )
    if flags.opening_cost and flags.facility_cost:
        raise SettingsError("Give --facility-cost or --opening-cost, not both.")
    if flags.long is not None and (len(names_in(flags.long) or ()) != 3 or flags.columns):
        raise SettingsError("--long takes three columns, CUSTOMER,SITE,COST, and no --columns.")
    if _is_matrix(flags) and (flags.candidates or flags.built or flags.metric or flags.scale):
        raise SettingsError(
            "A cost matrix has no coordinates for --candidates, --built, --metric or --scale."
        )
    if not flags.source.exists():
        raise InputError(f"There is no state or file {flags.source}.")
    if flags.key is not None and flags.source.is_file():
        raise SettingsError("--key picks a key of a state. Run the file with --key first.")
    if (given := _range_of(flags)) and not flags.source.is_dir():
        raise SettingsError(
            f"--{next(iter(given))} is for the history of a state, and {flags.source} is a file. "
            "Run it with --time, --history and --state first."
        )
    check_range(given)
    if flags.source.is_dir() and (
        flags.columns or flags.weight or flags.metric or flags.scale or _is_matrix(flags)
    ):
        raise SettingsError("A state has its own columns and metric. Those flags are for a file.")


def read_subject(flags: SolveFlags, column: str | None = None) -> Subject:
    """`column` is one of numbers in the candidates' file, in place of their opening costs."""
    _check_flags(flags)
    request = Request(
        names_in(flags.columns),
        flags.weight,
        metric=flags.metric,
        scale=parse_scale(flags.scale),
        **reading_of(flags),
    )
    if _is_matrix(flags):
        instance, names = instances.matrix_instance(flags.source, request, names_in(flags.long))
        return Subject(instance, Layout(None, 0, "euclidean"), names)  # It has no coordinates.
    if flags.source.is_dir():
        instance, layout = instances.state_instance(flags.source, flags.key, _range_of(flags))
    else:
        instance, layout = instances.points_instance(flags.source, request)
    if flags.candidates:
        sites = instances.sites_in(
            flags.candidates, layout, reading_of(flags), column or flags.opening_cost, flags.id
        )
        instance = instance.with_candidates(sites.points, None if column else sites.amounts)
        return Subject(instance, layout, sites.names, sites.amounts)
    if flags.exact and instance.points is not None:
        lp.check_size(len(instance) ** 2, "Leave --exact out, or give a few --candidates.")
        instance = instance.with_candidates(instance.points)
    return Subject(instance, layout)


def deliver(
    flags: SolveFlags,
    subject: Subject,
    document: Document,
    built: Floats | None = None,
    labels: Ints | None = None,
) -> bool:
    """Write the files and the JSON that were asked for. Return whether a table is wanted."""
    document["columns"] = subject.layout.columns
    if subject.names:
        document["names"] = [subject.names[index] for index in document["indices"]]
    if flags.out:
        write_answer(flags.out, document)
    if flags.plot:
        with replacing(flags.plot, PLOT):
            plots.plot(flags.plot, subject.instance, document, built, labels)
    if flags.as_json:
        sys.stdout.write(as_json(document))
    return not flags.as_json
