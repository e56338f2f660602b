"""`persistence` and `steady` give the same on any number of ranks."""

import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import ecofem
from ecofem.stack import require_dolfinx
from support import SPACES, example, grid, launch, make, read_json

pytestmark = [pytest.mark.ranks, pytest.mark.long]


def studies():
    yield "river", ecofem.persistence, example("washout", {"mesh.cells": 60, "persistence": None})
    species = {
        name: {"diffusion": D, "reaction": f"{name}*(1 + x*y - u - v)", "initial": 0.1}
        for name, D in (("u", 0.02), ("v", 0.1))
    }
    yield "rivals", ecofem.persistence, make(species, grid([4, 3]), space=SPACES["consistent-2"])
    seasonal = {"u": {"diffusion": 0.01, "reaction": "u*(x + sin(2*pi*t) - u)", "initial": 1}}
    yield "seasons", ecofem.persistence, make(seasonal, grid(15), persistence={"period": 1})
    pairs = {
        "a": {"diffusion": 1, "reaction": "b - a^2", "initial": "1 + x"},
        "b": {"diffusion": 2, "reaction": "a^2 - b", "initial": 0},
    }
    yield "totals", ecofem.steady, make(pairs, grid([4, 3]))
    yield "point", ecofem.steady, make(pairs)
    yield (
        "branches",
        ecofem.steady,
        example("dryland", {"mesh.cells": 4, "steady.range": [1.3, 1.0], "steady.branches": 0}),
    )


def compute(folder):
    """All ranks share even these small problems, but for the branches, which would take thousands of messages."""
    require_dolfinx()
    from ecofem.studies.longrun import output

    for name, study, case in studies():
        with mock.patch.object(output, "SMALL", output.SMALL if name == "branches" else 0):
            study(case, Path(folder, name))


def numbers(value):
    if isinstance(value, dict | list):
        items = [one for key, one in value.items() if key != "scan"] if isinstance(value, dict) else value
        return [number for one in items for number in numbers(one)]
    return [] if isinstance(value, str | None) else [float(value)]


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    compute(folder := tmp_path_factory.mktemp("alone"))
    return folder


@pytest.mark.parametrize("ranks", [2, 3])
def test_the_same_findings_and_fields(alone, tmp_path, ranks):
    status, _, errors = launch(tmp_path, ranks=ranks, program=(__file__,), timeout=300)
    assert status == 0, errors
    for name, study, _ in studies():
        ours, theirs = (numbers(read_json(one / name / f"{study.__name__}.json")) for one in (alone, tmp_path))
        assert theirs == pytest.approx(ours, rel=1e-6, abs=1e-8), name
        ours, theirs = ecofem.load(alone / name), ecofem.load(tmp_path / name)
        for field in ours.names:
            np.testing.assert_allclose(theirs.field(field), ours.field(field), atol=1e-5, err_msg=name)


if __name__ == "__main__":
    compute(sys.argv[1])
