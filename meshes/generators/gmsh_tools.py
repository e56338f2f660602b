"""A quiet gmsh, and the meshing of polygons with holes."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ecofem.core.arrays import Floats
from ecofem.core.errors import InputError
from ecofem.core.signals import keeping_signals

from ..mesh_data import MeshData
from .stored import remembered

# Nodes for each square of the edge length, in a mesh of equilateral triangles.
NODES_A_SQUARE = 2 / 3**0.5


@contextmanager
def gmsh_model() -> Iterator[Any]:
    """gmsh with an empty model. A script's own use of gmsh is left as it was found."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise InputError(f"gmsh does not load: {error}. `ecofem doctor` says how to mend it") from error
    ours = not gmsh.isInitialized()
    if ours:
        with keeping_signals():
            gmsh.initialize(readConfigFiles=False, interruptible=False)
        gmsh.option.setNumber("General.Terminal", 0)
    before = gmsh.model.getCurrent()
    gmsh.model.add("ecofem")
    try:
        yield gmsh
    finally:
        if ours:
            gmsh.finalize()
        else:
            gmsh.model.remove()
            gmsh.model.setCurrent(before)


def mesh_polygons(polygons: Sequence[Sequence[Floats]], size: float) -> MeshData:
    """Triangles with edges of about `size`. Each polygon is a `shore` ring and its `island` rings, not closed."""
    given = [size, *([np.asarray(ring).tobytes() for ring in rings] for rings in polygons)]
    return remembered(repr(given).encode(), lambda: _meshed(polygons, size), __file__)


def _meshed(polygons: Sequence[Sequence[Floats]], size: float) -> MeshData:
    with gmsh_model() as gmsh:
        geo = gmsh.model.geo
        curves: dict[str, list[int]] = {}
        for rings in polygons:
            loops = []
            for number, ring in enumerate(rings):
                corners = [geo.addPoint(x, y, 0, size) for x, y in ring]
                lines = [geo.addLine(a, b) for a, b in zip(corners, [*corners[1:], corners[0]], strict=True)]
                curves.setdefault("island" if number else "shore", []).extend(lines)
                loops.append(geo.addCurveLoop(lines))
            geo.addPlaneSurface(loops)
        geo.synchronize()
        gmsh.model.mesh.generate(2)
        tags, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
        index = np.zeros(int(tags.max()) + 1, dtype=np.int64)
        index[tags] = np.arange(len(tags))

        def elements(kind: int, width: int, entities: Sequence[int]) -> Any:
            nodes = [gmsh.model.mesh.getElementsByType(kind, entity)[1] for entity in entities]
            return index[np.concatenate(nodes)].reshape(-1, width)

        boundaries = {name: elements(1, 2, lines) for name, lines in curves.items()}
        return MeshData(coordinates.reshape(-1, 3)[:, :2].copy(), elements(2, 3, [-1]), boundaries)
