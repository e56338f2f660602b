"""From the elements of a mesh file, of any order and in any groups, to a mesh of straight simplices."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np

from ecofem.core.arrays import Floats, Ints, format_point, unique_rows
from ecofem.core.errors import InputError

from ..mesh_data import MeshData
from ..placing import Placing
from ..simplices import overfull_facet, split_quadrilaterals, varying_axes
from .plane_view import with_depths

type Lattice = tuple[tuple[int, ...], ...]

_DIMENSIONS = {"point": 0, "line": 1, "triangle": 2, "quadrilateral": 2, "polygon": 2, "tetrahedron": 3}
_MISSING_CELLS = (
    "If the cells inside are missing, add a Physical {}: once there is a physical group, gmsh saves nothing outside "
    "the groups"
)


@dataclass(frozen=True)
class Block:
    """Elements of one kind, each a row of `nodes`. `groups` holds the rows that bear each name.

    `lattice` places an element's nodes on its reference cell, in steps of one over its order.
    """

    shape: str
    lattice: Lattice
    nodes: Ints
    groups: dict[str, Ints] = field(default_factory=dict)

    @property
    def dimension(self) -> int:
        return _DIMENSIONS.get(self.shape, 3)

    @property
    def order(self) -> int:
        return max(itertools.chain(*self.lattice), default=1)


@dataclass(frozen=True)
class Elements:
    """What a reader finds in a file. `depths` are those of the nodes of a plane mesh; `crs` is its stated system."""

    points: Floats
    blocks: list[Block]
    notes: list[str] = field(default_factory=list)
    depths: Floats | None = None
    crs: str | None = None

    @cached_property
    def tops(self) -> list[Block]:
        """The blocks of the highest dimension."""
        dimension = max((block.dimension for block in self.blocks if len(block.nodes)), default=0)
        return [block for block in self.blocks if len(block.nodes) and block.dimension == dimension > 0]

    @cached_property
    def used(self) -> Ints:
        """The nodes of those blocks."""
        used = np.zeros(len(self.points), dtype=bool)
        for block in self.tops:
            used[block.nodes] = True
        return np.flatnonzero(used)


def simplex_mesh(elements: Elements, placing: Placing) -> MeshData:
    """The elements of the highest dimension are the cells, and those of the next may name boundaries."""
    source, tops, notes = str(placing.path), elements.tops, list(elements.notes)
    if not tops:
        raise InputError(f"{source}: the mesh has no cells")
    blocks, dimension = [block for block in elements.blocks if len(block.nodes)], tops[0].dimension
    _refuse_unusable(elements.points, blocks, source)
    points, depths = _flattened(elements, source, notes)
    # Cells are cut in the plane, where those across the antimeridian have their true shape.
    points, projection = placing.laid(points, elements.used, notes)
    if quads := sum(len(block.nodes) for block in tops if block.shape == "quadrilateral"):
        notes.append(f"{quads} quadrilateral(s) were cut into triangles.")
    if (order := max(block.order for block in tops)) > 1:
        notes.append(
            f"The cells of order {order} were split at their further nodes into straight cells. "
            "A curved boundary now runs straight between those nodes."
        )
    if polygons := sum(len(block.nodes) for block in tops if block.shape == "polygon"):
        notes.append(f"{polygons} polygon(s) were cut into triangles from their centres.")
    values, tops = _with_centres(points if depths is None else np.column_stack([points, depths]), tops)
    points, depths = np.ascontiguousarray(values[:, :dimension]), None if depths is None else values[:, -1]
    cells, regions = _without_repeats(*_joined(points, tops, dimension))
    named = [block for block in blocks if block.dimension == dimension - 1 and block.groups]
    facets, groups = _joined(points, [block for block in named if block.shape != "quadrilateral"], dimension - 1)
    boundaries = {name: facets[rows] for name, rows in groups.items()}
    mesh = MeshData(points, cells, boundaries, regions, projection, tuple(notes))
    remedy = _MISSING_CELLS.format("Volume") if elements.depths is None else ""
    mesh = with_depths(mesh, depths, source, remedy).checked(source)
    if (facet := overfull_facet(mesh.cells)) is not None:
        raise InputError(f"{source}: cells overlap near {format_point(mesh.points[facet].mean(axis=0))}")
    return mesh


def _refuse_unusable(points: Floats, blocks: Sequence[Block], source: str) -> None:
    for block in blocks:
        if block.shape not in _DIMENSIONS:
            raise InputError(
                f"{source}: cells of the shape {block.shape!r} are not read. Mesh it with triangles or "
                "tetrahedra (in gmsh, without `Recombine`)"
            )
        if (outside := (block.nodes < 0) | (block.nodes >= len(points))).any():
            raise InputError(
                f"{source}: the node number {block.nodes[outside][0]} is out of range: the file has {len(points)} nodes"
            )


def _flattened(elements: Elements, source: str, notes: list[str]) -> tuple[Floats, Floats | None]:
    """The points with as many coordinates as the cells have dimensions, and the depths of those of a surface."""
    points, dimension = elements.points, elements.tops[0].dimension
    if not np.isfinite(points[elements.used]).all():
        raise InputError(f"{source}: a node's coordinate is not finite")
    axes = varying_axes(points[elements.used]).tolist()
    if dimension == 1 and len(axes) > 1:
        raise InputError(
            f"{source}: the cells are 1-D, but their nodes vary in {len(axes)} coordinates; "
            f"curved or tilted lines are not supported. {_MISSING_CELLS.format('Surface')}"
        )
    if points.shape[1] < dimension:
        raise InputError(f"{source}: the cells are {dimension}-D, but a node has {points.shape[1]} coordinates")
    if len(axes) < dimension or axes[:dimension] == list(range(dimension)):
        depths = points[:, 2] if (dimension, points.shape[1]) == (2, 3) else elements.depths
        return np.ascontiguousarray(points[:, :dimension]), depths
    old, new = (", ".join("xyz"[axis] for axis in which) for which in (axes, range(dimension)))
    notes.append(f"The file's {old} became the habitat's {new}.")
    return np.ascontiguousarray(points[:, axes]), None


def _with_centres(points: Floats, blocks: Sequence[Block]) -> tuple[Floats, list[Block]]:
    """Give each quadrilateral of eight nodes a ninth where its own map puts it, and cut polygons from their centre."""
    completed = []
    for block in blocks:
        centres, count = len(points) + np.arange(len(block.nodes)), block.nodes.shape[1]
        if block.shape == "quadrilateral" and count == 8:
            weights = np.array([0.5 if 1 in place else -0.25 for place in block.lattice])
            points = np.vstack([points, weights @ points[block.nodes]])
            block = replace(block, lattice=(*block.lattice, (1, 1)), nodes=np.column_stack([block.nodes, centres]))
        elif block.shape == "polygon":
            points = np.vstack([points, points[block.nodes].mean(axis=1)])
            fans = np.column_stack([block.nodes.ravel(), np.roll(block.nodes, -1, 1).ravel(), centres.repeat(count)])
            groups = {name: (count * rows[:, None] + np.arange(count)).ravel() for name, rows in block.groups.items()}
            block = Block("triangle", ((0, 0), (1, 0), (0, 1)), fans, groups)
        completed.append(block)
    return points, completed


@cache
def _pieces(shape: str, lattice: Lattice) -> list[list[int]]:
    """The straight cells that tile an element. One that lacks its inner nodes gives only its corners."""
    dimension, order = _DIMENSIONS[shape], max(itertools.chain(*lattice), default=1)
    if shape == "quadrilateral":
        places, paths, corners = lattice, [np.array([(0, 0), (1, 0), (1, 1), (0, 1)])], 4
    else:
        # In sums of its coordinates the simplex is one of Kuhn's, which smaller ones of the same kind tile.
        places, corners = tuple(tuple(sum(p[i:]) for i in range(dimension)) for p in lattice), dimension + 1
        steps = np.eye(dimension, dtype=int)
        paths = [
            np.cumsum([np.zeros(dimension, dtype=int), *steps[list(axes)]], axis=0)
            for axes in itertools.permutations(range(dimension))
        ]
    number = {place: i for i, place in enumerate(places)}
    candidates = (
        [number.get(tuple(place), -1) for place in path + np.array(start, dtype=int)]
        for start in itertools.product(range(order), repeat=dimension)
        for path in paths
    )
    pieces = [piece for piece in candidates if -1 not in piece]
    return pieces if len(pieces) == order**dimension else [list(range(corners))]


def _joined(points: Floats, blocks: Sequence[Block], dimension: int) -> tuple[Ints, dict[str, Ints]]:
    """All blocks as one array of simplices, and the rows of each group in it."""
    parts, start = [np.empty((0, dimension + 1), dtype=np.int64)], 0
    groups: dict[str, list[Ints]] = {}
    for block in blocks:
        pieces = _pieces(block.shape, block.lattice)
        part = block.nodes[:, pieces].reshape(-1, len(pieces[0]))
        part = split_quadrilaterals(points, part) if block.shape == "quadrilateral" else part
        each = len(part) // len(block.nodes)
        for name, rows in block.groups.items():
            groups.setdefault(name, []).append((start + each * rows[:, None] + np.arange(each)).ravel())
        parts.append(part)
        start += len(part)
    return np.vstack(parts), {name: np.concatenate(rows) for name, rows in groups.items()}


def _without_repeats(cells: Ints, regions: dict[str, Ints]) -> tuple[Ints, dict[str, Ints]]:
    """Files list a cell once for each of its groups. Keep the first, and put it in all of them."""
    distinct, numbers = unique_rows(np.sort(cells, axis=1))
    if len(distinct) == len(cells):
        return cells, regions
    first = np.full(len(distinct), len(cells))
    np.minimum.at(first, numbers, np.arange(len(cells)))
    kept = np.sort(first)
    place = np.searchsorted(kept, first)[numbers]
    return cells[kept], {name: np.unique(place[rows]) for name, rows in regions.items()}
