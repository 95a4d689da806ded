"""`streamclust show`: prints a state's settings, counts and clusters."""

import json
import sys

from streamclust.cli.options import ShowFlags
from streamclust.cli.output.console import command_output, counted
from streamclust.cli.output.logging import printable
from streamclust.cli.output.tables import print_clusters
from streamclust.engine.state.checkpoints import read_state
from streamclust.engine.state.overview import overview


def main(flags: ShowFlags) -> None:
    with command_output():
        facts = overview(state := read_state(path := flags.state), flags.key)
        if flags.as_json:
            print(json.dumps(facts))
            return
        shown = ("k", "max_clusters", "facility_cost", "metric", "seed", "half_life")
        given = state.model.settings
        settings = [f"{name}={given[name]}" for name in shown if given.get(name) is not None]
        print(printable(f"{path}: state {facts['id']}, {facts['operator']}({', '.join(settings)})"))
        late = f"{facts['too_late']:,} too late to count, " if facts["too_late"] else ""
        skipped = f"{facts['skipped']:,} skipped, " if facts["skipped"] else ""
        print(
            f"{counted(facts['points'], 'point')}, {facts['rejected']:,} rejected, {skipped}{late}"
            f"{counted(facts['events'], 'event')}, {counted(len(facts['clusters']), 'cluster')}\n"
        )
        print_clusters(facts, sys.stdout)
