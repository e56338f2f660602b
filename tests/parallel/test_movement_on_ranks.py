"""Every kind of motion under a real mpirun, against one rank. Run as a script, it makes the results."""

import json
import sys
from pathlib import Path

import pytest

import ecofem
import rough_meshes
from support import SPACES, assert_same_results, grid, launch, make

SPECIES = {
    "u": {"diffusion": "0.1*(1 + x)*u", "taxis": {"v": 0.5, "food": 0.2}, "initial": "x < 0.5"},
    "v": {"motility": "0.1 + 0.1*u", "reaction": "u - v", "initial": "1 + x", "boundary": {"all": {"value": "1 + x"}}},
}


def meshes(folder):
    return [rough_meshes.tables(folder, f"rough{len(n)}", *rough_meshes.shaken(n)) for n in ([12], [6, 5], [3, 3, 2])]


def cases(line, plane, solid):
    def case(mesh, scheme, changes=None, **more):
        fixed = {"time.options.steps": "fixed"} if scheme != "imex" else {}
        return make(
            SPECIES, mesh, 0.004, scheme, 0.002, fixed | (changes or {}), parameters={"food": "sin(3*x)"}, **more
        )

    yield "line", case(line, "imex")
    yield "plane", case(plane, "rodas4", {"species.v.diffusion": [[0.2, -0.1], [-0.1, "0.1 + u"]]})
    yield "solid", case(solid, "chebyshev3")
    yield "ring", case(grid([30, 4], periodic="y"), "dopri5")
    yield "quadrature", case(line, "dopri5", {"species.u.initial": "1 + x"}, space=SPACES["lumped-2"])


def main(folder, made):
    for name, case in cases(*made):
        ecofem.run(case, folder / name)
    with pytest.raises(ecofem.InputError, match=r"must not be negative.* at \(1\) at t = 1.00"):
        ecofem.run(
            make({"u": {"diffusion": "1e-9*(1 - u)", "reaction": "x", "initial": 0}}, grid(9), 2), folder / "bad"
        )
    result = ecofem.run(make({"u": {"motility": "exp(-u)", "initial": "1.05*x"}}, grid(9), 1e-4), folder / "backward")
    assert "in effect negative at (1) at t = " in str(result.summary["warnings"])


@pytest.mark.ranks
@pytest.mark.long
def test_ranks_change_nothing(tmp_path):
    main(tmp_path / "1", made := meshes(tmp_path))
    for ranks in (2, 3):
        status, _, errors = launch(
            tmp_path / str(ranks), json.dumps(made), program=(__file__,), ranks=ranks, timeout=200
        )
        assert status == 0, errors
        for name, _ in cases(*made):
            assert_same_results(tmp_path / "1" / name, tmp_path / str(ranks) / name, 1e-10)


if __name__ == "__main__":
    main(Path(sys.argv[1]), json.loads(sys.argv[2]))
