"""Brings a case's tables, rasters, regions and random numbers to the points of a space."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp

from ecofem.configs.data_schema import FieldSpec, RasterSpec, RegionsSpec, TableSpec
from ecofem.core.arrays import Floats, Ints, format_point
from ecofem.core.errors import InputError, canonical, listing, under_key
from ecofem.core.parallel import collective_errors, on_root, reduce
from ecofem.meshes.mesh_data import simplex_sizes
from ecofem.models.model import Model
from ecofem.models.series import TimeSeries
from ecofem.models.symbols import Draw, Expr, Given, Place

from .quadrature import Quadrature
from .sites import EvaluationPoints
from .space import Space
from .stored import StoredField


class Data:
    """The sites of a model on a space. `parameters` is the case's section of that name."""

    def __init__(self, space: Space, model: Model, parameters: Mapping[str, Any], end: float, seed: int) -> None:
        self._space, self._parameters = space, parameters
        self.notes: list[str] = []
        self.series: dict[Expr, TimeSeries] = {}
        for name, given in parameters.items():
            if isinstance(given, TableSpec):
                from ecofem.data.seasons import read_series

                with under_key("parameters", name):
                    self.series[sp.Symbol(name)] = on_root(space.comm, partial(read_series, given, end))
        self.values: dict[Expr, Any] = {**model.values, **self.series}
        self.stored: dict[Expr, StoredField] = {}
        for name, given in parameters.items():
            if isinstance(given, FieldSpec):
                with under_key("parameters", name):
                    self.stored[Given(name, real=True)] = StoredField(space, given.field, given.name or name, end)
        draws = set().union(*(species.initial.atoms(Draw) for species in model.species))
        maps = self._maps(None) | {draw: _draw(draw, seed, space.nodes.labels) for draw in draws}
        self.at_nodes = EvaluationPoints(space.comm, space.nodes.points, self.values, maps)

    @cached_property
    def in_cells(self) -> EvaluationPoints:
        return self.at(self._space.quadrature)

    def at(self, quadrature: Quadrature) -> EvaluationPoints:
        return EvaluationPoints(self._space.comm, quadrature.points(), self.values, self._maps(quadrature))

    def _maps(self, quadrature: Quadrature | None) -> dict[Expr, Floats]:
        maps = {}
        for name, given in self._parameters.items():
            if not isinstance(given, RasterSpec | RegionsSpec):
                continue
            with under_key("parameters", name):
                if not self._space.dimension:
                    raise InputError("a map needs a habitat, but the mesh is a point")
                if isinstance(given, RasterSpec):
                    values = self._raster(name, given, quadrature)
                elif quadrature:
                    values = np.tile(self._by_cell(given), quadrature.shape[0])
                else:
                    values = self._mean_of_cells(self._by_cell(given))
            maps[Place(name, real=True)] = values
        return maps

    def _raster(self, name: str, given: RasterSpec, quadrature: Quadrature | None) -> Floats:
        from ecofem.data.raster import sample_raster

        space = self._space
        with collective_errors(space.comm):
            points = quadrature.points() if quadrature else space.nodes.points
            values, filled = sample_raster(given.raster, points, space.habitat.projection)
        if not quadrature and (count := reduce(space.comm, filled.sum())):
            self.notes.append(
                f"The raster of {name} has no data at {count:,.0f} of {space.nodes.total:,} nodes; "
                "they take the nearest data."
            )
        return values

    def _by_cell(self, given: RegionsSpec) -> Floats:
        habitat = self._space.habitat
        values = np.full(habitat.own_cells, np.nan if given.default is None else given.default)
        for name, value in given.regions.items():
            values[habitat.regions[canonical(name, habitat.regions, "region")]] = value
        with collective_errors(habitat.comm):
            if (bare := np.isnan(values)).any():
                raise InputError(
                    f"the cell at {format_point(habitat.corners()[bare.argmax()].mean(axis=0))} is in none of these "
                    f"regions. The mesh has {listing(habitat.regions)}; name them all, or add the key 'default'"
                )
        return values

    def _mean_of_cells(self, values: Floats) -> Floats:
        """At each node, the mean over its cells, weighted by their size."""
        nodes, dofmap = self._space.nodes, self._space.V.dofmap.list[: len(values)]
        sizes = simplex_sizes(self._space.habitat.corners())
        total, size = (
            nodes.summed(np.bincount(dofmap.ravel(), np.repeat(weight, dofmap.shape[1]), len(nodes.of_dof)))
            for weight in (sizes * values, sizes)
        )
        return total / size


def _draw(draw: Expr, seed: int, labels: Ints) -> Floats:
    """Random numbers that depend on the seed, the stream and each node's label alone."""
    kind, stream = draw.name[1:].split(":")

    def uniform(part: int) -> Floats:
        # SplitMix64 (Steele, Lea and Flood, 2014), read at the label's place in its sequence.
        start = np.random.SeedSequence([seed, int(stream), part]).generate_state(1, np.uint64)
        z = start + labels.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            z = (z ^ (z >> np.uint64(shift))) * np.uint64(factor)
        return np.asarray((((z ^ (z >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52)

    return uniform(0) if kind == "uniform" else np.sqrt(-2 * np.log(uniform(0))) * np.cos(2 * np.pi * uniform(1))
