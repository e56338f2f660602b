"""From the elements of a mesh file, of any order and in any groups, to a mesh of straight simplices."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from ecofem.core.arrays import Floats, Ints, format_point, unique_rows
from ecofem.core.errors import InputError

from ..mesh_data import MeshData
from ..simplices import overfull_facet, split_quadrilaterals, varying_axes

type Lattice = tuple[tuple[int, ...], ...]

_DIMENSIONS = {"point": 0, "line": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3}
_GROUPS = {1: "Surface", 2: "Volume"}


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


def simplex_mesh(points: Floats, blocks: Sequence[Block], source: str) -> MeshData:
    """The elements of the highest dimension are the cells, and those of the next may name boundaries."""
    blocks = [block for block in blocks if len(block.nodes)]
    dimension = max((block.dimension for block in blocks), default=0)
    if not dimension:
        raise InputError(f"{source}: the mesh has no cells")
    _refuse_unusable(points, blocks, source)
    tops = [block for block in blocks if block.dimension == dimension]
    points, notes = _flattened(points, tops, source)
    if quads := sum(len(block.nodes) for block in tops if block.shape == "quadrilateral"):
        notes.append(f"{quads} quadrilateral(s) were cut into triangles.")
    if (order := max(block.order for block in tops)) > 1:
        notes.append(
            f"The cells of order {order} were split at their further nodes into straight cells. "
            "A curved boundary now runs straight between those nodes."
        )
    points, tops = _with_centres(points, tops)
    cells, regions = _without_repeats(*_joined(points, tops, dimension))
    named = [block for block in blocks if block.dimension == dimension - 1 and block.groups]
    facets, groups = _joined(points, [block for block in named if block.shape != "quadrilateral"], dimension - 1)
    mesh = MeshData(points, cells, {name: facets[rows] for name, rows in groups.items()}, regions)
    mesh = mesh.checked(source)
    if (facet := overfull_facet(mesh.cells)) is not None:
        raise InputError(f"{source}: cells overlap near {format_point(mesh.points[facet].mean(axis=0))}")
    return replace(mesh, notes=tuple(notes))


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


def _flattened(points: Floats, tops: Sequence[Block], source: str) -> tuple[Floats, list[str]]:
    """The points with as many coordinates as the cells have dimensions, and a note if their axes change."""
    dimension = tops[0].dimension
    used = np.zeros(len(points), dtype=bool)
    for block in tops:
        used[block.nodes] = True
    if not np.isfinite(points[used]).all():
        raise InputError(f"{source}: a node's coordinate is not finite")
    axes = varying_axes(points[used]).tolist()
    if len(axes) > dimension:
        raise InputError(
            f"{source}: the cells are {dimension}-D, but their nodes vary in {len(axes)} coordinates; "
            "curved or tilted habitats are not supported. If the cells inside are missing, add a Physical "
            f"{_GROUPS[dimension]}: once there is a physical group, gmsh saves nothing outside the groups"
        )
    if points.shape[1] < dimension:
        raise InputError(f"{source}: the cells are {dimension}-D, but a node has {points.shape[1]} coordinates")
    if len(axes) < dimension or axes == list(range(dimension)):
        return np.ascontiguousarray(points[:, :dimension]), []
    old, new = (", ".join("xyz"[axis] for axis in which) for which in (axes, range(dimension)))
    return np.ascontiguousarray(points[:, axes]), [f"The file's {old} became the habitat's {new}."]


def _with_centres(points: Floats, blocks: Sequence[Block]) -> tuple[Floats, list[Block]]:
    """Give each quadrilateral of eight nodes a ninth, where its own map puts the centre."""
    completed = []
    for block in blocks:
        if block.shape == "quadrilateral" and len(block.lattice) == 8:
            weights = np.array([0.5 if 1 in place else -0.25 for place in block.lattice])
            nodes = np.column_stack([block.nodes, len(points) + np.arange(len(block.nodes))])
            points = np.vstack([points, weights @ points[block.nodes]])
            block = replace(block, lattice=(*block.lattice, (1, 1)), nodes=nodes)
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
