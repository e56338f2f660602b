"""Fits of real surveys, against `scipy.optimize.least_squares` round `odeint`."""

import json
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from harness import HERE, Figure, quickest, require
from scipy.integrate import odeint
from scipy.optimize import least_squares

sys.path.insert(0, str(HERE.parent / "tests"))

import ecofem
import fits


def ours(case: ecofem.Case) -> Any:
    """The search alone, as the peer has no more."""
    with tempfile.TemporaryDirectory() as folder:
        found = ecofem.fit(case.replace({"fit.profiles": False, "fit.refine": False}), folder)
        seconds = json.loads(Path(folder, "summary.json").read_text())["seconds"]["search"]
    return {"seconds": seconds, "values": np.array([one["estimate"] for one in found["parameters"].values()])}


def peer(residuals: Callable[[Any], Any], start: Any) -> Any:
    """In the logarithms of the parameters. The differences are wide enough for the noise of `odeint`."""
    before = time.perf_counter()
    found = least_squares(lambda x: residuals(start * np.exp(x - 3)), np.full(len(start), 3.0), diff_step=1e-4)
    return {"seconds": time.perf_counter() - before, "values": start * np.exp(found.x - 3)}


def compared(work: str, case: ecofem.Case, other: Callable[[], Any]) -> Figure:
    one, theirs = quickest(lambda: ours(case.replace({"fit.starts": 1})), 5), quickest(other, 5)
    gap = np.abs(one["values"][: len(theirs["values"])] / theirs["values"] - 1).max()
    require(gap < 1e-3, f"the optima of {work} differ by {gap:.2g}")
    several = quickest(lambda: ours(case))["seconds"]
    detail = f"{one['seconds']:.3g} s, or {several:.3g} s with the default starts; SciPy {theirs['seconds']:.3g} s"
    return Figure(f"{work}, one start, against least_squares round odeint", theirs["seconds"] / one["seconds"], detail)


def lynx_and_hare() -> Figure:
    years, *pelts = np.loadtxt(fits.SURVEYS / "lynx-hare.csv", delimiter=",", skiprows=1).T
    # A start that is 3 times off, and from which the peer too reaches the best optimum.
    factors = np.array([1 / 3, 1 / 3, 3, 3, 1 / 3, 3, 3, 3])
    start = np.array([row[0] for row in fits.LYNX_AND_HARE.values()]) * factors

    def rate(state: Any, _: float, alpha: float, beta: float, gamma: float, delta: float) -> tuple[float, float]:
        hare, lynx = state.tolist()
        return (alpha - beta * lynx) * hare, (delta * hare - gamma) * lynx

    def errors(values: Any) -> Any:
        return np.log(np.abs(odeint(rate, values[4:], years, tuple(values[:4].tolist())) / np.transpose(pelts)))

    def weighted() -> Any:
        """Each species has its own sd, so the squares are weighted anew once."""
        first = peer(lambda values: errors(values).ravel(), start[:6])
        sd = np.sqrt((errors(first["values"]) ** 2).mean(axis=0))
        second = peer(lambda values: (errors(values) / sd).ravel(), first["values"])
        return second | {"seconds": first["seconds"] + second["seconds"]}

    return compared("lynx and hare", fits.lynx_and_hare(factors), weighted)


def scratch_assay(model: str, cells: int = 370) -> Figure:
    t, x, density, places, means = fits.scratch_table("10k")
    nodes, width = np.linspace(25, 1875, cells + 1, retstep=True)
    rows = (t[t > 0] / 12).astype(int), np.round((x[t > 0] - 25) / width).astype(int)

    def rate(u: Any, _: float, diffusion: float, growth: float) -> Any:
        change, w = np.empty_like(u), u if model == "fisher" else u * u / (2 * fits.CAPACITY)
        change[1:-1], change[0], change[-1] = w[2:] + w[:-2] - 2 * w[1:-1], 2 * (w[1] - w[0]), 2 * (w[-2] - w[-1])
        return diffusion / width**2 * change + growth * u * (1 - u / fits.CAPACITY)

    def residuals(values: Any) -> Any:
        initial = np.interp(nodes, places, means)
        u = odeint(rate, initial, np.unique(t), tuple(values), ml=1, mu=1, rtol=1e-6, atol=1e-10, mxstep=10**6)
        return (u[rows] - density[t > 0]) / 1e-4

    case = fits.scratch_assay("10k", model, cells)
    return compared(f"scratch assay, {model}", case, lambda: peer(residuals, np.array([700, 0.02])))


def fitting() -> Iterator[Figure]:
    require(fits.SURVEYS.is_dir(), "the real surveys are not beside this checkout")
    yield lynx_and_hare()
    yield from map(scratch_assay, ("fisher", "porous"))
