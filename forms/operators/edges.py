"""Drift at lumped degree 1, as a flux along each edge. Arrays have an entry for each end of each edge."""

import numpy as np
import sympy as sp

from ecofem.core.arrays import Floats
from ecofem.models.symbols import Expr, Place, T

from ..data import Data
from ..space import Space
from ..sparse import Pattern, Sparse

# From this Péclet number on, drift dominates at a node, and none of its edges keeps a wrong sign.
_DOMINANT = 2.0


class EdgeFlows:
    """The flow along each edge, from its row's node to its column's, for a unit density."""

    def __init__(self, space: Space, data: Data, velocity: tuple[Expr, ...], key: tuple[str, ...]) -> None:
        self._space, self._data, self._velocity, self._key = space, data, velocity, key
        self._terms = [_separated(component) for component in velocity]
        self._steady: dict[tuple[int, Expr], Floats] = {}

    def at(self, t: float) -> Floats:
        space, sites = self._space, self._data.at_nodes
        pattern = space.pattern
        flow = np.zeros(len(pattern.columns))
        for axis, component in enumerate(self._velocity):
            if space.habitat.grid:
                v = pattern.halo.extended(sites.require(sites.evaluate(component, t), self._key, t))
                flow += space.edge_moments[axis] * (v[pattern.rows] + v[pattern.columns]) / 2
                continue
            for shape, factor in self._terms[axis].items():
                # The factor is the same at all nodes, and a rank may have none.
                values = sites.require(sites.evaluate(factor, t), self._key, t)
                flow += self._of_shape(axis, shape, t) * values[:1].sum()
        return flow

    def _of_shape(self, axis: int, shape: Expr, t: float) -> Floats:
        """The flows of each cell's mean velocity. Their sum at a node is the weak divergence there."""
        if shape == 1:
            return self._space.edge_moments[axis]
        if (axis, shape) in self._steady:
            return self._steady[axis, shape]
        sites, quadrature = self._data.in_cells, self._space.quadrature
        values = sites.require(sites.evaluate(shape, t), self._key, t).reshape(quadrature.shape)
        means = quadrature.rule[1] / quadrature.rule[1].sum() @ values
        flow: Floats = self._space.conductances(means) * self._space.edge_extents[axis]
        if not shape.has(T):
            self._steady[axis, shape] = flow
        return flow


def _separated(expr: Expr) -> dict[Expr, Expr]:
    """`expr` as a sum of shapes times factors that do not vary in place. Most such shapes do not vary in time."""
    if not expr.has(Place):
        return {sp.S.One: expr} if expr != 0 else {}
    if not expr.has(T):
        return {expr: sp.S.One}
    terms: dict[Expr, Expr] = {}
    moving = sp.S.Zero
    for term in sp.Add.make_args(expr):
        factor, rest = term.as_independent(Place, as_Add=False)
        for shape, inner in (_separated(rest) if rest.is_Add else {rest: sp.S.One}).items():
            if shape.has(T):
                moving += factor * inner * shape
            else:
                terms[shape] = terms.get(shape, sp.S.Zero) + factor * inner
    return terms | ({moving: sp.S.One} if moving != 0 else {})


def exchange(pattern: Pattern, conductance: Floats, flow: Floats) -> Floats:
    """What multiplies the difference between an edge's ends, in the flux that it carries besides the upwind one.

    With a positive conductance this is Scharfetter and Gummel's flux: central where diffusion dominates, and upwind
    where drift does. A negative conductance is part of the right diffusion, so it stays, with a central flux. It
    fades as the square of the Péclet number at the edge's ends, which keeps order 2 and leaves upwinding in the end.
    """
    speed, positive = np.abs(flow), np.maximum(conductance, 0) + 0.0
    with np.errstate(all="ignore"):
        peclet = speed / positive
        found = np.where(peclet > 1e-14, speed / np.expm1(peclet), positive)
    wrong = np.flatnonzero(conductance < 0)
    if pattern.nodes.comm.allreduce(len(wrong)):
        drift, diffusion = pattern.row_sums(speed), _DOMINANT * pattern.row_sums(np.abs(conductance))
        share = pattern.halo.extended(np.divide(drift, diffusion, out=np.ones_like(drift), where=drift < diffusion))
        faded = np.maximum(share[pattern.rows[wrong]], share[pattern.columns[wrong]]) ** 2
        found[wrong] = (1 - faded) * (conductance[wrong] - speed[wrong] / 2)
    return found


def flux_matrix(pattern: Pattern, exchanged: Floats, flow: Floats, transposed: bool) -> Sparse:
    """The matrix of the upwind flux and the exchange. What leaves one node enters another."""
    leaving, entering = exchanged + np.maximum(flow, 0), exchanged - np.minimum(flow, 0)
    return Sparse(pattern.row_sums(leaving), -(leaving if transposed else entering))
