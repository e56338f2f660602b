"""One mesh, written in each format of coastal modellers. It is a grid of 3 by 3 cells without the middle one."""

import itertools

import numpy as np

PLACES = np.array([(i, j) for j in range(4) for i in range(4)], dtype=float)
QUADS = np.array([[n, n + 1, n + 5, n + 4] for n in (0, 1, 2, 4, 6, 8, 9, 10)])
TRIANGLES = QUADS[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
WEST, COAST, ISLAND = [12, 8, 4, 0], [0, 1, 2, 3, 7, 11, 15, 14, 13, 12], [5, 6, 10, 9]
# The nodes have numbers with gaps, in no order.
NUMBERS = np.array([7 * (5 * n % 16) + 3 for n in range(16)])
POINTS = PLACES * [2, 1]
DEPTHS = 1 + POINTS @ [1, 3]
# Edges by their label: 1 in the west, 2 on the rest of the coast and 3 round the island.
EDGES = [(*edge, n) for n, line in enumerate((WEST, COAST, [*ISLAND, 5]), 1) for edge in itertools.pairwise(line)]


def lines(rows):
    return "".join(" ".join(map(str, row)) + "\n" for row in rows)


def nodes(points=POINTS, depths=DEPTHS):
    return [[number, *point, depth] for number, point, depth in zip(NUMBERS, points, depths, strict=True)]


def adcirc(points=POINTS, title="A bay in 2020"):
    cells = [*QUADS[:2], *TRIANGLES[4:]]
    return (
        f"{title}\n14 16 ! NE, NP\n{lines(nodes(points))}"
        + lines([n, len(cell), *NUMBERS[cell]] for n, cell in enumerate(cells, 1))
        + f"1 = Number of open boundaries\n4 = Total\n4 = Nodes of open boundary 1\n{lines(NUMBERS[WEST, None])}"
        + f"2 ! NBOU\n14\n10 20\n{lines(NUMBERS[COAST, None])}4 21 = land boundary 2\n{lines(NUMBERS[ISLAND, None])}"
    )


def sms(points=POINTS):
    cells = [["E4Q", 1, *NUMBERS[cell], 1] for cell in QUADS[:3]] + [["E3T", 1, *NUMBERS[c], 2] for c in TRIANGLES[6:]]
    west, coast = NUMBERS[WEST], NUMBERS[COAST]
    strings = [[*west[:-1], -west[-1], '5 "open sea"'], coast[:6], [*coast[6:-1], -coast[-1]]]
    cards = [*cells, *(["ND", *node] for node in nodes(points)), *(["NS", *string] for string in strings)]
    return f'MESH2D\nMESHNAME "bay"\n{lines(cards)}BEGPARAMDEF\nMAT 1 "mud flat"\nENDPARAMDEF\n'


def triangle():
    markers = {**dict.fromkeys(WEST, 1), **dict.fromkeys(COAST, 2), **dict.fromkeys(ISLAND, 3)}
    return {
        ".node": "# by hand\n16 2 1 1\n" + lines([*node, markers[n]] for n, node in enumerate(nodes())),
        ".ele": "16 3 1\n" + lines([n, *NUMBERS[cell], 1.0 + (n >= 6)] for n, cell in enumerate(TRIANGLES)),
        ".poly": "0 2 0 1\n16 1\n" + lines([n, *NUMBERS[[a, b]], m] for n, (a, b, m) in enumerate(EDGES)) + "0\n",
    }


def freefem():
    cells = ([*(cell + 1), 1 + (n >= 6)] for n, cell in enumerate(TRIANGLES))
    return "16 16 16\n" + lines([*([*p, 0] for p in POINTS), *cells, *([a + 1, b + 1, m] for a, b, m in EDGES)])


def ugrid(path, points=POINTS, start=1, fill=-999, transposed=False, axes=({}, {}), mapping=None, kind="NETCDF4"):
    """Its first face is a hexagon."""
    import netCDF4

    faces = np.full((12, 6), fill)
    for face, cell in zip(faces, [[0, 1, 2, 6, 5, 4], QUADS[2], *TRIANGLES[6:]], strict=True):
        face[: len(cell)] = np.add(cell, start)
    with netCDF4.Dataset(path, "w", format=kind) as file:

        def put(name, dimensions, values, fill=None, **about):
            values = np.asarray(values)
            for dimension, size in zip(dimensions, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            variable = file.createVariable(name, "f8" if values.dtype == float else "i4", dimensions, fill_value=fill)
            variable[...] = values
            variable.setncatts(about)

        about = {"node_coordinates": "node_y node_x", "face_node_connectivity": "faces", "face_dimension": "face"}
        put("mesh", (), 0, cf_role="mesh_topology", boundary_node_connectivity="edges", **about)
        if mapping:
            put("crs", (), 0, **mapping)
        put("node_x", ["node"], points[:, 0], **axes[0])
        put("node_y", ["node"], points[:, 1], **axes[1])
        order = -1 if transposed else 1
        put("faces", ["face", "corner"][::order], faces.T if transposed else faces, fill, start_index=start)
        put("edges", ["edge", "two"], np.array(EDGES)[:, :2] + start, start_index=start)
        put("kind", ["edge"], np.array(EDGES)[:, 2], flag_values=np.int32([1, 2, 3]), flag_meanings="sea coast isle")
        put("h", ["node"], DEPTHS, standard_name="sea_floor_depth_below_geoid")
    return path
