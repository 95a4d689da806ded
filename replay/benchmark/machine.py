"""The machine, the versions and the environment that figures were measured under."""

import os
import platform
import re
import subprocess
from importlib import metadata
from pathlib import Path

from llvmlite import binding

from streamclust.version import VERSION

PACKAGES = ["numpy", "numba", "scikit-learn", "river", "betulars", "faiss-cpu"]
TIMING_VARIABLES = ("PYTHONDONTWRITEBYTECODE", "OPENBLAS_", "OMP_NUM_THREADS")


def describe() -> str:
    versions = [f"Python {platform.python_version()}", f"streamclust {VERSION}"]
    for package in PACKAGES:
        versions += [f"{package} {found.version}" for found in metadata.distributions(name=package)]
    line = (
        f"Measured on {_processor()} ({_vectors()}), {os.cpu_count()} cores, {platform.system()} "
        f"{platform.machine()}; {', '.join(versions)}."
    )
    variables = [
        f"`{name}={value}`"
        for name, value in sorted(os.environ.items())
        if name.startswith(TIMING_VARIABLES) and value
    ]
    if variables:
        line += f" Set in the environment, which can change timings: {', '.join(variables)}."
    return line


def resident_bytes(pid: int) -> int:
    """Return a process's resident memory now. Its peak would hide growth behind start-up."""
    statm = Path(f"/proc/{pid}/statm")
    if statm.exists():
        return int(statm.read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(pid)])) * 1024


def _processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", cpuinfo.read_text() if cpuinfo.exists() else "")
    return named[1] if named else platform.processor() or "an unnamed processor"


def _vectors() -> str:
    """Name the widest vector instructions that numba compiles for."""
    chosen = os.environ.get("NUMBA_CPU_NAME")
    features = binding.get_host_cpu_features()
    widths = {"avx512f": "AVX-512, 512", "avx2": "AVX2, 256", "neon": "NEON, 128"}
    found = next((f"{text}-bit vectors" for name, text in widths.items() if features.get(name)), "")
    return f"compiled for {chosen}" if chosen else found or "128-bit vectors"
