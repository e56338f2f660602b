"""The elements of an XDMF file and their tags, as DOLFINx, DOLFIN and meshio write them."""

import math
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from ecofem.configs.text import require_file
from ecofem.core.arrays import Floats, Ints
from ecofem.core.errors import InputError
from ecofem.data.sidecar_files import heavy_data, xml_root

from .elements import Block, Lattice

_SQUARE: Lattice = ((0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1))
_TETRAHEDRON: Lattice = (
    *((0, 0, 0), (2, 0, 0), (0, 2, 0), (0, 0, 2)),
    *((1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (0, 1, 1)),
)
# By their code in a mixed topology: the names of the kind, its shape, and the places of its nodes.
_KINDS: dict[int, tuple[str, str, Lattice]] = {
    1: ("polyvertex", "point", ((),)),
    2: ("polyline", "line", ((0,), (1,))),
    4: ("triangle", "triangle", ((0, 0), (1, 0), (0, 1))),
    5: ("quadrilateral", "quadrilateral", ((0, 0), (1, 0), (1, 1), (0, 1))),
    6: ("tetrahedron", "tetrahedron", ((0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1))),
    34: ("edge_3", "line", ((0,), (2,), (1,))),
    35: ("quadrilateral_9 quad_9", "quadrilateral", (*_SQUARE, (1, 1))),
    36: ("triangle_6 tri_6", "triangle", ((0, 0), (2, 0), (0, 2), (1, 0), (1, 1), (0, 1))),
    37: ("quadrilateral_8 quad_8", "quadrilateral", _SQUARE),
    38: ("tetrahedron_10 tet_10", "tetrahedron", _TETRAHEDRON),
}
_CODES = {name: code for code, (names, _, _) in _KINDS.items() for name in names.split()}
_READ = "Lines, triangles, quadrilaterals and tetrahedra of order 1 or 2 are read"
# More distinct values than this make an attribute a field or a numbering.
_MOST_TAGS = 1000


def read_xdmf(path: Path, facets: Path | None = None) -> tuple[Floats, list[Block]]:
    """`facets` is a second file with the same nodes, which tags the boundary."""
    points, blocks = _read(path)
    if points is None:
        raise InputError(f"{path}: the file holds no mesh: no Grid has a Geometry")
    if facets is not None:
        others, more = _read(facets)
        shared = min(points.shape[1], 3 if others is None else others.shape[1])
        if others is not None and not np.array_equal(others[:, :shared], points[:, :shared]):
            raise InputError(f"{facets}: its nodes are not those of {path.name}. Write both with the same points")
        blocks += more
    return points, blocks


def _read(path: Path) -> tuple[Floats | None, list[Block]]:
    root = xml_root(path)
    points, blocks = None, []
    try:
        for grid in root.iter("Grid"):
            geometry, topology = grid.find("Geometry"), grid.find("Topology")
            if geometry is not None and geometry.find("DataItem") is not None:
                own = _points(path, geometry)
                if points is not None and not np.array_equal(own, points):
                    raise InputError(f"{path}: the file holds several meshes. Write one alone")
                points = own
            if topology is not None and topology.find("DataItem") is not None:
                blocks += _blocks(path, grid, topology)
    except (ValueError, IndexError, KeyError, TypeError, OverflowError, MemoryError) as error:
        raise InputError(f"{path}: its data are damaged, or do not fit their description ({error})") from error
    return points, blocks


def _points(path: Path, geometry: Element) -> Floats:
    kind = (geometry.get("GeometryType") or geometry.get("Type") or "XYZ").upper()
    arrays = [_array(path, item).astype(float) for item in geometry.findall("DataItem")]
    if kind in ("X_Y", "X_Y_Z"):
        return np.column_stack([array.ravel() for array in arrays])
    if kind not in ("X", "XY", "XYZ"):
        raise InputError(f"{path}: a Geometry of the type {kind} is not read; write the nodes as XY or XYZ")
    return arrays[0].reshape(-1, len(kind))


def _blocks(path: Path, grid: Element, topology: Element) -> list[Block]:
    kind = (topology.get("TopologyType") or topology.get("Type") or "").lower()
    numbers = _array(path, topology.findall("DataItem")[0]).astype(np.int64)
    if kind == "mixed":
        parts = _unmixed(path, numbers.ravel())
    elif kind in _CODES:
        _, shape, lattice = _KINDS[_CODES[kind]]
        nodes = numbers.reshape(-1, int(topology.get("NodesPerElement", len(lattice))))
        if nodes.shape[1] != len(lattice):
            raise InputError(f"{path}: a {kind} of {nodes.shape[1]} nodes is not read. {_READ}")
        parts = [(Block(shape, lattice, nodes - int(topology.get("BaseOffset", 0))), np.arange(len(nodes)))]
    else:
        raise InputError(f"{path}: cells of the type {kind!r} are not read. {_READ}")
    tags = _tags(path, grid, sum(len(rows) for _, rows in parts))
    return [
        replace(block, groups={name: np.flatnonzero(has[rows]) for name, has in tags.items() if has[rows].any()})
        for block, rows in parts
    ]


def _unmixed(path: Path, numbers: Ints) -> list[tuple[Block, Ints]]:
    """A block for each kind of cell, with the places of its cells in the file."""
    flat, at = numbers.tolist(), 0
    codes, starts = [], []
    while at < len(flat):
        code = flat[at]
        counted = code in (1, 2)  # these give their number of nodes
        if code not in _KINDS or (counted and flat[at + 1] != code):
            raise InputError(f"{path}: cells of the type number {code} are not read. {_READ}")
        codes.append(code)
        starts.append(at + 1 + counted)
        at = starts[-1] + len(_KINDS[code][2])
    parts = []
    for code in sorted(set(codes)):
        _, shape, lattice = _KINDS[code]
        rows = np.flatnonzero(np.equal(codes, code))
        nodes = numbers[np.array(starts)[rows, None] + np.arange(len(lattice))]
        parts.append((Block(shape, lattice, nodes), rows))
    return parts


def _tags(path: Path, grid: Element, count: int) -> dict[str, np.ndarray]:
    """Which cells bear each tag. The first attribute of whole numbers gives `7`, others `NAME:7`."""
    attributes = {}
    for attribute in grid.findall("Attribute"):
        name, item = attribute.get("Name", ""), attribute.find("DataItem")
        if item is None or attribute.get("Center", "").lower() != "cell" or name == "gmsh:geometrical":
            continue
        values = _array(path, item).ravel()
        if len(values) == count and (values == np.round(values)).all():
            attributes[name] = values
    tags: dict[str, np.ndarray] = {}
    for place, name in enumerate(sorted(attributes, key=lambda name: name != "gmsh:physical")):
        if len(labels := np.unique(attributes[name])) <= _MOST_TAGS:
            labels = labels[labels != 0] if name == "gmsh:physical" else labels
            prefix = f"{name}:" if place else ""
            tags |= {f"{prefix}{int(label)}": attributes[name] == label for label in labels}
    return tags


def _array(path: Path, item: Element) -> np.ndarray:
    form = item.get("Format", "XML").upper()
    if item.get("Reference") or item.get("ItemType", "Uniform").lower() != "uniform":
        raise InputError(f"{path}: a DataItem that refers to others is not read. Write the mesh with meshio")
    if (place := heavy_data(path, item)) is None:
        values = np.array((item.text or "").split(), dtype=float)
    else:
        file, dataset = place
        require_file(file)
        try:
            if form == "HDF":
                with h5py.File(file, "r", locking=False) as store:
                    return np.asarray(store[dataset])
            letter = {"int": "i", "uint": "u", "float": "f", "char": "i", "uchar": "u"}[
                (item.get("DataType") or item.get("NumberType") or "Float").lower()
            ]
            endian = {"big": ">", "little": "<"}.get(item.get("Endian", "").lower(), "=")
            kind = f"{endian}{letter}{int(item.get('Precision', 4))}"
            values = np.fromfile(file, np.dtype(kind), offset=int(item.get("Seek", 0)))
        except (OSError, KeyError, RuntimeError) as error:
            raise InputError(f"{file}: cut off, damaged, or not the data of {path.name} ({error})") from error
    count = math.prod(int(size) for size in item.get("Dimensions", str(len(values))).split())
    if len(values) < count or (place is None and len(values) > count):
        raise InputError(f"{path}: a DataItem has {len(values)} numbers, not the {count} that it declares")
    return values[:count]
