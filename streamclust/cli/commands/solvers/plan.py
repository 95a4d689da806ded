"""`streamclust plan`: orders k centres so that every stage is a good solution."""

from streamclust.answers import documents, methods
from streamclust.cli import instances
from streamclust.cli.options import PlanFlags
from streamclust.cli.output import solutions
from streamclust.cli.output.console import command_output
from streamclust.cli.output.ticker import solver_progress
from streamclust.cli.solve import deliver, read_subject
from streamclust.decoding.schema.layout import reading_of


def main(flags: PlanFlags) -> None:
    method = methods.method_named(flags.method, methods.PLANS)
    with command_output(), solver_progress():
        subject = read_subject(flags)
        built = None
        if flags.built is not None:
            built = instances.sites_in(flags.built, subject.layout, reading_of(flags)).points
        plan, facts = methods.make_plan(subject.instance, method, flags.k, built)
        document = documents.plan_document(subject.instance, plan, flags.facility_cost) | facts
        if deliver(flags, subject, document, built):
            solutions.print_plan(document, flags.facility_cost is not None)
