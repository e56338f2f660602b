"""Names a place in a message."""

from ecofem.core.arrays import Floats, format_point
from ecofem.meshes.habitat import Habitat


def place_in(habitat: Habitat, point: Floats) -> str:
    """On Earth, by its longitude and latitude."""
    if not habitat.projection:
        return format_point(point)
    lon, lat = habitat.projection.lon_lat(point[None, :2])[0]
    return f"longitude {lon:.7g}, latitude {lat:.7g}"
