"""A numba whose private names have changed costs compile time, and nothing else.

Each test edits numba's source as it is imported, in a process of its own. numba then works as
before, under names that streamclust does not know.
"""

import json
import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

SCRIPT = """
import json, re, sys
from importlib.machinery import SourceFileLoader

pattern, replacement = sys.argv[1:]
read_code, edited = SourceFileLoader.get_code, []

def read_edited_code(loader, name):
    if name.startswith("numba."):
        source, count = re.subn(pattern, replacement, loader.get_source(name))
        if count:
            edited.append(name)
            return loader.source_to_code(source, loader.path)
    return read_code(loader, name)

SourceFileLoader.get_code = read_edited_code
import numba, numpy as np
from streamclust.kernels.jit import inline, kernel, step

@inline
def square(value):
    return value * value

@step
def add_squares(values, start):
    for value in values:
        start += square(value)
    return start

@kernel
def total(values):
    return add_squares(values, 1) + add_squares(values, 2) + square(values[0])

assert total(np.array([3, 4])) == 26 + 27 + 9
assert edited, "This numba has nothing that matches " + pattern
libraries = [type(one.library).__name__ for one in add_squares.overloads.values()]
print(json.dumps({"is_cached": bool(total.stats.cache_hits), "step_libraries": libraries}))
"""
NO_CHANGE = "import numba", "import numba"


@pytest.fixture
def run(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def call(*change):
        command = [sys.executable, script, *change]
        return json.loads(subprocess.check_output(command, env=environment))

    return call


def renamed(name):
    return pytest.param((rf"\b{name}\b", f"{name}_renamed"), id=name)


def test_the_installed_numba_needs_no_fallback(run, tmp_path):
    assert run(*NO_CHANGE) == {"is_cached": False, "step_libraries": ["_StepLibrary"]}
    assert [path.parent.name[:12] for path in tmp_path.rglob("*.nbi")] == ["streamclust-"]


@pytest.mark.parametrize(
    "change",
    [
        renamed("JITCodeLibrary"),
        renamed("compile_extra"),
        renamed("_finalized"),
        renamed("_data_layout"),
        renamed("_module_pass_manager"),
        renamed("_final_module"),
        pytest.param((r"(_optimize_functions\((self, )?ll_module)", r"\1, x=0"), id="parameter"),
    ],
)
def test_steps_compile_in_the_plain_way_if_they_cannot_be_linked(run, change):
    [library] = run(*change)["step_libraries"]
    assert library.startswith("JITCodeLibrary")


@pytest.mark.parametrize(
    "change",
    [
        renamed("FunctionCache"),
        renamed("_cache"),
        renamed("_impl_class"),
        renamed("get_source_stamp"),
        renamed("load_overload"),
    ],
)
def test_the_plain_cache_is_used_if_folders_cannot_be_chosen(run, change):
    assert [run(*change)["is_cached"] for _ in range(2)] == [False, True]


@pytest.mark.parametrize(
    "change", [renamed("get_call_template"), renamed("unliteral"), renamed("ensure_cache_path")]
)
def test_other_changes_leave_the_result_right(run, change):
    assert set(run(*change)["step_libraries"]) == {"_StepLibrary"}
