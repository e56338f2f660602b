"""Whole jobs: start-up, meshes, control, checkpoints and sweeps."""

import compileall
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from harness import BIN, HERE, Figure, require

import ecofem
from ecofem.configs.yaml_io import dump_yaml

QUIET = {"output.pictures": False}
SUPERIOR = HERE.parents[1] / "shared" / "data" / "natural-earth" / "lake_superior.geojson"


def timed(work: Callable[[], Any], repeats: int = 1) -> float:
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def command(*arguments: Any, ranks: int = 1) -> None:
    launcher = [BIN / "mpirun", "-n", str(ranks)] if ranks > 1 else []
    subprocess.run([*launcher, BIN / "ecofem", *map(str, arguments), "--quiet", "--overwrite"], check=True)


def small_case(**more: Any) -> dict[str, Any]:
    short = {
        "mesh": {"type": "rectangle", "cells": [20, 20], "upper": 400},
        "time": {"scheme": "imex", "step": 0.05, "end": 50},
    }
    return ecofem.Case.from_file("lake").replace(short | {"output": {"pictures": False}} | more).to_dict()


def startup() -> Iterator[Figure]:
    """Each process prints the clock when it is ready."""

    def until_ready(script: str, *arguments: Any) -> float:
        start = time.time()
        return (
            float(subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, check=True).stdout)
            - start
        )

    compileall.compile_dir(HERE.parent, quiet=1, rx=re.compile(r"/\.|/build/"))  # as an installation does
    ready = "print(time.time(), flush=True); MPI.Finalize(); os._exit(0)"
    bare = f"import os, time; from mpi4py import MPI; import dolfinx, dolfinx.fem.petsc; {ready}"
    run = (
        "import gc, os, time, ecofem.cli; ecofem.stack.one_thread(); gc.set_threshold(200_000)\n"  # as the command does
        "from mpi4py import MPI\n"
        f"from ecofem.studies.run import Run\ndef ready(_): {ready}\nRun._step_on = ready; ecofem.cli.main()"
    )
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "small.yaml")).write_text(dump_yaml(small_case()))
        times = np.array(
            [
                [until_ready(bare), until_ready(run, "run", path, "-o", Path(folder, "out"), "--overwrite")]
                for _ in range(6)
            ]
        )
    base, own = times[1:].min(axis=0)
    yield Figure(
        "time to the first step over that of importing DOLFINx",
        own / base,
        f"{own:.2f} s against {base:.2f} s",
    )


def demo() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        seconds = timed(lambda: command("run", "lake", "-o", folder, ranks=2), 2)
        pictures = json.loads(Path(folder, "summary.json").read_text())["seconds"]["pictures"]
    yield Figure("seconds for the lake on two ranks", seconds, "the whole command")
    yield Figure("seconds of that for pictures and report", pictures, "from the summary")


def meshes() -> Iterator[Figure]:
    import gmsh

    def case_on(mesh: dict[str, Any]) -> dict[str, Any]:
        return {
            "mesh": mesh,
            "species": {"u": {"diffusion": 1, "initial": 1}},
            "time": {"end": 1, "step": 1},
            "output": {"pictures": False},
        }

    with tempfile.TemporaryDirectory() as folder:
        seconds = []
        for side in (2, 224, 707):
            gmsh.initialize(["gmsh", "-v", "0"])
            gmsh.model.occ.addRectangle(0, 0, 0, 1, 1)
            gmsh.model.occ.synchronize()
            gmsh.option.setNumber("Mesh.MeshSizeMax", 1 / side)
            gmsh.option.setNumber("Mesh.Binary", 1)
            gmsh.model.mesh.setTransfiniteAutomatic(recombine=False)
            gmsh.model.mesh.generate(2)
            gmsh.write(f"{folder}/a.msh")
            cells = len(gmsh.model.mesh.getElementsByType(2)[0])
            gmsh.finalize()
            (path := Path(folder, "a.yaml")).write_text(dump_yaml(case_on({"type": "file", "path": "a.msh"})))
            seconds.append((cells, timed(lambda path=path: command("check", path, ranks=2), 1 + (side < 700))))
    (_, fixed), *sizes = seconds
    costs = [(time_taken - fixed) / cells * 1e6 for cells, time_taken in sizes]
    detail = "; ".join(
        f"{cost:.1f} µs a cell at {cells:,} cells" for cost, (cells, _) in zip(costs, sizes, strict=True)
    )
    yield Figure("growth of the time a cell to read, distribute and check a mesh", costs[1] / costs[0], detail)
    if SUPERIOR.exists():
        os.environ["ECOFEM_CACHE"] = tempfile.mkdtemp()  # which has no mesh yet
        generate, spent, built = gmsh.model.mesh.generate, [], []
        gmsh.model.mesh.generate = lambda dimension: spent.append(timed(lambda: generate(dimension)))
        ecofem.Simulation(case_on({"type": "outline", "path": SUPERIOR, "size": 20}))
        whole = timed(
            lambda: built.append(ecofem.Simulation(case_on({"type": "outline", "path": SUPERIOR, "size": 0.98})))
        )
        gmsh.model.mesh.generate = generate
        shutil.rmtree(os.environ.pop("ECOFEM_CACHE"))
        detail = f"{whole:.1f} s against {spent[-1]:.1f} s, for {len(built[0].points):,} nodes"
        yield Figure("Lake Superior ready to step, over gmsh alone", whole / spent[-1], detail)


def control() -> Iterator[Figure]:
    from ecofem.studies.control import ControlProblem, prepared
    from ecofem.studies.setup import space_of

    case = ecofem.Case.from_file("abatement").replace(QUIET)
    for scheme in ("lawson-euler", "lawson-heun"):
        fine = prepared(case.replace({"mesh.refine": 2, "time.scheme": scheme}))
        path = ControlProblem(fine, space_of(fine, MPI.COMM_WORLD)).trajectory
        effort, gradient = np.full((2, *path.shape), 0.3)
        forward, both = timed(lambda: path.costs(effort), 5), timed(lambda: path.gradient(effort, gradient), 5)  # noqa: B023
        yield Figure(
            f"a gradient over a forward run, {scheme}",
            both / forward,
            f"{both:.3f} s against {forward:.3f} s",
        )
    with tempfile.TemporaryDirectory() as folder:
        own, fine, sweep = (
            ecofem.control(case.replace(changes), folder, overwrite=True).summary
            for changes in ({}, {"mesh.refine": 2}, {"control.optimiser": "sweep"})
        )
    detail = f"{own['iterations']} on {own['dofs']:,} nodes, and {fine['iterations']} on {fine['dofs']:,}"
    yield Figure("growth of the iterations under two refinements", fine["iterations"] / own["iterations"], detail)
    require(abs(own["objective"] / sweep["objective"] - 1) < 1e-6, "the optimisers reach different objectives")
    detail = "; ".join(
        f"{s['optimiser']}: {s['gradients']} gradients, {s['optimiser_seconds']:.2f} s" for s in (own, sweep)
    )
    yield Figure(
        "quasi-Newton against the sweep, at equal objective",
        sweep["optimiser_seconds"] / own["optimiser_seconds"],
        detail,
    )


def batch() -> Iterator[Figure]:
    from ecofem.results.checkpoint import write_checkpoint
    from ecofem.results.folder import Folder
    from ecofem.studies.run import CHECKPOINT_SECONDS

    with tempfile.TemporaryDirectory() as folder:
        with ecofem.Simulation(
            ecofem.Case.from_file("spiral").replace({"time": {"scheme": "dbdf2", "step": 0.1, "end": 1}})
        ) as large:
            cost = timed(lambda: write_checkpoint(Folder(Path(folder)), large.space.nodes, large.snapshot()), 3)
        detail = f"{cost * 1e3:.0f} ms for the spiral under dbdf2, every {CHECKPOINT_SECONDS:.0f} s"
        yield Figure("percent of a run in default checkpoints", 100 * cost / CHECKPOINT_SECONDS, detail)
        values, path = np.linspace(0.3, 0.5, 100).tolist(), Path(folder, "sweep.yaml")
        path.write_text(dump_yaml(small_case(sweep={"parameters.alpha": values})))
        command("run", path, "-o", f"{folder}/one")
        apart = 10 * timed(
            lambda: [
                command("run", path, "-o", f"{folder}/one", "--set", f"parameters.alpha={a}") for a in values[::10]
            ]
        )
        one, two = (
            timed(lambda ranks=ranks: command("sweep", path, "-o", f"{folder}/all{ranks}", ranks=ranks))
            for ranks in (1, 2)
        )
    yield Figure(
        "a sweep of 100 on two ranks, against 100 commands",
        apart / two,
        f"{two:.1f} s against {apart:.0f} s (ten times the time of 10)",
    )
    yield Figure("the same sweep, two ranks against one", one / two, f"{two:.1f} s against {one:.1f} s")
