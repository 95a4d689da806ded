"""`streamclust tree`: builds a hierarchy of 1 to k clusters."""

from streamclust.answers import documents
from streamclust.cli.options import TreeFlags
from streamclust.cli.output import solutions
from streamclust.cli.output.console import command_output
from streamclust.cli.output.ticker import solver_progress
from streamclust.cli.solve import deliver, read_subject
from streamclust.offline.hierarchies import hierarchy


def main(flags: TreeFlags) -> None:
    with command_output(), solver_progress():
        subject = read_subject(flags)
        document = documents.tree_document(subject.instance, hierarchy(subject.instance, flags.k))
        if deliver(flags, subject, document):
            solutions.print_tree(document)
