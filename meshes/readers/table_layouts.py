"""The ways in which a table of nodes or of cells can be read."""

from dataclasses import dataclass, replace

import numpy as np

from ecofem.core.arrays import Floats, Ints, unique_rows
from ecofem.core.errors import InputError
from ecofem.data.text_table import TextTable

from ..simplices import facets_of, overfull_facet, places_of
from .node_columns import names_a_cell, node_columns

# A tetrahedron with its own number and that of its region.
_WIDEST = 6


@dataclass(frozen=True)
class Layout:
    """One way to read a table: `values` has a row for each node or cell.

    `numbers` are the nodes' own, where they do not simply count them. `in_degrees` is what the header says.
    """

    table: TextTable
    values: Floats
    transposed: bool = False
    numbers: Ints | None = None
    in_degrees: bool = False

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

    def headers(self) -> list[list[str]]:
        """The lines above that name the columns, each with one name for each column of numbers."""
        width, table = self.values.shape[1], self.table
        headers = [] if self.transposed else table.headers()
        if _whole_and_distinct(self.values[:, 0]):  # R's row names have no header
            headers = [["", *header] if len(header) == width - 1 else header for header in headers]
        # Remarks may follow the numbers. Between blanks, only the count of its words tells a header from a title.
        if table.separator is None:
            headers = [header for header in headers if len(header) in (width, len(table.rows[0].split()))]
        return [[*header, *["other"] * width][:width] for header in headers if len(header) >= min(width, 2)]

    def columns(self, which: slice | list[int]) -> "Layout":
        return replace(self, values=self.values[:, which])


def _layouts(table: TextTable) -> list[Layout]:
    """The table as it stands and transposed, where its shape allows that. The likelier comes first."""
    values = table.matrix()
    both = [Layout(table, values), Layout(table, values.T, transposed=True)]
    return [layout for layout in both if layout.values.shape[1] <= _WIDEST] or both[:1]


def cell_layouts(table: TextTable) -> list[Layout]:
    """The nodes of the cells, without a column that the header names as their own numbers."""
    found = _layouts(table)
    columns = list(range(found[0].values.shape[1]))
    for header in found[0].headers() if len(columns) > 2 else []:
        own = [column for column in columns if names_a_cell(header[column])]
        if len(own) == 1 and len(np.unique(found[0].values[:, own])) == len(found[0].values):
            return [found[0].columns([column for column in columns if column not in own])]
    return found


def node_layouts(table: TextTable, cells: Layout) -> list[Layout]:
    """The coordinates, with x first. Nodes that are numbered 1, 2, 3 in another order are sorted."""
    found = []
    for layout in _layouts(table):
        if named := [columns for header in layout.headers() if (columns := node_columns(header))]:
            columns = max(reversed(named), key=lambda columns: len(columns.known))
            others = [column for column in range(layout.values.shape[1]) if column not in columns.known]
            third = others[-1] if columns.third is None and others and are_tetrahedra(cells) else columns.third
            axes = columns.axes + ([third] if third is not None and cells.values.shape[1] > 2 else [])
            layout = replace(layout, in_degrees=columns.in_degrees)
            if columns.number is None or not np.ptp(layout.values[:, columns.number]):
                return [layout.columns(axes)]
            return [_numbered(layout, columns.number).columns(axes)]
        first, width = layout.values[:, 0], layout.values.shape[1]
        if layout.counts_its_rows() or (
            width > 2 and _whole_and_distinct(first) and np.isin(cells.values[:, 1:2], first).all()
        ):
            found.append(_numbered(layout, 0).columns(slice(1, None)))
        found.append(layout)
    return found


def _whole_and_distinct(column: Floats) -> bool:
    return bool((column == np.round(column)).all() and len(np.unique(column)) == len(column))


def _numbered(layout: Layout, column: int) -> Layout:
    own = layout.columns([column])
    if (broken := (own.values != np.round(own.values)) | (np.abs(own.values) > 2**53)).any():
        raise own.fault(broken, "the node number {} is not whole")
    numbers = own.values[:, 0].astype(np.int64)
    if (again := places_of(numbers, numbers) != np.arange(len(numbers))).any():
        raise own.fault(again[:, None], "the node {} is listed twice")
    if numbers.min() in (0, 1) and np.ptp(numbers) == len(numbers) - 1:
        return replace(layout, values=layout.values[np.argsort(numbers)])
    return replace(layout, numbers=numbers)


def end_in_regions(cells: Floats | Ints) -> bool:
    """MATLAB's PDE Toolbox and Triangle put the number of a cell's region after its nodes."""
    return len(np.unique(np.round(cells[:, -1]))) <= max(len(cells) // 4, len(cells) > 1)


def are_tetrahedra(cells: Layout) -> bool:
    """Four numbers may also be a quadrilateral, or a triangle with its own number or that of its region."""
    start = int(cells.values.shape[1] > 4 and cells.counts_its_rows())
    rows = np.round(np.clip(cells.values[:, start : start + 4], -1e15, 1e15)).astype(np.int64)
    if rows.shape[1] < 4:
        return False
    if (np.diff(np.sort(rows, axis=1), axis=1) == 0).any() and (cells.counts_its_rows() or end_in_regions(rows)):
        return False
    faces = unique_rows(facets_of(rows))[1]
    if len(rows) > 1 and (np.bincount(faces)[faces] > 1).reshape(-1, 4).any(axis=1).mean() < 0.5:
        return False
    # A fan of tetrahedra looks like triangles in one region, but its tip is a further node.
    triangles, last = rows[:, :3], rows[:, 3]
    tip = ~np.isin(last, triangles) & (last >= triangles.min(initial=1)) & (last <= triangles.max() + len(set(last)))
    return bool(tip.any() or not end_in_regions(rows) or overfull_facet(triangles) is not None)
