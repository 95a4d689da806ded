"""A seeded life of a followed log: appends, the real logrotate, late files, moves, stops and kills.

`python -m tests.connectors.files.simulation 0 200` runs seeds 0 to 199.
"""

import asyncio
import csv
import json
import logging
import multiprocessing
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import streamclust as sc
from streamclust.engine.warmup import warm_up
from streamclust_connectors.files import follow
from tests.installed import program
from tests.processes import wait_for

ROTATIONS = {
    "create": "create",
    "nocreate": "nocreate",
    "copytruncate": "copytruncate",
    "compress": "create\ncompress",
    "delaycompress": "create\ncompress\ndelaycompress",
    "copytruncate compress": "copytruncate\ncompress",
    "dateext": "create\ndateext\ndateformat -2024{count:04}",
    "dateext compress": "copytruncate\ncompress\ndateext\ndateformat -2024{count:04}",
}
# logrotate itself overwrites files if compressed and plain ones are numbered in turn.
MIXES = [
    ["create", "nocreate", "copytruncate", "dateext", "dateext compress"],
    ["compress", "copytruncate compress", "dateext", "dateext compress"],
    ["delaycompress", "dateext"],
]
ACTIONS = {
    "append": 8,
    "rotate": 5,
    "late": 1,
    "pause": 4,
    "start": 4,
    "stop": 1,
    "kill": 2,
    "move": 1,
}

warm_up(sc.IncrementalKMedian(3))  # Each run is forked from a process that has done this.
PROCESSES = multiprocessing.get_context("forkserver")
PROCESSES.set_forkserver_preload(["tests.connectors.files.simulation"])


def rotate(path, kind, count=1, keep=100):
    """Rotate a file with the real logrotate. `count` makes each date differ from the last."""
    with tempfile.TemporaryDirectory() as folder:
        settings = ROTATIONS[kind].format(count=100 + count)
        config = Path(folder, "config")
        config.write_text(f'"{path}" {{\nrotate {keep}\nmissingok\n{settings}\n}}\n')
        config.chmod(0o600)
        command = [program("logrotate"), "--force", "--state", Path(folder, "state"), config]
        subprocess.run(command, check=True)


def daemon(home, source, checkpoint_seconds):
    async def main():
        stop = asyncio.Event()
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop.set)
        Path("started").touch()
        options = {"id": "id", "labels": "labels.csv", "follow": True, "stop": stop}
        model = sc.IncrementalKMedian(3)
        await sc.run(source, model, (), "state", checkpoint_every=checkpoint_seconds, **options)

    os.chdir(home)
    logging.basicConfig(filename="messages", level=logging.WARNING)
    follow.LISTING_SECONDS = 0.02
    asyncio.run(main())


class Life:
    def __init__(self, root, seed):
        self.random, self.root = random.Random(seed), root
        self.name = self.random.choice(["p.jsonl", "p.csv"])
        self.source = self.random.choice(["logs", f"logs/{self.name}", f"logs/*{self.name[1:]}"])
        self.kinds = self.random.choice(MIXES)
        self.home, self.process = root / "home", None
        self.written = self.steps = 0
        self.rest = ""  # of a line that is half written
        (self.home / "logs").mkdir(parents=True, mode=0o755)

    @property
    def log(self):
        return self.home / "logs" / self.name

    def lines(self, path):
        is_csv, text = path.suffix == ".csv", ""
        if is_csv and not (path.exists() and path.stat().st_size):
            text = "id,x,y\n"
        for _ in range(self.random.choice([1, 2, 10, 200])):
            record = {"id": f"r{self.written}", "x": self.random.random(), "y": self.written % 7}
            text += (",".join(map(str, record.values())) if is_csv else json.dumps(record)) + "\n"
            self.written += 1
        return text

    def write(self, text):
        with self.log.open("a") as file:
            file.write(text)

    def append(self):
        text = self.rest + self.lines(self.log)
        cut = len(text) - self.random.choice([0, 0, 3])
        self.write(text[:cut])
        self.rest = text[cut:]

    def finish_line(self):
        if self.rest:
            self.write(self.rest)
            self.rest = ""

    def rotate(self):
        self.finish_line()
        rotate(self.log, self.random.choice(self.kinds), self.steps)

    def late(self):
        if self.name not in self.source:
            path = self.log.with_stem(f"a{self.random.randrange(100)}x{self.steps}")
            path.write_text(self.lines(path))

    def pause(self):
        time.sleep(
            self.random.choice([0.005, 0.03, 0.1])
        )  # It varies the timing, and awaits nothing.

    def start(self):
        if not self.process:
            (self.home / "started").unlink(missing_ok=True)
            arguments = self.home, self.source, self.random.choice([0.02, 100])
            self.process = PROCESSES.Process(target=daemon, args=arguments)
            self.process.start()
            wait_for((self.home / "started").exists)

    def stop(self, number=signal.SIGTERM):
        if process := self.process:
            self.process = None
            assert process.is_alive(), "the run failed"
            os.kill(process.pid, number)
            process.join()
            assert process.exitcode == (0 if number == signal.SIGTERM else -number)

    def kill(self):
        self.stop(signal.SIGKILL)

    def move(self):
        self.random.choice([self.stop, self.kill])()
        how = self.random.choice([shutil.move, shutil.copytree])
        self.home = Path(how(self.home, self.root / f"home{self.steps}"))

    def labelled(self):
        if not (path := self.home / "labels.csv").exists():
            return []
        return [
            row["id"] for row in csv.DictReader(path.read_text().rpartition("\n")[0].splitlines())
        ]

    def catch_up(self):
        self.append()
        self.finish_line()
        self.start()
        wait_for(lambda: len(set(self.labelled())) >= self.written or not self.process.is_alive())

    def live(self, steps=40):
        """Return the ids in the labels, and those that were written."""
        try:
            self.catch_up()
            for self.steps in range(steps):
                getattr(self, self.random.choices(list(ACTIONS), list(ACTIONS.values()))[0])()
            self.catch_up()
            self.late()  # Only a later scan finds it, so that one has seen all the rest again.
            self.catch_up()
            self.stop()
        finally:
            if self.process:
                self.process.kill()
        return sorted(self.labelled()), sorted(f"r{number}" for number in range(self.written))


if __name__ == "__main__":
    seeds = range(*map(int, sys.argv[1:]))
    for seed in seeds:
        root = Path(tempfile.mkdtemp(prefix=f"seed-{seed}-"))
        labelled, written = Life(root, seed).live()
        assert labelled == written, f"seed {seed}: {len(labelled)} of {len(written)}, in {root}"
        shutil.rmtree(root)
    print(f"Each record counted once with all {len(seeds)} seeds.")
