"""`streamclust medians`: solves k-median or facility location offline."""

from streamclust.answers import documents
from streamclust.cli.options import MediansFlags
from streamclust.cli.output import solutions
from streamclust.cli.output.console import command_output, muted_stdout
from streamclust.cli.output.ticker import solver_progress
from streamclust.cli.solve import deliver, read_subject
from streamclust.cli.values import number_or_word
from streamclust.core.arguments import whole_number
from streamclust.errors import SettingsError
from streamclust.offline.limits.choosing_k import explain_choice
from streamclust.offline.solving import facility_location, medians


def main(flags: MediansFlags) -> None:
    priced = flags.facility_cost is not None or flags.opening_cost is not None
    k = None if flags.k is None else number_or_word("--k", flags.k, auto="auto")
    has_limit = flags.capacity is not None or flags.max_distance is not None
    if priced and (has_limit or flags.outliers is not None):
        raise SettingsError("--capacity, --max-distance and --outliers don't go with a price.")
    if (k is not None or has_limit) == priced:
        raise SettingsError(
            "Give either --k, or a price with --facility-cost or --opening-cost, or a "
            "--max-distance for the fewest centres."
        )
    if isinstance(k, int):
        whole_number("--k", k, least=1)
    if flags.max_k is not None and k != "auto":
        raise SettingsError("--max-k goes with --k auto.")
    capacity, column = _read_capacity(flags)
    with command_output(), solver_progress():
        subject = read_subject(flags, column)
        with muted_stdout():
            if priced:
                best = facility_location(subject.instance, flags.facility_cost, exact=flags.exact)
            else:
                best = medians(
                    subject.instance,
                    k,
                    exact=flags.exact,
                    max_k=flags.max_k,
                    outliers=flags.outliers or 0.0,
                    capacity=subject.amounts if column else capacity,
                    max_distance=flags.max_distance,
                )
        document = documents.medians_document(subject.instance, best)
        if deliver(flags, subject, document, labels=best.labels):
            solutions.print_medians(document, priced)
            if best.silhouettes:
                print(explain_choice(best.silhouettes))


def _read_capacity(flags: MediansFlags) -> tuple[float | None, str | None]:
    """Return `--capacity` as a number, or else as a column of the candidates."""
    try:
        return None if flags.capacity is None else float(flags.capacity), None
    except ValueError:
        if not flags.candidates:
            raise SettingsError("--capacity is a number, or a column of --candidates.") from None
        return None, flags.capacity
