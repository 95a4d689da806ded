"""A run is cut at each of its writes, syncs and renames in turn, and must end up the same."""

import errno
import gzip
import itertools
import os
import random

import pytest

import streamclust as sc
from streamclust.decoding import file_reader
from streamclust.decoding.streams import compression
from streamclust.engine.log import journal
from streamclust.engine.log.recording import recorded_arrivals
from streamclust.engine.sinks import backlog
from streamclust.engine.state.checkpoints import read_state
from tests.streams import blobs

pytestmark = pytest.mark.slow

LINES = [
    f"{x:.3f},{'oops' if row % 23 == 5 else round(y, 3)}\n".encode()
    for row, (x, y) in enumerate(blobs(4, 90).tolist())
]
OUTPUTS = ("events.jsonl", "labels.csv", "rejects.jsonl")


class Crash(BaseException):
    pass


class Disk:
    """Fails from one operation on. A write that is cut leaves some of its bytes."""

    def __init__(self, monkeypatch):
        self.left, self.failure, self.synced, self.random = None, None, {}, random.Random(0)
        write, replace, unlink, truncate = os.write, os.replace, os.unlink, os.ftruncate

        def cut_write(descriptor, data):
            if self.left == 0:
                write(descriptor, data[: self.random.randrange(len(data))])
            self._step()
            return write(descriptor, data)

        def sync(descriptor):
            self._step()
            self.synced[os.fstat(descriptor).st_ino] = os.fstat(descriptor).st_size

        def removing(operation):
            def call(*paths, **options):
                self._step()
                if os.path.exists(paths[-1]):  # noqa: PTH110
                    self.synced.pop(os.lstat(paths[-1]).st_ino, None)
                return operation(*paths, **options)

            return call

        monkeypatch.setattr(os, "write", cut_write)
        monkeypatch.setattr(os, "fsync", sync)
        monkeypatch.setattr(os, "replace", removing(replace))
        monkeypatch.setattr(os, "unlink", removing(unlink))
        monkeypatch.setattr(os, "ftruncate", lambda *both: self._step() or truncate(*both))

    def lose_power(self, folder):
        for path in filter(lambda path: path.is_file(), sorted(folder.rglob("*"))):
            size = path.stat().st_size
            kept = min(size, self.synced.get(path.stat().st_ino, 0))
            os.truncate(path, self.random.choice([kept, self.random.randint(kept, size)]))

    def _step(self):
        if self.left is not None:
            self.left -= 1
            if self.left < 0:
                raise self.failure


class Broker(sc.Source):
    """Goes through the journal, and sends again whatever didn't reach it."""

    async def read(self, inlet):
        feed = inlet.decoder.feed("broker")
        for start in range(inlet.position or 0, len(LINES), 15):
            for batch in feed.push(b"".join(LINES[start : start + 15])):
                batch.position = start + 15
                batch.rejects = [reject._replace(line=None) for reject in batch.rejects]
                await inlet.put(batch)


@pytest.fixture(params=["points.csv", "points.csv.gz", "broker"])
def source(request, tmp_path, monkeypatch):
    for module in (file_reader, compression):
        monkeypatch.setattr(module, "PIECE_BYTES", 450)
    for module in (journal, backlog):
        monkeypatch.setattr(module, "SEGMENT_BYTES", 900)
    text = b"x,y\n" + b"".join(LINES)
    (tmp_path / "points.csv").write_bytes(text)
    (tmp_path / "points.csv.gz").write_bytes(gzip.compress(text))
    return Broker() if request.param == "broker" else tmp_path / request.param


async def run_in(folder, source, heard, every, operator):
    folder.mkdir(exist_ok=True)
    events, labels, rejects = (folder / name for name in OUTPUTS)
    await sc.run(
        source,
        model := operator(2, summary_size=16, half_life=30),
        [heard.append, events],
        folder / "state",
        labels=labels,
        rejects=rejects,
        record=folder / "recording",
        checkpoint_every=every,
    )
    recorded = [
        event for entry in recorded_arrivals(folder / "recording") for event in entry.events
    ]
    return [(folder / name).read_bytes() for name in OUTPUTS], recorded, model.to_bytes()


@pytest.mark.parametrize(
    ("failure", "every", "operator"),
    [
        ("kill", 60, sc.TrackingKMedian),
        ("power cut", 1e-9, sc.IncrementalKMedian),
        ("full disk", 60, sc.IncrementalKMedian),
    ],
)
async def test_every_cut_ends_in_the_same_bytes(
    source, tmp_path, monkeypatch, failure, every, operator
):
    disk, expected_events = Disk(monkeypatch), []
    expected = await run_in(tmp_path / "whole", source, expected_events, every, operator)
    is_full = failure == "full disk"
    disk.failure = OSError(errno.ENOSPC, "No space left on device") if is_full else Crash()
    expected_failure = sc.OutputError if is_full else Crash
    for cut in itertools.count():
        folder, heard, disk.left = tmp_path / str(cut), [], cut
        try:
            await run_in(folder, source, heard, every, operator)
            break
        except expected_failure:
            disk.left = None
        if failure == "power cut":
            disk.lose_power(folder)
        if heard and isinstance(source, Broker):
            assert read_state(folder / "state").seq > heard[-1].seq, "an event left too early"
        assert await run_in(folder, source, heard, every, operator) == expected, f"cut {cut}"
        assert sorted(set(heard), key=lambda event: event.seq) == expected_events
    assert cut > 40
