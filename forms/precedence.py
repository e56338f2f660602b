"""Which of a species' conditions holds on each facet, where their boundaries overlap."""

import itertools
from dataclasses import replace

import numpy as np

from ecofem.core.arrays import Ints
from ecofem.core.errors import under_key
from ecofem.core.parallel import reduce
from ecofem.meshes.habitat import Habitat
from ecofem.models.model import Condition, Species


def share_out(habitat: Habitat, species: Species) -> tuple[list[tuple[Condition, Ints]], list[str]]:
    """Each condition that holds anywhere, with its facets and the strongest first, and a note on each overlap.

    A later condition wins over an earlier, and any over `all`. But a boundary that is a part of another wins over
    that one in either order, since its condition would otherwise hold nowhere.
    """
    latest_first = species.boundary[::-1]
    conditions = sorted(latest_first, key=_is_default)
    if not conditions:
        return [], []
    groups = []
    for condition in conditions:
        with under_key("species", species.name, "boundary", condition.name):
            groups.append(habitat.boundary(condition.name))
    common = _common_facets(habitat, groups, groups)
    count = common.diagonal()
    inside = (common == count[:, None]) & (count[:, None] < count)
    order = _strongest_first(inside)
    shares, taken = list(groups), np.empty(0, dtype=np.int32)
    for i in order:
        shares[i] = np.setdiff1d(groups[i], taken)
        taken = np.union1d(taken, shares[i])
    won = _common_facets(habitat, shares, groups)
    notes = [
        f"species.{species.name}.boundary: " + _overlap(conditions[i], conditions[j], inside[i, j], won[j, j] > 0)
        for i, j in itertools.combinations(order, 2)
        if won[i, j]
        and not _is_default(conditions[j])
        and replace(conditions[i], name=conditions[j].name) != conditions[j]
    ]
    return [(conditions[i], shares[i]) for i in order if won[i, i]], notes


def _is_default(condition: Condition) -> bool:
    return condition.name.casefold() == "all"


def _common_facets(habitat: Habitat, rows: list[Ints], columns: list[Ints]) -> Ints:
    """How many facets each pair of groups has in common, over all ranks."""
    counts = [[np.isin(row, column).sum() for column in columns] for row in rows]
    return np.asarray(reduce(habitat.comm, counts), dtype=np.int64)


def _strongest_first(inside: np.ndarray) -> list[int]:
    """The groups in their own order, except that each comes after all that lie `inside` it."""
    order: list[int] = []

    def place(group: int) -> None:
        if group not in order:
            for part in np.flatnonzero(inside[:, group]):
                place(int(part))
            order.append(group)

    for group in range(len(inside)):
        place(group)
    return order


def _overlap(winner: Condition, loser: Condition, is_part: bool, holds_elsewhere: bool) -> str:
    first, second = repr(winner.name), repr(loser.name)
    rest = "only on the rest of it" if holds_elsewhere else "nowhere"
    if is_part:
        return (
            f"{first} is a part of {second}, so their conditions overlap. That of {first} holds there, and that of "
            f"{second} {rest}. To avoid this, leave {first} out of the group {second}."
        )
    return (
        f"{first} and {second} overlap. The condition of {first} holds where they do, and that of {second} {rest}. "
        "If that is not meant, list the one that should hold last, or give the mesh groups that do not overlap."
    )
