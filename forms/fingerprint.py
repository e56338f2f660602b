"""A few numbers for what a case's inputs produced, which tell whether a checkpoint belongs to a system."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ecofem.core.arrays import Floats, Ints
from ecofem.core.parallel import reduce
from ecofem.models.symbols import Draw

from .system import System


def fingerprint(system: System) -> dict[str, list[float]]:
    """For each thing, a sum of its values with irregular weights, and one of their sizes. Ranks do not change them."""
    found = {name: reduce(system.comm, _sums(values, labels)).tolist() for name, values, labels in _nodal(system)}
    for name, series in system.data.series.items():
        # The years of the calendar reach as far as the run does, and the case itself fixes them.
        if str(name).startswith("@"):
            continue
        for what, values in (("times", series.times), ("values", series.values)):
            found[f"the {what} of {name}"] = _sums(values, np.arange(len(values)))
    return found


def changed(before: Mapping[str, Sequence[float]], now: Mapping[str, Sequence[float]]) -> list[str]:
    """What differs by more than the round-off between two builds."""
    return [
        name for name, sums in now.items() if not np.allclose(before.get(name, sums), sums, 0, 1e-9 * sums[1], True)
    ]


def _nodal(system: System) -> Iterator[tuple[str, Floats, Ints]]:
    labels = system.space.nodes.labels
    yield "the cells of the mesh", system.space.weights, labels
    for name, values in system.data.at_nodes.maps.items():
        if not isinstance(name, Draw):
            yield f"the map {name}", values(0.0) if callable(values) else values, labels
    for part in (part for boundary in system.boundaries for part in boundary.parts):
        yield f"the place of {'.'.join(part.key)}", np.ones(len(part.nodes)), labels[part.nodes]


def _sums(values: Floats, labels: Ints) -> list[float]:
    return [float(values @ np.cos(labels)), float(np.abs(values).sum())]
