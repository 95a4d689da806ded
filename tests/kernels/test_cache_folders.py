"""Compiled code is found again, wherever it could be kept."""

import json
import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

# Root can write anywhere, so the script is told which folders are read-only.
SCRIPT = """
import json, sys, numpy as np
from streamclust.core.points import _find_largest_magnitude as kernel
from streamclust.kernels import cache_folders
is_writable, locked = cache_folders._is_writable, sys.argv[2:]
cache_folders._PACKAGE = cache_folders.Path(sys.argv[1], "package")
cache_folders._is_writable = lambda one: not set(one.parts) & set(locked) and is_writable(one)
assert kernel(np.array([3, 9])) == 9
print(json.dumps(bool(kernel.stats.cache_hits)))
"""


@pytest.fixture
def is_cached(tmp_path):
    (tmp_path / "temporary").mkdir()
    places = {"XDG_CACHE_HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "temporary")}

    def run(*locked):
        environment = os.environ | places | {"NUMBA_CACHE_DIR": ""}
        command = [sys.executable, "-c", SCRIPT, tmp_path, *locked]
        return json.loads(subprocess.check_output(command, env=environment))

    return run


def test_a_read_only_installation_uses_the_code_that_it_was_built_with(is_cached, tmp_path):
    assert not is_cached()
    assert is_cached("package", "home", "temporary")
    for path in tmp_path.rglob("*.nbi"):
        path.write_bytes(path.read_bytes()[:20])
    assert (is_cached(), is_cached()) == (False, True)


def test_without_a_home_a_private_temporary_folder_is_used(is_cached, tmp_path):
    assert (is_cached("package", "home"), is_cached("package", "home")) == (False, True)
    next((tmp_path / "temporary").iterdir()).chmod(0o777)
    assert not is_cached("package", "home")


def test_compile_reaches_every_kernel():
    script = """
import importlib, pkgutil, streamclust
from streamclust.cli.commands import compile
from streamclust.kernels.jit import KERNELS
compile.main(None)
for module in pkgutil.walk_packages(streamclust.__path__, "streamclust."):
    if "@kernel" in open(module.module_finder.find_spec(module.name).origin).read():
        importlib.import_module(module.name)
print(len(KERNELS) > 20, *(one.__name__ for one in KERNELS if not one.signatures))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "True\n"
