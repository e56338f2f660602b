"""Transport on rough meshes under a real mpirun, against one rank."""

import pytest
from on_ranks import assert_ranks_agree

import ecofem
from rough_meshes import ponds, ring, shaken, tables
from support import make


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


@pytest.mark.timeout(400)
@pytest.mark.ranks
@pytest.mark.long
def test_rough_meshes_give_the_same_results(tmp_path):
    assert_ranks_agree(tmp_path, cases(tmp_path), 1e-9)
    for ranks in (2, 3):
        result = ecofem.load(tmp_path / str(ranks) / "ponds")
        assert not result.field("u")[abs(result.points[:, 0] - 2.5) < 1].any()
