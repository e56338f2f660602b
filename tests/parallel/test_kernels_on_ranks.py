"""Kernels under a real mpirun, against one rank and known spread rates. Run as a script, it makes the results."""

import sys
from pathlib import Path

import pytest
from invasions import invasion, pulled_front, spread_rate
from on_ranks import assert_ranks_agree

import ecofem
from rough_meshes import ring, shaken, tables
from support import grid, make, save


def cases(folder):
    kernels = {"a": {"laplace": 0.3}, "b": {"top_hat": 0.6, "edge": "reflecting"}}
    u = {"reaction": "a(u)*(1 - b(u))", "initial": "b(x < 0.4) + y*z"}
    meshes = {
        "line": grid(2000, periodic=["x"]),
        "short": grid(3),
        "channel": grid([9, 7], periodic=["y"]),
        "box": grid([5, 4, 1], periodic=["x"]),
        "ring": tables(folder, "ring", *ring()),
    }
    for name, mesh in meshes.items():
        yield name, make({"u": u}, mesh, 0.2, "imex", 0.1, kernels=kernels)
    yield "quadratic", make({"u": u}, meshes["channel"], 0.2, "imex", 0.1, kernels=kernels, space={"degree": 2})


def invasions(folder):
    """Plane fronts along rough strips."""
    for dimension, kind in ((1, "gaussian"), (2, "laplace"), (3, "gaussian")):
        points, cells = shaken([480, 2, 2][:dimension])
        mesh = tables(folder, f"strip{dimension}", points * [240, 1, 1][:dimension], cells)
        yield f"{dimension}-{kind}", invasion(mesh, kind, True, 80)


def run_all(folder, name):
    for path in sorted(folder.glob("*.yaml")):
        if not path.stem[0].isdigit():
            ecofem.run(path, folder / name / path.stem)
            continue
        speed, steepness = pulled_front(path.stem[2:], int(path.stem[0]), True)
        assert spread_rate(ecofem.Case.from_file(path), steepness)[0] == pytest.approx(speed, rel=5e-3)


@pytest.mark.timeout(400)
@pytest.mark.ranks
@pytest.mark.long
def test_kernels_give_the_same_results(tmp_path):
    for name, case in invasions(tmp_path):
        save(case, tmp_path / f"{name}.yaml")
    assert_ranks_agree(tmp_path, cases(tmp_path), 1e-10, __file__, run_all)


if __name__ == "__main__":
    run_all(Path(sys.argv[1]), sys.argv[2])
