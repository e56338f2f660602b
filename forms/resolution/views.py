"""Each expression of a model that holds a coordinate, with the way in which the run samples and integrates it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ecofem.core.parallel import reduce
from ecofem.models.symbols import COORDINATES, Draw, Expr, maps_as_fields

from ..boundary import BoundaryPart
from ..elements import Rule, element, gauss_rule, lumping_rule
from ..sites import EvaluationPoints
from ..system import System
from .cover import Cover
from .integrand import Integrand


class View:
    """The habitat's cells, or a `part` of its boundary, as seen at the nodes or `in_cells` by quadrature.

    Views of the same cells share their `covers`. Nothing is built before it is needed.
    """

    def __init__(self, system: System, covers: dict[Any, Cover], in_cells: bool, part: BoundaryPart | None) -> None:
        self._space, self._data, self._covers = system.space, system.data, covers
        self.in_cells, self.part, self.everywhere = in_cells, part, system.data.at_nodes
        self.dimension = system.space.dimension - (part is not None)

    @property
    def sites(self) -> EvaluationPoints:
        return self.part.sites if self.part else self._data.in_cells if self.in_cells else self._data.at_nodes

    @cached_property
    def rule(self) -> Rule:
        """The quadrature that the run amounts to in each cell or facet."""
        space = self._space
        if self.in_cells:
            return space.quadrature.rule
        if space.lumped:
            return lumping_rule(self.dimension, space.degree, bool(space.habitat.grid))
        lagrange = element(self.dimension, space.degree, False).basix_element
        points, weights = gauss_rule(self.dimension, space.degree)
        return lagrange.points, weights @ lagrange.tabulate(0, points)[0, :, :, 0]

    def total(self, expr: Expr, t: float) -> float:
        """The integral that the run takes."""
        if self.part:
            return self.part.total(expr, t)
        weights = self._space.quadrature.weights if self.in_cells else self._space.weights
        return float(reduce(self._space.comm, weights @ self.sites.evaluate(expr, t)))

    def integrand(self, expr: Expr) -> Integrand:
        return Integrand(expr, self._cover, self._data.values)

    @property
    def spacing(self) -> float:
        """About the length of a cell's edge."""
        return float((self._cover.measure / self._cover.counts.sum()) ** (1 / self.dimension))

    @property
    def _cover(self) -> Cover:
        if self.part not in self._covers:
            maps = {
                symbol: values
                for symbol, values in self.everywhere.maps.items()
                if not (isinstance(symbol, Draw) or callable(values))
            }
            self._covers[self.part] = Cover(self._space, maps, self.part.facets if self.part else None)
        return self._covers[self.part]


@dataclass(frozen=True)
class Datum:
    """An expression under its `key` in the case, which counts from time 0 to `end`.

    It `is_added` if the integral of its terms without densities goes into a species' total.
    """

    key: str
    expr: Expr
    view: View
    end: float
    is_added: bool


def data_of(system: System, end: float, projected: bool) -> Iterator[Datum]:
    axes, covers = COORDINATES[: system.space.dimension], dict[Any, Cover]()
    nodes, cells = (View(system, covers, in_cells, None) for in_cells in (False, True))
    kinetics = nodes if system.space.lumped else cells
    for species, boundary in zip(system.model.species, system.boundaries, strict=True):
        key = f"species.{species.name}"
        data = [
            Datum(f"{key}.initial", species.initial, cells if projected else nodes, 0.0, True),
            Datum(f"{key}.source", species.source, kinetics, end, True),
            Datum(f"{key}.reaction", species.reaction, kinetics, end, True),
            Datum(f"{key}.diffusion", species.diffusion, nodes, end, False),
            *(Datum(f"{key}.velocity", component, nodes, end, False) for component in species.velocity),
        ]
        for part in boundary.parts:
            view, condition = View(system, covers, False, part), part.condition
            for expr, is_added in ((condition.flux, True), (condition.rate, False), (condition.value, False)):
                if expr is not None:
                    data.append(Datum(".".join(part.key), expr, view, end, is_added))
        yield from (replace(datum, expr=maps_as_fields(datum.expr)) for datum in data if axes and datum.expr.has(*axes))
