"""A map from polygons: the share of each cell that is inside, or the mean of an attribute over the cell."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

import numpy as np

from ecofem.configs.data_schema import PolygonsSpec
from ecofem.core.arrays import Floats, format_point
from ecofem.core.errors import InputError, canonical, listing
from ecofem.core.parallel import collective_errors, on_root, reduce
from ecofem.data.features import Feature, choose_features, folded, read_features
from ecofem.data.gis import gis_extra
from ecofem.meshes.habitat import Habitat
from ecofem.meshes.mesh_data import simplex_sizes

from .map import CellMap, Setting
from .places import place_in

if TYPE_CHECKING:
    from .overlay import Overlay

# A share of a cell that is this near to 0 or 1 differs from it by round-off.
_ROUND_OFF = 1e-9


def polygons_map(given: PolygonsSpec, setting: Setting) -> CellMap:
    habitat, comm = setting.space.habitat, setting.space.comm
    if habitat.dimension == 1:
        raise InputError("polygons need a habitat of two or three dimensions, but the mesh is a line")
    corners = habitat.corners()
    plane = corners[..., :2].reshape(-1, 2)
    lower, upper = reduce(comm, [-plane.min(axis=0, initial=np.inf), plane.max(axis=0, initial=-np.inf)], MPI.MAX)
    bounds = np.array([-lower, upper])
    overlay, example, notes = on_root(comm, lambda: _read(given, habitat, bounds), slow=True)
    setting.notes.extend(notes)
    with collective_errors(comm):
        share, integral = overlay.integrals(corners) / simplex_sizes(corners)
    covered = share > _ROUND_OFF
    if not reduce(comm, covered.sum()):
        raise InputError(
            f"the polygons of {given.polygons} miss the habitat. They lie near {example} in the file's coordinates, "
            f"and the habitat near {place_in(habitat, bounds.mean(axis=0))}. Check `crs` and `feature`"
        )
    means = np.divide(integral, share, out=np.zeros(len(share)), where=covered)
    if given.attribute and given.default is None:
        with collective_errors(comm):
            if not covered.all():
                raise InputError(
                    f"the cell at {place_in(habitat, corners[covered.argmin()].mean(axis=0))} is in no polygon of "
                    f"{given.polygons}. Add the key `default`, with the value outside them"
                )
        return CellMap(setting.space, means)
    share = np.where(share > 1 - _ROUND_OFF, 1, share * covered)
    return CellMap(setting.space, share * means + (1 - share) * (given.default or 0))


def _read(given: PolygonsSpec, habitat: Habitat, bounds: Floats) -> tuple["Overlay", str, list[str]]:
    """The polygons near the habitat, one of the file's points in words, and warnings."""
    path, notes = given.polygons, list[str]()
    with gis_extra(path):
        from .overlay import Overlay
        from .shapes import shapes_near
    features = choose_features(read_features(path), given.feature or "*", path, notes)
    plane = habitat.projection.crs if habitat.projection else None
    shapes, owners = shapes_near(features, given, plane, bounds, notes)
    values = np.ones(len(features))
    if given.attribute:
        near = np.unique(owners).tolist()
        values[near] = _attribute(features, near, given, notes)
    example = next((format_point(rings[0][0]) for one in features for rings in one.polygons(path)), "no point")
    return Overlay.of(shapes, values[owners]), example, notes


def _attribute(features: Sequence[Feature], wanted: list[int], given: PolygonsSpec, notes: list[str]) -> list[float]:
    """The values of the features with the numbers `wanted`."""
    path, keys = given.polygons, dict.fromkeys(key for feature in features for key in feature.properties)
    key = canonical(given.attribute or "", keys, f"attribute in {path.name}:")
    texts = [_text(feature.properties.get(key)) for feature in features]
    classes = {_label(_text(name)): value for name, value in (given.classes or {}).items()}
    present = set(map(_label, texts))
    if unused := [name for name in given.classes or () if _label(_text(name)) not in present]:
        held = listing(dict.fromkeys(filter(None, texts)), 12)
        cause = f"No feature of {path.name} has the class {listing(map(repr, unused), 8)}. Its {key!r} holds: {held}"
        if len(unused) == len(given.classes or ()):
            raise InputError(f"{cause}. Name some of those in `classes`")
        notes.append(f"{cause}.")

    def value(number: int) -> float:
        text, names = texts[number], features[number].names
        feature = f"{path}: the feature {names[0][:60]!r}" if names else f"{path}: feature {number + 1}"
        if given.classes is None and text:
            with suppress(ValueError):
                if math.isfinite(found := float({"true": "1", "false": "0"}.get(text.lower(), text))):
                    return found
            raise InputError(f"{feature} has {text[:60]!r} as its {key!r}. Turn texts into numbers with `classes`")
        if (known := classes.get(_label(text), given.default)) is not None:
            return known
        if text:
            raise InputError(f"{feature} has the class {text[:60]!r}. Add it to `classes`, or add the key `default`")
        raise InputError(f"{feature} has no {key!r}. Add the key `default`, with the value for such features")

    return [value(number) for number in wanted]


def _text(value: Any) -> str:
    """Empty if there is no value."""
    return "" if value is None or (isinstance(value, float | np.floating) and np.isnan(value)) else str(value).strip()


def _label(text: str) -> str | float:
    """What makes two classes the same: 42 is 42.0, and letter case does not count."""
    with suppress(ValueError):
        if math.isfinite(float(text)):
            return float(text)
    return folded(text)
