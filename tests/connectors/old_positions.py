"""Positions in the shape that release 0.1.0 stored, for the points of `runs.py`."""

import streamclust as sc
from tests.connectors.runs import LINES, POINTS, Collected, expected_events

JSON_DECODER = {
    "inherited": None,
    "place": [0, 1, False],
    "selections": [[["x", "y"], None, None, None, None, None, None, None, None, 1.0]],
}


class Planted(sc.Source):
    def __init__(self, identity, position, count):
        self.name, self.position, self.count = identity, position, count

    def attach(self, pipeline):
        self.state_id = pipeline.state.id

    async def read(self, inlet):
        feed = inlet.decoder.feed(self.name)
        for batch in [*feed.push(b"".join(LINES[: self.count])), *feed.end()]:
            batch.position = self.position
            await inlet.put(batch)


async def plant(state, identity, position, count=100):
    """Make a state that holds the first `count` points and a position, and return its id."""
    source = Planted(identity, position, count)
    await sc.run(source, sc.IncrementalKMedian(3), [Collected()], state=state)
    return source.state_id


def events_after(count=100):
    return expected_events()[len(expected_events(POINTS[:count])) :]
