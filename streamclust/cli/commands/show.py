"""`streamclust show`: prints a state's settings, counts and clusters."""

import json
import sys

from streamclust.answers.exports import exporter
from streamclust.answers.plots import check_plot
from streamclust.cli.options import ShowFlags
from streamclust.cli.output.backups import PLOT, replacing, write_answer
from streamclust.cli.output.clusters import print_clusters
from streamclust.cli.output.console import command_output, counted
from streamclust.cli.output.logging import printable
from streamclust.engine.state.checkpoints import read_state
from streamclust.engine.state.overview import model_for, name_columns, overview


def main(flags: ShowFlags) -> None:
    if flags.plot:
        check_plot(flags.plot)
    if flags.out:
        exporter(flags.out)  # A wrong suffix is refused before any work.
    with command_output():
        facts = overview(state := read_state(path := flags.state), flags.key)
        if flags.out:
            write_answer(flags.out, facts)
        if flags.plot:
            figure = model_for(name_columns(state), flags.key).describe().plot()
            with replacing(flags.plot, PLOT):
                figure.savefig(flags.plot)
        if flags.as_json:
            print(json.dumps(facts))
            return
        shown: tuple[str, ...] = (
            "k",
            "max_clusters",
            "facility_cost",
            "metric",
            "seed",
            "half_life",
            "outliers",
        )
        shown += ("radius", "similarity", "min_size", "window", "history", "surges")
        given = state.model.settings
        settings = [f"{name}={given[name]}" for name in shown if given.get(name) or name == "seed"]
        print(printable(f"{path}: state {facts['id']}, {facts['operator']}({', '.join(settings)})"))
        late = f"{facts['too_late']:,} too late to count, " if facts["too_late"] else ""
        skipped = f"{facts['skipped']:,} skipped, " if facts["skipped"] else ""
        held = f"{facts['held']:,} held, " if "held" in facts else ""
        held += f"{facts['over_limit']:,} over the limit, " if facts.get("over_limit") else ""
        as_of = f", as of {facts['as_of']}" if facts.get("as_of") else ""
        print(
            f"{counted(facts['points'], 'point')}, {facts['rejected']:,} rejected, {skipped}{late}"
            f"{held}{counted(facts['events'], 'event')}, "
            f"{counted(len(facts['clusters']), 'cluster')}{as_of}\n"
        )
        if facts.get("learning"):
            print("Surges: still learning, which takes about 18 hours of the stream.\n")
        for surge in facts.get("surges", ()):
            where = f"at cluster {surge['cluster']}" if "cluster" in surge else "everywhere"
            where += printable(f" of {surge['key']}") if "key" in surge else ""
            print(f"Surge {where}, since {surge['since']}.")
        print_clusters(facts, sys.stdout)
