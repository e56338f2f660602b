import json
import zipfile

import numpy as np
import pyogrio.raw
import pytest
import shapely

from ecofem.core.errors import InputError
from ecofem.data import archives
from ecofem.data.features import choose_features, read_features

LAKE = shapely.box(15, 47, 15.1, 47.1).difference(shapely.box(15.02, 47.02, 15.04, 47.04))
RING = "<LinearRing><coordinates>{}</coordinates></LinearRing>"
KML = f"""<?xml version="1.0" encoding="UTF-8"?>
<kml xmlns="http://earth.google.com/kml/2.1"><Document><NetworkLink><Link><href>more.kml</href></Link></NetworkLink>
<Folder><name>Lakes</name><Placemark><name>Pin</name><Point><coordinates>1,2</coordinates></Point></Placemark>
<Placemark><name>Grünsee</name><ExtendedData><Data name="depth"><value>12</value></Data></ExtendedData><Polygon>
<outerBoundaryIs>{RING.format("15, 47, 0 15.1,47,0 15.1,47.1,0 15,47.1,0 15,47,0")}</outerBoundaryIs>
<innerBoundaryIs>{RING.format("15.02,47.02 15.03,47.02 15.03,47.04 15.02,47.04 15.02,47.02")}
{RING.format("15.06,47.02 15.07,47.02 15.07,47.04 15.06,47.04 15.06,47.02")}</innerBoundaryIs>
</Polygon></Placemark></Folder></Document></kml>"""


def write(path, count=1):
    shapes, names = shapely.to_wkb([LAKE] * count), np.array(["Grünsee"] * count, dtype=object)
    pyogrio.raw.write(path, shapes, [names], ["name"], geometry_type="Polygon", crs="EPSG:4326")
    return path


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def shapefile(folder, inside="data/shapes/"):
    write(folder / "lake.shp")
    return {inside + file.name: file.read_bytes() for file in folder.glob("lake.*")}


def assert_is_the_lake(path):
    (feature,) = read_features(path)
    ((shore, *islands),) = feature.polygons(path)
    assert shapely.Polygon(shore, islands).area == pytest.approx(0.01 - 0.0004)
    assert (*shore.min(axis=0), feature.names[0]) == (15, 47, "Grünsee")
    assert feature.crs in ("EPSG:4326", "OGC:CRS84")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_kml_and_kmz(tmp_path, encoding):
    (tmp_path / "lake.kml").write_text(KML, encoding)
    assert_is_the_lake(tmp_path / "lake.kml")
    assert_is_the_lake(zipped(tmp_path / "lake.KMZ", {"doc.kml": KML.encode(encoding), "files/pin.png": "x"}))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (KML[:500], "line 5: not valid XML"),
        (KML.replace("15.1,47.1,0", "15.1,4y.1,0"), "found '15.1,4y.1,0'"),
        ("<OGRVRTDataSource/>", "not KML"),
        ("<kml><NetworkLink><Link><href>more.kml</href></Link></NetworkLink></kml>", "not fetched"),
    ],
    ids=["cut", "mistyped", "other", "link"],
)
def test_damaged_kml(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"lake.kmz/doc.kml.*{cause}"):
        read_features(zipped(tmp_path / "lake.kmz", {"doc.kml": text}))


def test_flatgeobuf(tmp_path):
    assert_is_the_lake(write(tmp_path / "lake.fgb"))
    whole = write(tmp_path / "three.fgb", 3).read_bytes()
    for length in range(len(whole) - 600, len(whole), 8):
        (tmp_path / "cut.fgb").write_bytes(whole[:length])
        with pytest.raises(InputError, match="cut off"):
            read_features(tmp_path / "cut.fgb")


@pytest.mark.parametrize("inside", ["", "data/shapes/", "data\\", "../../"])
def test_zipped_shapefile(tmp_path, inside):
    litter = {"__MACOSX/data/._lake.shp": "x", "._lake.shp": "x", "about.json": "{}", "README.txt": "x"}
    assert_is_the_lake(zipped(tmp_path / "download.zip", shapefile(tmp_path, inside) | litter))


def test_zip_files_that_are_refused(tmp_path, monkeypatch):
    parts, path = shapefile(tmp_path), tmp_path / "download.zip"
    for members, cause in (
        (parts | {"rivers.shp": "x"}, "2 data sets.*rivers.shp"),
        ({"lake.pdf": "x"}, "It holds lake.pdf"),
        ({name: part for name, part in parts.items() if "shx" not in name}, "zip/data/shapes/lake.shp: lake.shx is"),
    ):
        with pytest.raises(InputError, match=cause):
            read_features(zipped(path, members))
    monkeypatch.setattr(archives, "MOST_BYTES", 100)
    with pytest.raises(InputError, match="the limit is 100"):
        read_features(zipped(path, parts))
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="cut off"):
        read_features(path)


def lakes(path, *properties, kind="Polygon"):
    geometry = LAKE.__geo_interface__
    features = [{"type": "Feature", "properties": some, "geometry": geometry} for some in properties]
    features[-1]["geometry"] = geometry | {"type": kind}
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return read_features(path)


def test_a_misspelt_type_is_named(tmp_path):
    with pytest.raises(InputError, match=r"feature 2: unknown GeoJSON type 'Poligon'.*Polygon"):
        lakes(tmp_path / "lakes.json", {}, {}, kind="Poligon")


def test_a_feature_by_a_number(tmp_path):
    path = tmp_path / "lakes.json"
    rows = [(3, 1, 70), (1, 1, 80), (70, 2, 90), (4.0, 2, 95)]
    features = lakes(path, *({"lake_id": a, "rank": b, "depth": c} for a, b, c in rows))

    def chosen(wanted):
        notes = []
        return [features.index(found) + 1 for found in choose_features(features, wanted, path, notes)], "".join(notes)

    assert chosen("1")[0] == [1]
    assert chosen("1")[1].endswith("write `feature: lake_id=1`.")
    assert chosen("2") == ([2], "")
    assert chosen("4") == chosen("lake_id=4") == ([4], "")
    assert chosen("LAKE_ID = 1") == ([2], "")
    assert chosen("rank=2") == ([3, 4], "")
    assert chosen("80")[0] == [2]
    for wanted, cause in (("70", "depth=70.*lake_id=70"), ("lake_id=9", "are 3, 1, 70, 4"), ("lakeid2=1", "lake_id")):
        with pytest.raises(InputError, match=cause):
            chosen(wanted)
