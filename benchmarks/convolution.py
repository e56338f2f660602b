"""The time and memory of a kernel of fixed width, from 10,000 nodes to a million. Run as a script, it is one mesh."""

import json
import math
import sys
import time
import tracemalloc
from collections.abc import Iterator
from typing import Any

import numpy as np
from harness import Figure, worker

NODES = (10_000, 1_000_000)


def convolution() -> Iterator[Figure]:
    """The kernel reaches across the whole habitat, and its edge absorbs, which is the worst case."""
    for rough in (False, True):
        for dimension in (1, 2, 3):
            few, many = (worker("convolution.py", {"dimension": dimension, "nodes": n, "rough": rough}) for n in NODES)
            where = f"{'an unstructured mesh' if rough else 'a grid'} in {dimension}-D"
            growth = [one["seconds"] / (one["nodes"] * math.log(one["nodes"])) for one in (few, many)]
            detail = (
                f"{1e3 * few['seconds']:.2g} ms and {1e3 * many['seconds']:.3g} ms; {many['front']:.1f} times as long "
                f"ahead of a front, and {many['setup']:.1f} s to set up"
            )
            yield Figure(
                f"A kernel's time over n log n on {where}, against 10,000 nodes", growth[1] / growth[0], detail
            )
            detail = f"{few['bytes'] / few['nodes'] / 1e3:.2g} kB on 10,000 nodes"
            yield Figure(f"Its kB a node at the peak on {where}", many["bytes"] / many["nodes"] / 1e3, detail)


def _space(dimension: int, nodes: int, rough: bool) -> Any:
    from mpi4py import MPI

    import dolfinx

    import ecofem
    from ecofem.studies.setup import space_of

    cells, comm, mesh = [round(nodes ** (1 / dimension)) - 1] * dimension, MPI.COMM_WORLD, None
    if rough:
        makers = (dolfinx.mesh.create_unit_interval, dolfinx.mesh.create_unit_square, dolfinx.mesh.create_unit_cube)
        mesh = makers[dimension - 1](comm, *cells)
        points = mesh.geometry.x[:, :dimension]
        points += np.random.default_rng(0).uniform(-0.2, 0.2, points.shape) / cells[0]
    grid = {"type": ("interval", "rectangle", "box")[dimension - 1], "upper": 1, "cells": cells}
    case = ecofem.Case(
        {"mesh": grid, "kernels": {"k": {"laplace": 0.1}}, "species": {"u": {"initial": 1}}, "time": {"end": 1}}
    )
    return space_of(case, comm, mesh), case.model.kernels[0]


def _measure(dimension: int, nodes: int, rough: bool) -> dict[str, float]:
    space, kernel = _space(dimension, nodes, rough)
    import ecofem.forms.convolution.operator  # noqa: F401  (so that its import is not counted)
    from ecofem.forms.integrals import IntegralOperators

    x, out = space.nodes.points[:, 0], np.empty(space.nodes.count)
    tracemalloc.start()
    start, operator = time.process_time(), IntegralOperators(space, {})[kernel]
    operator(space.weights, out)
    setup, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    def seconds(values: Any) -> float:
        start = time.process_time()
        operator(values * space.weights, out)
        return time.process_time() - start

    plain, front = (min(seconds(values) for _ in range(2)) for values in (1 + x, np.exp(-200 * x)))
    return {"nodes": space.nodes.total, "seconds": plain, "front": front / plain, "setup": setup, "bytes": peak}


if __name__ == "__main__":
    np.savez(sys.argv[2], **_measure(**json.loads(sys.argv[1])))
