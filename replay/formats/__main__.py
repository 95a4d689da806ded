"""`python -m replay.formats` writes the current format version's states, recordings and pickles.

Those of a released version are never written again, because the tests open them as users' own.
"""

import json
import shutil
import signal
import socket
import tempfile
from pathlib import Path

from replay.benchmark.processes.daemon import Daemon, shown_state
from replay.formats.pickles import store_pickles
from streamclust.core.envelope import FORMAT_VERSION
from streamclust_connectors.generators.demo import requests

FOLDER = Path(__file__).parent / str(FORMAT_VERSION)
POINTS = 150  # in each of two runs
FLAGS = {
    "k-median": "--k 3 --time time",
    "facilities": "--facility-cost 40 --id service",
    "small-keys": "--k 2 --key service",
    "keyed": "--k 2 --track --key service --time time --half-life 2m",
    "radius": "--radius 2km --min-size 3",
    "window": "--k 2 --latest service --time time --window 100 --history 2m --surges 1d",
}


def store(folder: Path, flags: str) -> None:
    """Stop one run cleanly and kill a second, so that the state has a checkpoint and a journal."""
    rows = [json.dumps(row, default=str) for row in requests(0, 0).to_pylist()]
    command = ["--state", "state", "--record", "recording", "--checkpoint-every", "1h"]
    for run, ending in enumerate((signal.SIGTERM, signal.SIGKILL)):
        with (
            (folder / "events.jsonl").open("ab") as events,
            Daemon(folder, ["tcp://127.0.0.1:0", *flags.split(), *command], events) as daemon,
            socket.create_connection(("127.0.0.1", daemon.port("tcp"))) as client,
        ):
            client.sendall("\n".join([*rows[run * POINTS :][:POINTS], '{"lat": 91}\n']).encode())
            while (shown := shown_state(folder))["rejected"] <= run:
                continue
            daemon.process.send_signal(ending)
            daemon.process.wait()
    (folder / "show.json").write_text(json.dumps(shown) + "\n")
    (folder / "flags.txt").write_text(flags + "\n")


if __name__ == "__main__":
    if FOLDER.exists():
        raise SystemExit(f"{FOLDER} exists. Remove it first, but only if it was never released.")
    store_pickles(FOLDER / "pickles")
    for name, flags in FLAGS.items():
        with tempfile.TemporaryDirectory() as scratch:
            store(Path(scratch), flags)
            shutil.copytree(scratch, FOLDER / name)
