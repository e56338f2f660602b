"""Vector files for the tests of maps and of exports."""

import json


def ring(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def geojson(path, *features):
    """A feature is the rings of a polygon, or those and its properties."""
    pairs = (one if isinstance(one, tuple) else (one, {}) for one in features)
    listed = [
        {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": rings}, "properties": properties}
        for rings, properties in pairs
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": listed}), encoding="utf-8")
    return str(path)


def sea(path, *rings, size=8, **more):
    """The mesh of a polygon on Earth."""
    return {"type": "outline", "path": geojson(path, list(rings)), "size": size, **more}
