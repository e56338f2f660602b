"""A finite-element space on a habitat, and the assembly of weak forms on its nodes."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import dolfinx
import numpy as np

from ecofem.core.arrays import Floats, Ints
from ecofem.core.parallel import reduce
from ecofem.meshes.habitat import Habitat
from ecofem.meshes.mesh_data import simplex_sizes

from . import weak_forms
from .elements import element, linear_cells, lumping_rule
from .exchange import Exchange
from .jit import compile_form
from .nodes import dof_points, number_nodes, single_node
from .quadrature import Quadrature
from .sparse import Pattern, Sparse, pattern_of

# An entry this small beside the diagonal is round-off. One of the wrong sign would seed negative densities, so it
# counts as round-off sooner.
_ROUND_OFF, _WRONG_ROUND_OFF = 1e-13, 1e-11


class Space:
    """The nodes of a habitat and their `weights`, which integrate a field. A well-mixed habitat has one node."""

    def __init__(self, habitat: Habitat, degree: int = 1, lumped: bool = True) -> None:
        self.habitat, self.comm, self.dimension = habitat, habitat.comm, habitat.dimension
        self.degree, self.lumped = (degree, lumped) if self.dimension else (1, True)
        if self.dimension:
            self.nodes = number_nodes(habitat, self.V)
            self.weights = self.vector(weak_forms.load(self.V, 1, self.nodal_measure("dx")))
        else:
            self.nodes = single_node(self.comm)
            self.weights = np.ones(self.nodes.count)
        self.measure = reduce(self.comm, self.weights.sum())

    @cached_property
    def V(self) -> Any:
        return dolfinx.fem.functionspace(self.habitat.mesh, element(self.dimension, self.degree, self.lumped))

    def linear_mesh(self) -> tuple[Floats, Ints]:
        """The points of this rank's labels, and its cells in labels, of positive orientation. Degree 2 is cut up."""
        nodes, dimension = self.nodes, self.dimension
        points = np.zeros((dimension, len(nodes.label_share)))
        if not dimension:
            return points.T, nodes.dof_labels[:, None]
        owned = self.V.dofmap.index_map.size_local
        to_labels = Exchange(self.comm, points.shape[1], nodes.dof_labels[:owned])
        places = dof_points(self.habitat, self.V)
        for axis, coordinates in enumerate(places[:owned].T):
            to_labels.give(coordinates, points[axis])
        pieces = linear_cells(dimension, self.degree, self.lumped)
        cells = self.V.dofmap.list[: self.habitat.own_cells][:, pieces].reshape(-1, dimension + 1)
        for part in np.array_split(cells, len(cells) // 50_000 + 1):  # a part at a time keeps the memory low
            turned = np.linalg.det(places[part[:, 1:]] - places[part[:, :1]]) < 0
            part[turned, :2] = part[turned, 1::-1]
        return points.T, nodes.dof_labels[cells]

    @property
    def lumped_p1(self) -> bool:
        return self.lumped and self.degree == 1

    @cached_property
    def quadrature(self) -> Quadrature:
        return Quadrature(self.habitat, self.V, self.nodes, 2 * self.degree + 1)

    @cached_property
    def dx(self) -> Any:
        """Exact integration."""
        return weak_forms.measure("dx", self.habitat.mesh)

    def ds(self, facets: Ints) -> Any:
        """Integration over `facets`, lumped as the mass is."""
        tags = dolfinx.mesh.meshtags(self.habitat.mesh, self.dimension - 1, np.sort(facets), 1)
        return self.nodal_measure("ds", subdomain_data=tags)(1)

    def nodes_on(self, facets: Ints) -> Ints:
        """This rank's nodes that lie on the `facets` of any rank."""
        marks = np.zeros(len(self.nodes.of_dof))
        marks[dolfinx.fem.locate_dofs_topological(self.V, self.dimension - 1, facets)] = 1
        return np.flatnonzero(self.nodes.summed(marks))

    def nodal_measure(self, kind: str, **options: Any) -> Any:
        """`dx` or `ds`, with the nodes as its points if mass is lumped."""
        dimension = self.dimension - (kind == "ds")
        rule = lumping_rule(dimension, self.degree, bool(self.habitat.grid)) if self.lumped and dimension else None
        return weak_forms.measure(kind, self.habitat.mesh, rule, **options)

    def diffusion_form(self, coefficient: Any, dx: Any) -> Any:
        on_box = self.lumped_p1 and self.habitat.grid and self.dimension == 3
        return (weak_forms.box_diffusion if on_box else weak_forms.diffusion)(self.V, coefficient, dx)

    def function(self, values: Floats | None = None, into: Any = None) -> Any:
        """A DOLFINx function with the nodal `values`."""
        function = dolfinx.fem.Function(self.V) if into is None else into
        if values is not None:
            self.nodes.to_dofs.fetch(values, function.x.array)
        return function

    def vector(self, form: Any) -> Floats:
        return self.vector_assembler(form)()

    def vector_assembler(self, form: Any) -> Callable[[], Floats]:
        compiled = compile_form(form, self.comm)
        return lambda: self.nodes.summed(dolfinx.fem.assemble_vector(compiled).array)

    def matrix(self, form: Any) -> Sparse:
        return self.matrix_assembler(form)()

    def matrix_assembler(self, form: Any, whole: bool = False) -> Callable[[], Sparse]:
        """A function that assembles `form` with the values that its coefficients have when it is called.

        The matrix has the entries of `pattern`, or those of `whole_pattern`.
        """
        compiled, (pattern, kept) = compile_form(form, self.comm), self._whole if whole else self._structure[:2]
        # The pattern of cells holds that of any form, also of one on facets.
        local = dolfinx.fem.create_matrix(self._laplace_form)

        def assemble() -> Sparse:
            local.data[:] = 0
            dolfinx.fem.assemble_matrix(local, compiled)
            return pattern.merged(local.data[kept])

        return assemble

    @property
    def pattern(self) -> Pattern:
        return self._structure[0]

    @property
    def whole_pattern(self) -> Pattern:
        """Every pair of nodes in a cell. `pattern` leaves out the edges that carry no diffusion."""
        return self._whole[0]

    @cached_property
    def _whole(self) -> tuple[Pattern, Any]:
        local, rows = self._local_stiffness()
        kept = local.indices < len(self.nodes.of_dof)
        return pattern_of(self.nodes, rows[kept], local.indices[kept]), kept

    @property
    def stiffness(self) -> Sparse:
        """The matrix of unit diffusion."""
        return self._structure[2]

    def cleaned(self, diffusion: Sparse) -> Sparse:
        """A matrix of diffusion without the round-off on edges whose cells cancel each other."""
        return self._cleaned(self.pattern, diffusion)

    def _cleaned(self, pattern: Pattern, diffusion: Sparse) -> Sparse:
        if not self.lumped_p1 or self.habitat.grid:
            return diffusion
        diagonal, off = pattern.halo.extended(diffusion.diagonal), diffusion.off
        size = np.minimum(diagonal[pattern.rows], diagonal[pattern.columns])
        off = np.where((off < -_ROUND_OFF * size) | (off > _WRONG_ROUND_OFF * size), off, 0.0)
        return Sparse(-pattern.row_sums(off), off)

    @cached_property
    def mass_matrix(self) -> Sparse:
        """The matrix of consistent mass."""
        return self.matrix(weak_forms.mass(self.V, 1, self.dx))

    @cached_property
    def scaling(self) -> Floats:
        """The diagonal of the mass matrix. Rows of the discrete equations are kept divided by it."""
        return self.weights if self.lumped else self.mass_matrix.diagonal

    @cached_property
    def edge_moments(self) -> list[Floats]:
        """For each axis and each entry off the diagonal, the edge's extent times its weight in `stiffness`."""
        if not self.habitat.grid:
            return [-self.stiffness.off * extent for extent in self.edge_extents]
        local, rows = self._local_stiffness()
        pattern, kept, _ = self._structure
        points = dof_points(self.habitat, self.V)
        # Before the merge, the two ends of a periodic axis are still apart.
        extents = points[local.indices[kept]] - points[rows[kept]]
        return [pattern.merged(-local.data[kept] * extent).off for extent in extents.T]

    @cached_property
    def edge_extents(self) -> list[Floats]:
        """For each axis and each entry off the diagonal, how far the column's node lies beyond the row's.

        It does not hold across the ends of a periodic axis.
        """
        pattern = self.pattern
        return [pattern.halo.extended(axis)[pattern.columns] - axis[pattern.rows] for axis in self.nodes.points.T]

    def conductances(self, in_cells: Floats) -> Floats:
        """At degree 1, minus the entries off the diagonal of the stiffness matrix with a coefficient for each cell."""
        return -self.pattern.merged(self._from_cells @ in_cells).off

    @cached_property
    def _from_cells(self) -> Any:
        """What each cell adds to each local entry. A product with it is many times faster than an assembly."""
        from scipy.sparse import coo_array

        (local, rows), kept = self._local_stiffness(), self._structure[1]
        cells, keys, values = self._cell_entries(np.arange(self.habitat.own_cells))
        places = np.searchsorted(self._keys(rows[kept], local.indices[kept]), keys)
        return coo_array((values, (places, cells)), (kept.sum(), self.habitat.own_cells)).tocsr()

    def _keys(self, rows: Ints, columns: Ints) -> Ints:
        """One number for each local entry, which grows in the order of the entries."""
        return rows.astype(np.int64) * len(self.nodes.of_dof) + columns

    def _cell_entries(self, cells: Ints) -> tuple[Ints, Ints, Floats]:
        """At degree 1, what `cells` add to the stiffness matrix off its diagonal: the cell, the key and the value."""
        corners, dofs = self.habitat.corners()[cells], self.V.dofmap.list[cells]
        gradients = np.linalg.inv(corners[:, 1:] - corners[:, :1])
        gradients = np.concatenate([-gradients.sum(axis=2, keepdims=True), gradients], axis=2)
        matrices = simplex_sizes(corners)[:, None, None] * (gradients.mT @ gradients)
        a, b = np.nonzero(1 - np.eye(self.dimension + 1))
        values = matrices[:, a, b]
        seen = np.abs(values) > _ROUND_OFF * np.minimum(matrices[:, a, a], matrices[:, b, b])
        return cells[np.nonzero(seen)[0]], self._keys(dofs[:, a], dofs[:, b])[seen], values[seen]

    @cached_property
    def _laplace_form(self) -> Any:
        return compile_form(self.diffusion_form(1, self.dx), self.comm)

    def _local_stiffness(self) -> tuple[Any, Ints]:
        """This rank's cells' part of the matrix, and the row of each entry."""
        local = dolfinx.fem.assemble_matrix(self._laplace_form)
        return local, np.repeat(np.arange(len(local.indptr) - 1, dtype=np.int32), np.diff(local.indptr))

    @cached_property
    def _structure(self) -> tuple[Pattern, Any, Sparse]:
        """The pattern, the local entries that it keeps, and the stiffness matrix."""
        local, rows = self._local_stiffness()
        # DOLFINx also lists entries that only other ranks' cells touch.
        kept = local.indices < len(self.nodes.of_dof)
        if self.lumped_p1 and len(rows):
            kept = self._carrying(local, rows, kept)
        values, rows, columns = local.data[kept], rows[kept], local.indices[kept]
        del local
        pattern = pattern_of(self.nodes, rows, columns)
        return pattern, kept, self._cleaned(pattern, pattern.merged(values))

    def _carrying(self, local: Any, rows: Ints, listed: Any) -> Any:
        """Which of the `listed` entries a lumped matrix needs. An edge opposite right angles carries nothing."""
        on_diagonal = rows == local.indices
        diagonal = local.data[on_diagonal]
        size = diagonal[rows]
        if not self.habitat.grid:
            size = np.maximum(size, diagonal.take(local.indices, mode="clip"))
        small = listed & ~on_diagonal & (np.abs(local.data) <= _ROUND_OFF * size)
        if not self.habitat.grid and small.any():
            # The cells of an edge may also cancel each other, as on a ring. They do not once the coefficient varies.
            ends = np.bincount(rows[small], minlength=len(diagonal)) > 0
            cells = np.flatnonzero(ends[self.V.dofmap.list[: self.habitat.own_cells]].sum(axis=1) > 1)
            small[small] = ~np.isin(self._keys(rows[small], local.indices[small]), self._cell_entries(cells)[1])
        return listed & ~small
