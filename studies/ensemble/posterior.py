"""Reads the draws of a posterior, as `ecofem fit --sample` and ArviZ store them."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ecofem.configs.case import Case
from ecofem.configs.fields import path_in
from ecofem.core.arrays import Floats
from ecofem.core.errors import InputError, listing

MAX_DRAWS = 10_000_000
_KEY = ("ensemble", "posterior")


def posterior_file(case: Case) -> Path | None:
    if not (case.spec.ensemble and case.spec.ensemble.posterior):
        return None
    path = path_in(case.folder, case.spec.ensemble.posterior)
    if not (path := path / "posterior.nc" if path.is_dir() else path).is_file():
        raise InputError(
            f"{path} does not exist. A path starts at the case's folder, and `ecofem fit` writes posterior.nc only "
            "with --sample",
            _KEY,
        )
    return path


def read_posterior(path: Path, case: Case, notes: list[str]) -> dict[str, Floats]:
    """The draws of all chains, for each variable that is a parameter of the case."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            if not isinstance(group := _own(file, "posterior"), h5py.Group):
                raise InputError(f"{path} has no group `posterior`", _KEY)
            variables = {name: one for name in group if _holds_draws(one := _own(group, name))}
            taken = {name: variables[name] for name in case.model.parameters if name in variables}
            if not taken:
                found = listing(variables) or "no variable over chain and draw"
                raise InputError(f"{path} holds no parameter of this case, but {found}", _KEY)
            if len({one.shape for one in taken.values()}) > 1 or next(iter(taken.values())).size > MAX_DRAWS:
                raise InputError(f"{path} must have as many draws of each parameter, up to {MAX_DRAWS:,}", _KEY)
            draws = {name: np.asarray(one[:], np.float64).ravel() for name, one in taken.items()}
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(f"{path} cannot be read as NetCDF-4: {error}. Write it again", _KEY) from error
    # NetCDF marks what was never written with 9.97e36.
    if lacking := [name for name, values in draws.items() if not (np.abs(values) < 9e36).all()]:
        raise InputError(f"{path} has draws of {listing(lacking)} that are missing or not finite", _KEY)
    if others := [name for name in variables if name not in draws]:
        notes.append(f"The posterior also holds {listing(others)}, which the case has no parameter for.")
    return draws


def _own(group: h5py.Group, name: str) -> Any:
    """A link may lead to any other file, so none is followed."""
    return group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None


def _holds_draws(item: object) -> bool:
    if not isinstance(item, h5py.Dataset) or item.is_virtual or item.external:
        return False
    return bool(item.ndim == 2 and item.size and item.dtype.kind in "fiu")
