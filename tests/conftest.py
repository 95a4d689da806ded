import gc
import signal
import sys
from types import SimpleNamespace

import pytest

from streamclust.cli import main
from tests.processes import Process

collect_ignore = ["import_rules.py"]  # It belongs to `make lint`, and needs that extra.


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """Run the command in this process, in a scratch folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        capfd.readouterr()
        monkeypatch.setattr(sys, "argv", ["streamclust", *map(str, arguments)])
        handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
        with pytest.raises(SystemExit) as ended:
            main()
        gc.unfreeze()
        for number, handler in handlers.items():
            signal.signal(number, handler)
        out, err = capfd.readouterr()
        return SimpleNamespace(status=ended.value.code, out=out, err=err)

    return call


@pytest.fixture
def start(tmp_path):
    """Start the command as a process of its own, in the same scratch folder."""
    started = []

    def call(*arguments, **options):
        started.append(Process(tmp_path, arguments, **options))
        return started[-1]

    yield call
    for process in started:
        process.kill()
        process.close()


def pytest_make_parametrize_id(val, argname):
    """Compressed bytes hold the time, and parallel workers must agree on the tests' names."""
    return argname if isinstance(val, bytes) else None
