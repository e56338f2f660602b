"""Transport on rough meshes under a real mpirun, against one rank. Run as a script, it makes the results."""

import sys
from pathlib import Path

import pytest

import ecofem
from rough_meshes import ponds, ring, shaken, tables
from support import assert_same_results, launch, make, save


def cases(folder):
    drifting = {"diffusion": "exp(x)", "velocity": ["sin(y - t)", "x*t"], "initial": "2 + x"}
    yield "ring", make({"u": drifting}, tables(folder, "ring", *ring()), 0.1, "imex", 0.05)
    release = {"diffusion": 1, "initial": "(uniform(0, 1) < 0.05)*(x < 0.5)"}
    species = {"u": release, "v": release | {"velocity": ["y", 1, "t"]}}
    cube = tables(folder, "cube", *shaken([6] * 3))
    for scheme, step in (("imex", 0.01), ("expp", 0.002)):
        yield scheme, make(species, cube, 3 * step, scheme, step, space={"positive": True})
    jumps = {"coefficient": 0.1, "order": 1.5, "operator": "spectral"}
    u = {"diffusion": jumps, "initial": "where(x < 1.5, 1 + y, where(x < 3.5, 0, x))"}
    mesh = tables(folder, "ponds", *ponds([3, 3], (1, 1, 0.5)))
    yield "ponds", make({"u": u}, mesh, 0.1, "imex", 0.1, solver={"tolerance": 1e-4})


def run_all(folder, name):
    for path in sorted(folder.glob("*.yaml")):
        ecofem.run(path, folder / name / path.stem)


@pytest.mark.timeout(400)
@pytest.mark.ranks
@pytest.mark.long
def test_rough_meshes_give_the_same_results(tmp_path):
    names = [save(case, tmp_path / f"{name}.yaml").stem for name, case in cases(tmp_path)]
    run_all(tmp_path, "1")
    for ranks in (2, 3):
        status, _, errors = launch(tmp_path, ranks, program=(__file__,), ranks=ranks, timeout=180)
        assert status == 0, errors
        for name in names:
            assert_same_results(tmp_path / "1" / name, tmp_path / str(ranks) / name, 1e-9)
        result = ecofem.load(tmp_path / str(ranks) / "ponds")
        assert not result.field("u")[abs(result.points[:, 0] - 2.5) < 1].any()


if __name__ == "__main__":
    run_all(Path(sys.argv[1]), sys.argv[2])
