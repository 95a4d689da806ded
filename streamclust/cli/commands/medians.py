"""`streamclust medians`: solves k-median or facility location offline."""

from streamclust.answers import documents
from streamclust.cli.options import MediansFlags
from streamclust.cli.output import solutions
from streamclust.cli.output.console import command_output
from streamclust.cli.output.ticker import solver_progress
from streamclust.cli.solve import deliver, read_subject
from streamclust.errors import SettingsError
from streamclust.offline.solving import facility_location, medians


def main(flags: MediansFlags) -> None:
    priced = flags.facility_cost is not None or flags.opening_cost is not None
    if (flags.k is not None) == priced:
        raise SettingsError("Give either --k, or a price with --facility-cost or --opening-cost.")
    with command_output(), solver_progress():
        subject = read_subject(flags)
        if flags.k is None:
            best = facility_location(subject.instance, flags.facility_cost, exact=flags.exact)
        else:
            best = medians(subject.instance, flags.k, exact=flags.exact)
        document = documents.medians_document(subject.instance, best)
        if deliver(flags, subject, document):
            solutions.print_medians(document, priced)
