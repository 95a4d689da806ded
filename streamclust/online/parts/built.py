"""Centres that stood before the stream."""

import numpy as np

from streamclust.online.parts.protocol import Part, Run
from streamclust.online.policies.adoption import Adoption, carry_out
from streamclust.online.table.changes import Change


class Built(Part):
    """Opens them with the first point. No policy merges, moves or closes a built cluster."""

    settings, runs_on_shards = ("built",), True

    def before(self, run: Run) -> list[Change]:
        return [] if len(self.state.centers) else self.open()

    def keeps_key(self) -> bool:
        return True

    def open(self) -> list[Change]:
        centers = self.state.metric.embed(np.array(self.state.settings["built"])).copy()
        changes = carry_out(self.state, Adoption([], centers, []))
        self.state.stats["is_built"] = 1
        return changes
