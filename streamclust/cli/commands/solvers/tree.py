"""`streamclust tree`: builds a hierarchy of 1 to k clusters."""

from streamclust.answers import documents, methods
from streamclust.cli.options import TreeFlags
from streamclust.cli.output import solutions
from streamclust.cli.output.console import command_output
from streamclust.cli.output.ticker import solver_progress
from streamclust.cli.solve import deliver, read_subject


def main(flags: TreeFlags) -> None:
    method = methods.method_named(flags.method, methods.TREES)
    with command_output(), solver_progress():
        subject = read_subject(flags)
        tree, facts = methods.make_tree(subject.instance, method, flags.k)
        document = documents.tree_document(subject.instance, tree) | facts
        if deliver(flags, subject, document):
            solutions.print_tree(document)
