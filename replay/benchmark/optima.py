"""Published instances with known optima or best-known costs."""

import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import shortest_path

import streamclust as sc
from replay.benchmark.streams import read
from streamclust.kernels.arrays import Floats


def p_median_graphs(data: Path) -> Iterator[tuple[str, sc.Instance, int, float]]:
    """Yield the name, instance, p and optimum of each of OR-Library's graphs."""
    folder = data / "optima" / "pmed"
    for line in read(folder / "pmedopt.txt").decode().splitlines():
        if line.strip().startswith("pmed"):
            name, optimum = line.split()
            (nodes, _, p), *edges = _numbers(folder / f"{name}.txt").astype(int).reshape(-1, 3)
            lengths = np.zeros((nodes, nodes))
            for a, b, length in edges:  # Where an edge is listed twice, the last one counts.
                lengths[a - 1, b - 1] = lengths[b - 1, a - 1] = length
            yield name, sc.Instance.from_matrix(shortest_path(lengths)), int(p), float(optimum)


def warehouses(data: Path) -> Iterator[tuple[str, sc.Instance, float]]:
    """Yield OR-Library's uncapacitated problems, whose capacities and demands don't count."""
    folder = data / "optima" / "uncap"
    for row in rows(folder / "optima.csv"):
        numbers = _numbers(folder / f"{row['instance']}.txt")
        end = 2 + 2 * int(numbers[0])
        costs = numbers[end:].reshape(int(numbers[1]), -1)[:, 1:]
        instance = sc.Instance.from_matrix(costs, opening_costs=numbers[3:end:2])
        yield row["instance"], instance, float(row["optimum"])


def tsplib_points(data: Path, name: str) -> Floats:
    text = read(data / "optima" / "tsplib" / f"{name}.tsp").decode()
    listed = text.partition("NODE_COORD_SECTION")[2].partition("EOF")[0]
    return np.array(listed.split(), float).reshape(-1, 3)[:, 1:]


def rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(read(path).decode().splitlines()))


def _numbers(path: Path) -> Floats:
    return np.array(read(path).split(), float)
