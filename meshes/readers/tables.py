"""A mesh from text tables of nodes, cells and boundary nodes."""

import itertools
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ecofem.configs.mesh_schema import TablesMesh
from ecofem.core.arrays import Floats, Ints, format_point
from ecofem.core.errors import InputError
from ecofem.data.text_table import TextTable, read_table

from ..mesh_data import MeshData
from ..simplices import outer_facets, overfull_facet, split_quadrilaterals, turns, varying_axes

# A tetrahedron with its own number and that of its region.
_WIDEST = 6


@dataclass(frozen=True)
class _Layout:
    """One way to read a table: `values` has a row for each node or cell."""

    table: TextTable
    values: Floats
    transposed: bool = False

    def fault(self, wrong: np.ndarray, cause: str) -> InputError:
        """An error at the first entry that is `wrong`. `cause` may hold `{}` for its value."""
        row, column = np.argwhere(wrong)[0]
        cause = cause.format(f"{self.values[row, column]:.15g}")
        if self.transposed:
            return InputError(f"{self.table.path}, column {row + 1}: {cause}")
        return self.table.fault(row, cause)

    def counts_its_rows(self) -> bool:
        first = self.values[:, 0]
        return bool(self.values.shape[1] > 1 and first[0] in (0, 1) and (np.diff(first) == 1).all())

    def columns(self, which: slice | list[int]) -> "_Layout":
        return replace(self, values=self.values[:, which])


def read_tables(spec: TablesMesh) -> MeshData:
    cell_layouts = _layouts(read_table(spec.cells, spec.decimal))
    # The nodes of an interval stand one to a row, so a comma among them may mark decimals.
    try:
        mesh, base = _first_that_fits(spec, read_table(spec.nodes, spec.decimal), cell_layouts)
    except InputError as error:
        if cell_layouts[0].values.shape[1] != 2:
            raise
        try:
            mesh, base = _first_that_fits(spec, read_table(spec.nodes, spec.decimal, True), cell_layouts)
        except InputError:
            raise error from None
    outer = outer_facets(mesh.cells) if spec.boundaries else mesh.cells[:0]
    boundaries, notes = {}, list(mesh.notes)
    for name, path in spec.boundaries.items():
        listed = _listed_nodes(path, spec.decimal, base, len(mesh.points))
        boundaries[name] = outer[listed[outer].all(axis=1)]
        if not len(boundaries[name]):
            raise InputError(
                f"{path}: these nodes make up no part of the mesh's boundary. List every node of each "
                f"outer edge or face, numbered from {base} as in {spec.cells.name}"
            )
        if loose := int(listed.sum()) - len(np.unique(boundaries[name])):
            notes.append(f"{loose} node(s) of {path.name} lie on no outer edge or face of {name!r}.")
    checked = replace(mesh, boundaries=boundaries).checked(str(spec.cells))
    if unused := len(mesh.points) - len(checked.points):
        notes.append(f"{unused} node(s) of {spec.nodes.name} belong to no cell and were left out.")
    return replace(checked, notes=tuple(notes))


def _layouts(table: TextTable) -> list[_Layout]:
    """The table as it stands and transposed, where its shape allows that. The likelier comes first."""
    values = table.matrix()
    both = [_Layout(table, values), _Layout(table, values.T, transposed=True)]
    return [layout for layout in both if layout.values.shape[1] <= _WIDEST] or both[:1]


def _node_layouts(table: TextTable) -> list[_Layout]:
    found = []
    for layout in _layouts(table):
        for header in table.headers():
            names = [name.casefold().split(" ")[0] for name in header]
            if "x" in names and len(names) == layout.values.shape[1] and not layout.transposed:
                return [layout.columns([names.index(axis) for axis in "xyz" if axis in names])]
        found += [layout.columns(slice(1, None)), layout] if layout.counts_its_rows() else [layout]
    return found


def _first_that_fits(spec: TablesMesh, nodes: TextTable, cell_layouts: list[_Layout]) -> tuple[MeshData, int]:
    """Only a tiny table has several layouts. If none fits, the error is that of the likeliest."""
    layouts = list(itertools.product(_node_layouts(nodes), cell_layouts))
    faults = []
    for node_layout, cell_layout in layouts:
        try:
            mesh, base = _join(spec, node_layout, cell_layout)
            if len(layouts) > 1:
                mesh.checked(str(spec.cells))
            return mesh, base
        except InputError as error:
            faults.append(error)
    raise faults[0]


def _join(spec: TablesMesh, nodes: _Layout, cells: _Layout) -> tuple[MeshData, int]:
    """The mesh, and the number of its first node."""
    points = nodes.values
    if points.shape[1] > 3:
        raise InputError(f"{spec.nodes}: a node has 1 to 3 coordinates, but a row has {points.shape[1]} numbers")
    axes = varying_axes(points)
    points = np.ascontiguousarray(points[:, axes] if len(axes) else points)
    corners = points.shape[1] + 1
    if cells.values.shape[1] > corners and cells.counts_its_rows() and not _are_quadrilaterals(points, cells):
        cells = cells.columns(slice(1, None))
    if (broken := np.abs(cells.values - np.round(cells.values)) > 1e-6).any():
        raise cells.fault(broken, "the node number {} is not whole. Are `nodes` and `cells` swapped?")
    width, last = cells.values.shape[1], np.round(cells.values[:, -1])
    regions, notes = {}, []
    # MATLAB's PDE Toolbox and Triangle put the number of a cell's region after its nodes.
    if width == corners + 1 and len(labels := np.unique(last)) <= max(len(last) // 4, len(last) > 1):
        regions = {f"{label:.0f}": np.flatnonzero(last == label) for label in labels}
        notes.append(f"The last number of each cell in {spec.cells.name} was read as its region.")
        cells, width = cells.columns(slice(corners)), corners
    if width != corners and (corners, width) != (3, 4):
        raise InputError(
            f"{spec.cells}: a cell has {width} nodes here, but needs {corners}, since the nodes of "
            f"{spec.nodes.name} vary in {corners - 1} coordinate(s)"
        )
    base = _base(spec, cells, len(points))
    indices = _indices(cells, base, len(points))
    if width != corners:
        turn = turns(points[indices])
        if (crossed := np.abs(np.sign(turn).sum(axis=1, keepdims=True)) < 2).any():
            raise cells.fault(crossed, "these four nodes do not go round a quadrilateral")
        indices = split_quadrilaterals(points, indices)
        notes.append(f"{len(turn)} quadrilateral(s) were each cut into two triangles.")
    mesh = MeshData(points, indices, regions=regions, notes=tuple(notes))
    if (facet := overfull_facet(indices)) is not None:
        mesh.checked(str(spec.cells))
        raise InputError(f"{spec.cells}: cells overlap near {format_point(points[facet].mean(axis=0))}")
    return mesh, base


def _are_quadrilaterals(points: Floats, cells: _Layout) -> bool:
    """In a strip of them the first nodes count the rows, as the numbers of triangles would."""
    if (points.shape[1], cells.values.shape[1]) != (2, 4) or np.ptp(cells.values) >= len(points):
        return False
    turn = turns(points[np.round(cells.values - cells.values.min()).astype(np.int64)])
    return bool((np.abs(np.sign(turn).sum(axis=1)) == 4).all())


def _base(spec: TablesMesh, cells: _Layout, count: int) -> int:
    if spec.numbered_from is not None:
        return spec.numbered_from
    lowest, highest = np.round([cells.values.min(), cells.values.max()])
    if lowest > 0 and highest < count:
        raise InputError(
            f"{spec.cells}: the cells use the nodes {lowest:.0f} to {highest:.0f} of {count}, so they may be "
            "numbered from 0 or from 1. Unless the file is cut off, set `numbered_from`"
        )
    return int(lowest != 0)


def _indices(layout: _Layout, base: int, count: int) -> Ints:
    numbers = np.round(layout.values)
    if (outside := (numbers < base) | (numbers >= base + count)).any():
        raise layout.fault(
            outside, f"the node number {{}} is out of range: the nodes go from {base} to {base + count - 1}"
        )
    return np.ascontiguousarray(numbers, dtype=np.int64) - base


def _listed_nodes(path: Path, decimal: str | None, base: int, count: int) -> np.ndarray:
    """For each node, whether the file lists it, in any arrangement."""
    table = read_table(path, decimal)
    rows = table.ragged()
    lines = [line for line, row in zip(table.lines, rows, strict=True) for _ in row]
    layout = _Layout(replace(table, lines=lines), np.concatenate(rows)[:, None])
    if (broken := np.abs(layout.values - np.round(layout.values)) > 1e-6).any():
        raise layout.fault(broken, "the node number {} is not whole. List numbers, not coordinates")
    return np.bincount(_indices(layout, base, count).ravel(), minlength=count) > 0
