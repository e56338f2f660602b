"""The shipped lake: an irregular shore with one island."""

import math

import numpy as np

from ecofem.core.arrays import Floats

from ..limits import Budget
from ..mesh_data import MeshData
from .gmsh_tools import NODES_A_SQUARE, mesh_polygons

# Drawn for ecofem. A smooth closed curve passes near these points.
_SHORE = [
    (330, 62), (410, 88), (452, 160), (520, 138), (606, 150), (668, 222), (628, 296), (552, 330),
    (596, 384), (676, 430), (672, 530), (596, 566), (556, 650), (486, 742), (408, 700), (392, 606),
    (330, 590), (276, 672), (184, 664), (150, 574), (206, 494), (168, 432), (104, 368), (122, 268),
    (206, 240), (216, 160), (250, 84),
]  # fmt: skip
_ISLAND = [(366, 330), (428, 322), (466, 372), (440, 412), (446, 462), (390, 478), (366, 424), (326, 384)]
_AREA = 2.3e5


def lake_mesh(size: float, budget: Budget) -> MeshData:
    budget.require(NODES_A_SQUARE * _AREA / size / size, 2)
    # Fewer points than these would no longer keep the island inside the shore.
    return mesh_polygons([[_ring(_SHORE, size, 16), _ring(_ISLAND, size, 5)]], size)


def _ring(controls: list[tuple[int, int]], size: float, fewest: int) -> Floats:
    """Points at most `size` apart along the quadratic spline of `controls`."""
    curve = np.array(controls, dtype=float)
    for _ in range(7):  # Chaikin's corner cutting
        ahead = np.roll(curve, -1, axis=0)
        curve = np.stack([0.75 * curve + 0.25 * ahead, 0.25 * curve + 0.75 * ahead], axis=1).reshape(-1, 2)
    curve = np.vstack([curve, curve[0]])
    arc = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(curve, axis=0), axis=1))])
    places = np.linspace(0, arc[-1], max(fewest, math.ceil(arc[-1] / size)), endpoint=False)
    return np.column_stack([np.interp(places, arc, axis) for axis in curve.T])
