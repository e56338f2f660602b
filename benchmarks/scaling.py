"""Time and memory as the problem and the number of ranks grow."""

import json
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from harness import Figure, distance, ours, require


def spiral(cells: list[int], scheme: str, ranks: int = 1) -> Any:
    mesh = {"type": "rectangle" if len(cells) == 2 else "box", "cells": cells, "upper": cells}
    steps = {"step": "1/384", "end": "100/384"} if scheme == "imex" else {"end": 30}
    # The same start at every size, stretched over the mesh.
    start = {
        f"species.{name}.initial": f"{level}*(1 + cos(6*x/{cells[0]})*cos(5*y/{cells[1]})/9)"
        for name, level in (("u", 0.17), ("v", 0.47))
    }
    return ours("spiral", start | {"mesh": mesh, "time": {"scheme": scheme, **steps}}, ranks, parts=5)


def bandwidth() -> float:
    """Bytes a second of `a += b` on arrays far larger than the caches."""
    a, b, best = np.ones(30_000_000), np.ones(30_000_000), np.inf
    for _ in range(5):
        start = time.perf_counter()
        a += b
        best = min(best, time.perf_counter() - start)
    return 3 * a.nbytes / best


def size() -> Iterator[Figure]:
    large = {}
    for cells in (([315] * 2, [999] * 2), ([45] * 3, [99] * 3)):
        small, large[len(cells[0])] = runs = [spiral(one, "imex") for one in cells]
        costs = [run["step"] / run["nodes"] * 1e9 for run in runs]
        detail = f"{costs[0]:.1f} ns a node at {small['nodes']:,} nodes, and {costs[1]:.1f} ns at a million"
        yield Figure(f"growth of an imex step's time a node, {len(cells[0])}-D", costs[1] / costs[0], detail)
    flat = large[2]
    yield Figure("peak bytes a node, 2-D", flat["peak"] * 1e6 / flat["nodes"], f"{large[3]['peak']:.0f} in 3-D")
    # Bytes a node: 32 for the reactions of two species, 24 for each sweep, and 16 for the watch on the result.
    sweeps = json.loads(flat["counts"])["linear_iterations"] / flat["steps"]
    moved, machine = (32 + 24 * sweeps + 16) * flat["nodes"] / flat["step"], bandwidth()
    detail = f"{moved / 1e9:.1f} GB/s with {sweeps:.1f} sweeps a step, of {machine / 1e9:.1f} GB/s"
    yield Figure("share of one core's memory bandwidth in an imex step", moved / machine, detail)
    for scheme, one in (("imex", flat), ("auto", spiral([999] * 2, "auto"))):
        two = spiral([999] * 2, scheme, ranks=2)
        require(distance(one, two) < 1e-10, "two ranks give another answer")
        detail = f"{one['step'] * 1e3:.1f} ms a step against {two['step'] * 1e3:.1f} ms"
        yield Figure(f"two ranks against one, a million nodes, {scheme}", one["step"] / two["step"], detail)
    tiny = [spiral([31, 31], "imex", ranks)["step"] for ranks in (1, 2)]
    yield Figure(
        "µs that messages add to an imex step",
        (tiny[1] - tiny[0]) * 1e6,
        f"{tiny[0] * 1e6:.0f} µs on one rank, 1,024 nodes",
    )


def riesz() -> Iterator[Figure]:
    from ecofem.forms.operators.riesz_axis import Axis

    costs = {}
    for count in (2**12, 2**14, 2**16, 2**18, 2**20):
        axis, values, best = Axis(count, 1.0, 1.6, "absorbing"), np.ones((count, 1)), np.inf
        for _ in range(8):
            start = time.perf_counter()
            axis.apply(values, 0)
            best = min(best, time.perf_counter() - start)
        costs[count] = best / (count * np.log2(count)) * 1e9
    detail = "ns for each N log2 N: " + ", ".join(f"{cost:.1f} at {count:,}" for count, cost in costs.items())
    yield Figure(
        "Riesz operator, growth over N log N from 4,096 to a million nodes", costs[2**20] / costs[2**12], detail
    )


def cube() -> Iterator[Figure]:
    run = ours("fractional-3d", {}, ranks=2)
    detail = f"{run['setup']:.0f} s of set-up, and {run['seconds']:.0f} s for {run['steps']} steps"
    yield Figure("GB for the 3-D fractional example on two ranks", run["total_peak"] / 1e3, detail)
