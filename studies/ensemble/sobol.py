"""Sobol indices by SALib, from Saltelli's design (2010).

Each member has a partner that is drawn independently, and one run for each parameter that takes that parameter from
the partner and all else from the member. So the seed counts as one more factor, whose index is not sought.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ecofem.core.arrays import Floats, Ints
from ecofem.core.errors import require_extra

# An outcome that varies by less than this share of its size varies by round-off.
_CONSTANT = 1e-12


def _problem(count: int) -> dict[str, Any]:
    return {"num_vars": count, "names": [f"x{i}" for i in range(count)], "bounds": [[0.0, 1.0]] * count}


def sample(parameters: int, members: int, seed: int) -> tuple[Floats, Ints]:
    """For each run, the members first: the share of each distribution below its value, and the number of its seed."""
    salib = require_extra("SALib.sample.sobol", "sensitivity", "ensemble.sensitivity")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it prefers a power of 2
        shares = salib.sample(_problem(parameters), members, calc_second_order=False, seed=seed + 1)
    owners = np.repeat(np.arange(members), parameters + 2).reshape(members, -1)
    owners[:, -1] += members
    order = np.argsort(np.arange(len(shares)) % (parameters + 2) > 0, kind="stable")
    return shares[order].clip(2.0**-32, 1 - 2.0**-32), owners.ravel()[order]


def indices(names: Sequence[str], outcomes: Floats) -> dict[str, Any] | None:
    """From one outcome of all runs. A member counts only if all its runs have a value. None if nothing varies."""
    from SALib.analyze.sobol import analyze

    members = len(outcomes) // (len(names) + 2)
    table = np.column_stack([outcomes[:members], outcomes[members:].reshape(members, -1)])
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) < 2 or np.ptp(table[:, [0, -1]]) <= _CONSTANT * np.abs(table).max():
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a resample of a rare event may be constant
        found = analyze(_problem(len(names)), (table / np.abs(table).max()).ravel(), False, 200, seed=1)
    entries: dict[str, Any] = {name: {} for name in names}
    for label, key in (("first_order", "S1"), ("total", "ST")):
        for entry, index, half in zip(
            entries.values(), found[key].tolist(), found[f"{key}_conf"].tolist(), strict=True
        ):
            entry |= {label: index, f"{label}_interval": [index - half, index + half]}
    return entries
