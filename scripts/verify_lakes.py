"""Meshes every lake of a GeoJSON file, and compares the area of each mesh with the geodesic one."""

import argparse
import math
import sys
import time
from pathlib import Path

import numpy as np
import shapely
from pyproj import Geod

from ecofem.configs.mesh_schema import OutlineMesh
from ecofem.core.errors import InputError
from ecofem.data.features import Feature, read_features
from ecofem.meshes.generators.outline import mesh_features
from ecofem.meshes.limits import Budget, machine_memory

DEFAULT = Path(__file__).absolute().parents[2] / "shared/data/natural-earth/ne_50m_lakes.json"
TOLERANCE = 0.01


def geodesic_area(feature: Feature, path: Path) -> float:
    """In km², on the ellipsoid and without any projection. GeoJSON's edges are straight in degrees."""
    earth, total = Geod(ellps="WGS84"), 0.0
    for rings in feature.polygons(path):
        lines = (shapely.LineString([*ring, ring[0]]).segmentize(0.01) for ring in rings if len(ring) > 2)
        shore, *islands = [abs(earth.polygon_area_perimeter(*line.xy)[0]) for line in lines] or [0.0]
        total += shore - sum(islands)
    return total / 1e6


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", nargs="?", type=Path, help="lakes in longitude and latitude")
    parser.add_argument("--across", type=float, default=20, help="edges along the root of a lake's area")
    arguments = parser.parse_args()
    path = arguments.path or DEFAULT
    if arguments.path is None and not path.exists():
        print(f"Skipped: {path.name} (Natural Earth's lakes at 1:50m) is absent. Give a GeoJSON file.")
        return 0
    try:
        features = read_features(path)
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    start, budget = time.perf_counter(), Budget(machine_memory())
    errors, shortest, failures = [], [], 0
    for number, feature in enumerate(features, 1):
        label = f"lake {number} ({next(iter(feature.names), 'no name')})"
        try:
            area = geodesic_area(feature, path)
            size = math.sqrt(area) / arguments.across if area > 0 else 1.0
            mesh = mesh_features([feature], OutlineMesh(type="outline", path=str(path), size=size), budget)
        except InputError as error:
            print(f"{label}: {error}")
            failures += 1
            continue
        corners = mesh.points[mesh.cells]
        shortest.append(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).min() / size)
        errors.append(abs(mesh.sizes().sum() / area - 1))
        if errors[-1] > TOLERANCE:
            print(f"{label}: the mesh has {mesh.sizes().sum():.6g} km², and the lake {area:.6g} km²")
            failures += 1
    print(f"{len(features) - failures} of {len(features)} lakes pass in {time.perf_counter() - start:.0f} s.")
    if errors:
        print(f"Error of the area: median {np.median(errors):.4%}, largest {max(errors):.4%}.")
        print(f"Shortest edge over size: median {np.median(shortest):.2f}, least {min(shortest):.3f}.")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
