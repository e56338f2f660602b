"""Runs every feature on however many ranks it is started with: `scenarios.py FOLDER [stop | resume]`."""

import sys
from pathlib import Path

import ecofem
import published
from support import DATA, SPACES, cases_for_every_scheme, example, fitting, grid, make, predator_and_prey, schemes

LAKE = {"type": "lake", "size": 60}
TORUS = {"periodic": ["x", "y"]}


def runs():
    """Cases whose results must not depend on the number of ranks."""
    conditions = {"shore": {"robin": {"rate": "0.1 + t", "value": "x/800"}}, "island": {"value": "1 + t"}}
    for name, space in SPACES.items():
        species = {
            "u": {
                "diffusion": "300 + x",
                "reaction": "u*(1 - u - v)",
                "initial": "uniform(0.5, 1)",
                "boundary": conditions,
            },
            "v": {
                "diffusion": 900,
                "velocity": [9, "t"],
                "reaction": "v*(u - v)",
                "initial": "y/800",
                "boundary": {"all": {"flux": "t"}},
            },
        }
        watched = {"output": {"probes": {"bay": [300, 200]}}, "invariants": {"meetings": "u*v"}}
        yield (
            f"lake-{name}",
            make(species, LAKE | {"refine": int(name == "lumped-1")}, 0.5, "imsp2", 0.1, space=space, **watched),
        )
        yield f"box-{name}", predator_and_prey(grid([3, 2, 3], 4, periodic="z"), scheme="dbdf2", step=0.25, space=space)
    yield "point", example("lotka-volterra", {"time.end": 1})
    yield "projected", predator_and_prey(LAKE, step=0.5, space={"initial": "project", "positive": True})
    yield "stiff-flow", predator_and_prey(grid(60, 0.1), scheme="expp2", step=0.5)
    yield "multigrid", predator_and_prey(grid([12, 12], 0.3), step=0.5, solver={"petsc": {"pc_type": "gamg"}})
    yield "reservoir", example("reservoir", {"time": {"end": 2, "step": 0.1}})
    yield "spectral", example("fractional-lake", {"mesh": LAKE, "time": {"end": 1, "step": 0.5}})
    jumps = {"species.u.diffusion": {"coefficient": 0.1, "order": 1.3, "edge": "reflecting"}}
    for cells in ([900], [3, 4, 2]):
        yield f"riesz-{len(cells)}d", predator_and_prey(grid(cells, 40), scheme="three-level", step=0.25, changes=jumps)
    for order in published.FRACTIONAL:
        yield f"fractional-{order}", published.fractional(order)
    patch = {"velocity": [1, 1], "initial": "where(abs(x - 0.5) < 0.2 and abs(y - 0.5) < 0.2, 1, 0)"}
    yield "patch", make({"u": patch}, grid([24, 24], **TORUS), 1, "imex", 0.02)
    if DATA.is_dir():
        for scheme in published.GARVIES_LAKE:
            yield f"garvie-{scheme}", published.garvies_lake(scheme)
        for name, (mesh, _) in real_meshes().items():
            yield f"real-{name}", make({"u": {"diffusion": 1, "initial": "1 + sin(x)^2"}}, mesh, step=1)


def real_meshes():
    """Each real input with its size."""
    gmsh = {"square": 1, "square_bin": 1, "square_periodic_bin": 100, "gmsh-3d-ascii-32": 1, "gmsh-3d-binary-64": 1}
    lake, earth = DATA / "lake", DATA / "natural-earth"
    sides = {"island": lake / "bn1_nodes.dat", "shore": lake / "bn2_nodes.dat"}
    return {name: ({"type": "file", "path": DATA / "gmsh" / f"{name}.msh"}, size) for name, size in gmsh.items()} | {
        "coarse": (
            {"type": "tables", "nodes": lake / "p_coord.dat", "cells": lake / "t_triang.dat", "boundaries": sides},
            124888.9935,
        ),
        "fine": ({"type": "tables", "nodes": lake / "lake_nodes.txt", "cells": lake / "lake_elements.txt"}, None),
        "superior": ({"type": "outline", "path": earth / "lake_superior.geojson", "size": 10}, None),
        "chosen": (
            {"type": "outline", "path": earth / "ne_50m_lakes.json", "size": 10, "feature": "Lake Superior"},
            None,
        ),
    }


def resumable():
    """Every scheme on a periodic square, and the fractional operators."""
    output = {"output.every": 0.4, "output.series_every": 0.2}
    cases = cases_for_every_scheme(grid([4, 3], 6, **TORUS))
    for name in schemes():
        yield name, fitting(name, cases, {"time.step": 0.07} | output)
    yield "riesz", cases[-1].replace({"time.scheme": "three-level", "time.step": 0.07} | output)
    yield "spectral-lake", example("fractional-lake", {"mesh": LAKE, "time": {"end": 1, "step": 0.07}} | output)


def studies(folder):
    heat = {"u": {"diffusion": 0.1, "exact": "(1 + t)*sin(2*pi*x)*cos(2*pi*y)"}}
    study = {"vary": "cells", "values": [16, 32]}
    ecofem.converge(make(heat, grid([2, 2], **TORUS), 1, "dbe", 0.5, convergence=study), folder / "heat")
    study = {"vary": "size", "values": [90, 60], "reference": {"size": 40, "step": 0.25}}
    ecofem.converge(predator_and_prey(LAKE, step=0.5, convergence=study), folder / "sizes")
    ecofem.stability(example("false-turing", {"mesh.cells": 10}), folder / "stability")
    for optimiser in ("quasi-newton", "sweep"):
        changes = {
            "mesh.cells": [6, 4],
            "time.step": 0.5,
            "time.end": 3,
            "control.optimiser": optimiser,
            "control.memory": 1e-3,
        }
        ecofem.control(example("harvest", changes), folder / f"control-{optimiser}")
    swept = predator_and_prey(step=0.5, sweep={"species.u.diffusion": [0.1, -1, 0.2], "mesh.cells": [6, 12]})
    ecofem.sweep(swept, folder / "sweep")
    ecofem.sweep(swept, folder / "sweep-together", ranks_per_member=ecofem.stack.require_dolfinx().size)
    ecofem.run(predator_and_prey(step=0.25), folder / "audit", audit=True)
    stiff = predator_and_prey(grid([16, 16], 1), changes={"species.v.diffusion": 5})
    ecofem.run(stiff, folder / "stiff")


def stop_midway(case, folder):
    from ecofem.studies import run
    from ecofem.studies.job import Job

    comm, asked = ecofem.stack.require_dolfinx(), iter(range(10**6))
    # Only the last rank hears the signal.
    run.run(case, Job(comm, folder, stop_asked=lambda: next(asked) >= 7 and comm.rank == comm.size - 1))


def main(folder, mode="whole"):
    for name, case in runs():
        ecofem.run(case, folder / name)
    studies(folder)
    for name, case in resumable():
        if mode == "stop":
            stop_midway(case, folder.parent / "broken" / name)
        else:
            ecofem.run(case, (folder.parent / "broken" if mode == "resume" else folder) / name, resume=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
