"""Discs, rings and polygons."""

import numpy as np
import pytest

import ecofem
from support import ended, make, totals

ONE = {"u": {"initial": 1}}


@pytest.mark.parametrize(
    ("mesh", "area", "boundaries"),
    [
        ({"type": "disc", "radius": 3e-6, "centre": [1e-3, 0], "size": 1e-6}, 9e-12 * np.pi, 2),
        ({"type": "ring", "radius": 5, "inner": 4.9, "size": 2}, 0.99 * np.pi, 3),
        ({"type": "polygon", "corners": [[0, 0], [0, 2], [1, 2], [1, 1], [3, 1], [3, 0], [0, 0]], "size": 0.5}, 4, 2),
    ],
)
def test_a_shape_has_its_area(mesh, area, boundaries):
    simulation = ended(make(ONE, mesh))
    assert (totals(simulation)[0], len(simulation.space.habitat.boundaries)) == (
        pytest.approx(area, rel=1e-10),
        boundaries,
    )


@pytest.mark.parametrize(
    ("mesh", "cause"),
    [
        ({"type": "annulus"}, "Did you mean 'ring'"),
        ({"type": "ring", "radius": 1, "size": 1}, "needs an inner radius"),
        ({"type": "disc", "radius": 1, "size": 1e-9}, "the limit is"),
        ({"type": "polygon", "corners": [[0, 0], [2, 2], [2, 0], [0, 1]], "size": 1}, "meets another"),
        ({"type": "polygon", "corners": [[0, 0], [1, 1]], "size": 1}, "enclose no area"),
    ],
)
def test_bad_shapes_are_refused(mesh, cause):
    with pytest.raises(ecofem.InputError, match=cause):
        ended(make(ONE, mesh))
