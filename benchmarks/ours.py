"""Times ecofem's stepping of one case: `ours.py SETTINGS OUT`.

With `parts`, the run is cut into that many, and `step` is the time of a step in the quickest of them.
"""

import json
import sys
import time
from pathlib import Path

from mpi4py import MPI

import numpy as np

import ecofem


def megabytes(entry: str) -> float:
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith(entry))
    return int(line.split()[1]) * 1024 / 1e6


def main(settings: dict, out: str) -> None:
    given, comm, start_simulation = settings["case"], MPI.COMM_WORLD, ecofem.Simulation
    case = (ecofem.Case.from_file(given) if isinstance(given, str) else ecofem.Case(given)).replace(settings["changes"])
    # A first step on a small mesh, so that little is compiled or imported on the clock.
    with start_simulation(case.replace({"mesh.cells": 6} if hasattr(case.spec.mesh, "cells") else {})) as small:
        small.step()
    imports, start = megabytes("VmRSS"), time.perf_counter()
    with start_simulation(case) as simulation:
        setup, parts = time.perf_counter() - start, []
        for until in np.linspace(0, case.spec.time.end, settings.get("parts", 1) + 1)[1:]:
            comm.Barrier()
            steps, start = simulation.steps, time.perf_counter()
            simulation.advance(until)
            parts.append((time.perf_counter() - start, simulation.steps - steps))
        peak = comm.allreduce(megabytes("VmHWM") - imports)
        # Release 0.1.0 kept these private.
        system, scheme = (vars(simulation).get(name) or vars(simulation)[f"_{name}"] for name in ("system", "scheme"))
        total_peak = comm.allreduce(megabytes("VmHWM"))
        counts, nodes = scheme.settings.counts, system.space.nodes
        fields = comm.gather([nodes.to_labels.fetch(row) for row in system.state.values])
        means = comm.allreduce(system.state.values @ system.space.weights) / system.space.measure
    if comm.rank == 0:
        np.savez(
            out,
            fields=np.hstack(fields),
            means=means,
            nodes=nodes.total,
            setup=setup,
            seconds=sum(seconds for seconds, _ in parts),
            step=min(seconds / steps for seconds, steps in parts),
            steps=simulation.steps,
            counts=json.dumps(counts),
            peak=peak,
            total_peak=total_peak,
        )


if __name__ == "__main__":
    main(json.loads(sys.argv[1]), sys.argv[2])
