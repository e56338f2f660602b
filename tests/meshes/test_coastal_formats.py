from pathlib import Path

import mesh_files as files
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ecofem.configs.mesh_schema import FileMesh
from ecofem.core.errors import InputError
from ecofem.data.sidecar_files import sidecar_files
from ecofem.meshes.readers.files import read_mesh_file


@pytest.fixture
def read(budget):
    return lambda path, **keys: read_mesh_file(FileMesh(type="file", path=str(path), **keys), budget)


def lengths(mesh):
    ends = {name: mesh.points[edges] for name, edges in mesh.boundaries.items()}
    return {name: round(np.linalg.norm(both[:, 1] - both[:, 0], axis=1).sum(), 9) for name, both in ends.items()}


def areas(mesh):
    return {name: round(mesh.sizes()[cells].sum(), 9) for name, cells in mesh.regions.items()}


def assert_is_the_bay(mesh, boundaries, regions=None, depths=True):
    assert mesh.sizes().sum() == pytest.approx(16)
    assert (lengths(mesh), areas(mesh)) == (boundaries, regions or {})
    for some in (mesh, mesh.refined()) if depths else ():
        assert some.depths == pytest.approx(1 + some.points @ [1, 3])
    assert len([note for note in mesh.notes if "cut into" not in note]) == depths


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("fort.14", files.adcirc()),
        ("bay.grd", files.adcirc(title="").replace("\n", "\r\n").encode("utf-16")),
        ("bay.GR3", files.adcirc(title="2020 12").replace(".0 ", ".0D+00 ")),
        ("bay.14", files.adcirc().replace(" ", ", ")),
    ],
    ids=["plain", "windows", "fortran", "commas"],
)
def test_adcirc(read, save, name, text):
    expected = {"open": 3, "open1": 3, "land": 21, "land1": 15, "land2": 6, "island": 6}
    assert_is_the_bay(read(save(name, text)), expected)


def test_adcirc_without_boundaries_and_with_a_weir(read, save):
    grid = files.adcirc().partition("1 = Number")[0]
    assert_is_the_bay(read(save("bay.gr3", grid)), {})
    weir = files.lines([*files.NUMBERS[pair], 2.5, 1.0, 1.0] for pair in ([5, 9], [6, 10]))
    assert_is_the_bay(read(save("fort.14", f"{grid}0\n0\n1\n4\n2 24\n{weir}")), {"land": 6, "land1": 6})


def test_sms(read, save):
    mesh = read(save("bay.2dm", files.sms()))
    assert_is_the_bay(mesh, {"5": 3, "open sea": 3, "2": 15}, {"1": 6, "mud flat": 6, "2": 10})


@pytest.mark.parametrize("string", ["1 2 -3", "1 -3"])
@pytest.mark.parametrize("square", ["E8Q 1 1 2 3 4 5 6 7 8 1", "E9Q 1 1 2 3 4 5 6 7 8 12 1"])
def test_sms_of_order_two(read, save, square, string):
    """The lower side bulges by a triangle of area 1."""
    points = [(0, 0), (1, -1), (2, 0), (2, 1), (2, 2), (1, 2), (0, 2), (0, 1), (3, 0), (4, 0), (3, 1), (1, 1)]
    nodes = files.lines(["ND", n, *point, 0] for n, point in enumerate(points, 1))
    mesh = read(save("a.2dm", f"MESH2D\n{square}\nE6T 2 3 9 10 11 5 4 2\n{nodes}NS {string} inlet\n"))
    assert (len(mesh.cells), areas(mesh), mesh.depths) == (12, {"1": 5, "2": 2}, None)
    assert lengths(mesh)["inlet"] == pytest.approx(8**0.5)


@pytest.mark.parametrize("given", [".node", ".ele"])
@pytest.mark.parametrize("markers", [".poly", ".edge", None])
def test_triangle(read, save, given, markers):
    texts = files.triangle()
    poly = texts.pop(".poly")
    texts |= {markers: poly if markers == ".poly" else poly.partition("\n")[2][:-2]} if markers else {}
    paths = {suffix: save(f"bay.1{suffix}", text) for suffix, text in texts.items()}
    assert_is_the_bay(read(paths[given]), {"1": 3, "2": 15, "3": 6}, {"1": 6, "2": 10})
    assert {paths[given], *map(str, sidecar_files(Path(paths[given])))} == set(paths.values())


def test_triangle_of_order_two(read, save):
    path = save("a.node", "6 2 0 0\n0 0 0\n1 2 0\n2 0 2\n3 1 1\n4 0 1\n5 1 0\n")
    with pytest.raises(InputError, match=r"a\.ele is missing"):
        read(path)
    save("a.ele", "1 6 0\n0 0 1 2 3 4 5\n")
    save("a.poly", "0 2 0 1\n1 1\n0 0 1 9\n0\n")
    mesh = read(path)
    assert mesh.sizes() == pytest.approx([0.5] * 4)
    assert (lengths(mesh), len(mesh.boundaries["9"])) == ({"9": 2}, 2)


def test_freefem(read, save):
    assert_is_the_bay(read(save("bay.msh", files.freefem())), {"1": 3, "2": 15, "3": 6}, {"1": 6, "2": 10}, False)


@pytest.mark.parametrize(
    "keys",
    [{}, {"start": 0, "fill": -1, "transposed": True}, {"fill": 0, "kind": "NETCDF3_CLASSIC"}, {"fill": 99999}],
)
def test_ugrid(read, tmp_path, keys):
    path = files.ugrid(tmp_path / "bay.nc", **keys)
    assert_is_the_bay(read(path), {"sea": 3, "coast": 15, "isle": 6})
    (tmp_path / "cut.nc").write_bytes(path.read_bytes()[:-16])
    with pytest.raises(InputError, match=r"cut\.nc: cut off"):
        read(tmp_path / "cut.nc")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.14", files.adcirc()[:150], "line 10: the file is cut off: it ends after 8 of the 16 nodes"),
        ("a.14", files.adcirc()[:-4], "line 56: the file is cut off: .* land boundary 2"),
        ("a.14", files.adcirc().replace("38 2.0", "38 2.o"), "line 4: expected a number of a node, but found '2.o'"),
        ("a.14", files.adcirc().replace(".", ","), "line 3: expected a number of a node, but found '0,0'"),
        ("a.14", files.adcirc().replace("38 2.0", "3 2.0"), "line 4: the node 3 is listed twice"),
        ("a.14", files.adcirc().replace("1 4 3 38", "1 4 3 39"), "line 19: there is no node 39"),
        ("a.14", files.adcirc().replace("14 16", "13 16"), "line 32: there are more than the 13 elements"),
        ("a.14", files.adcirc().replace("1 = Number", "l = Number"), "line 33: expected a number"),
        ("a.grd", "DSAA\n3 3\n0 1\n0 1\n0 1\n1 2 3\n", "line 3: .*cut off"),
        ("a.2dm", files.sms().partition("ND")[0], "line 15: the file is cut off: it ends without nodes"),
        ("a.2dm", files.sms().partition("ND 73")[0], "line 6: there is no node 31"),
        ("a.2dm", files.sms().rpartition(" -")[0], "line 34: .* does not end"),
        ("a.2dm", files.sms().replace("E4Q", "E4O", 1), "line 3: unknown element 'E4O'"),
        ("a.msh", files.freefem()[:-4], "line 49: an edge has 3 number"),
        ("a.msh", files.freefem().replace("16 16 16", "16 16 15"), "line 49: the file goes on"),
        ("a.nc", "no NetCDF", "not NetCDF"),
    ],
    ids=range(16),
)
def test_damaged_files(read, save, name, text, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read(save(name, text))


@settings(max_examples=150, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(
    st.sampled_from([("a.14", files.adcirc()), ("a.2dm", files.sms()), ("a.msh", files.freefem())]),
    st.floats(0, 1),
    st.sampled_from([0, 1, 2, 30, 1000]),
    st.sampled_from(["", " ", "\n", "-", "0", "x", "1e999", "9" * 30]),
)
def test_any_damage_gives_a_mesh_or_names_the_file(read, save, sample, where, length, put):
    name, text = sample
    at = 1 + int(where * (len(text) - 1))
    try:
        assert read(save(name, text[:at] + put + text[at + length :])).sizes().all()
    except InputError as error:
        assert name in error.cause  # noqa: PT017


def test_the_meshes_of_modellers(read, real_data):
    folder = real_data / "meshes"
    inlet, channel, basin, lake = (
        read(folder / name) for name in ("fort.14", "hydraul_006.2dm", "la.1.ele", "lac-leman-v4.msh")
    )
    for mesh, nodes, cells, area in (
        (inlet, 3070, 5780, 0.33426996),
        (channel, 1419, 2 * 1160 + 215, 7.111138e-4),
        (basin, 860, 1566, 479.32669),
        (lake, 726, 1287, 526.05826),
    ):
        assert (len(mesh.points), len(mesh.cells), mesh.sizes().sum()) == (nodes, cells, pytest.approx(area, 1e-7))
        assert any("mesh.crs" in note for note in mesh.notes) == (area < 1)
    assert {name: len(np.unique(inlet.boundaries[name])) for name in ("open", "land")} == {"open": 75, "land": 285}
    assert (len(lake.boundaries), sum(map(len, lake.boundaries.values()))) == (12, 163)
    assert read(folder / "fort.14", crs="EPSG:4326").sizes().sum() == pytest.approx(3139.04, abs=0.005)
    assert read(folder / "hydraul_006.2dm", crs="EPSG:4326").sizes().sum() == pytest.approx(7.4990, abs=5e-5)
