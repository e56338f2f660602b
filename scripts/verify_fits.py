"""The long checks of `ecofem fit`, which verify.py runs."""

import itertools
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import ecofem
import fits
import support

type Row = tuple[str, float, float, float]


def _have_surveys() -> bool:
    if not fits.SURVEYS.is_dir():
        print("The real surveys are not beside this checkout, so they are left out.")
    return fits.SURVEYS.is_dir()


def lynx_and_hare(folder: Path) -> Iterator[Row]:
    if not _have_surveys():
        return
    best, errors, misses = np.array([row[0] for row in fits.LYNX_AND_HARE.values()]), [], []
    for factors in itertools.product([3, 1 / 3], repeat=6):
        case = fits.lynx_and_hare([*factors, *factors[:2]]).replace({"fit.profiles": False, "fit.refine": False})
        found = ecofem.fit(case, folder, overwrite=True)
        errors.append(np.abs([one["estimate"] for one in found["parameters"].values()] / best - 1).max())
        misses.append(abs(found["log_likelihood"] - fits.LYNX_AND_HARE_LOG_LIKELIHOOD))
    yield "largest error of an estimate, from 64 starts", 0, max(errors), 1e-3
    yield "largest error of the log-likelihood", 0, max(misses), 1e-4
    found = ecofem.fit(fits.lynx_and_hare([3] * 8, priors=True), folder, overwrite=True, sample=1000)
    for name, (_, mean, sd, _) in fits.LYNX_AND_HARE.items():
        posterior = found["parameters"][name]["posterior"]
        yield f"posterior mean of {name}", mean, posterior["mean"], 0.15 * sd
        yield "  its sd", sd, posterior["sd"], 0.1 * sd
        yield "  its rhat", 1, posterior["rhat"], 0.01


def scratch_assays(folder: Path) -> Iterator[Row]:
    for key, values in fits.SCRATCH_ASSAYS.items() if _have_surveys() else ():
        found = ecofem.fit(fits.scratch_assay(*key), folder, overwrite=True)["parameters"]
        for name, value in zip("Dr", values, strict=True):
            yield f"{', '.join(key)}: {name}", value, found[name]["estimate"], 0.01 * value


def _skill(label: str, chance: Any, seen: Any) -> float:
    """Prints the scores, and returns Brier's."""
    brier, found, foretold = float(np.mean((chance - seen) ** 2)), seen == 1, chance > 0.5
    hits = f"{(foretold & found).sum()} of {found.sum()} established cells, {(foretold & ~found).sum()} false alarms"
    print(f"    {label}: Brier score {brier:.4f}, {np.mean(foretold == found):.1%} right, {hits}")
    return brier


def lanternfly(folder: Path) -> Iterator[Row]:
    """The forecast is an ordinary run of fitted.yaml, which Matplotlib interpolates."""
    if not _have_surveys():
        return
    from matplotlib.tri import LinearTriInterpolator, Triangulation
    from pyproj import Transformer

    start, found = time.process_time(), ecofem.fit(fits.lanternfly(folder), folder / "fit")
    print(f"    {time.process_time() - start:.0f} s", *found["parameters"].items(), *found["warnings"], sep="\n    ")
    longer = {"time.end": 2021, "output.every": 1} | support.QUIET
    result = ecofem.run(ecofem.Case.from_file(folder / "fit" / "fitted.yaml", longer), folder / "forecast")
    years, lon, lat, seen = np.loadtxt(fits.SURVEYS / "lanternfly.csv", delimiter=",", skiprows=1).T
    x, y = Transformer.from_crs("OGC:CRS84", result.crs, always_xy=True).transform(lon, lat)
    mesh, density = Triangulation(*result.points.T, result.cells), np.zeros(len(years))
    for year in result.times:
        density[years == year] = LinearTriInterpolator(mesh, result.field("u", year))(x, y)[years == year]
    jumps = found["parameters"]["jumps"]["estimate"]
    chance = jumps + (0.999 - jumps) * density
    yield "converged", 1, found["converged"], 0
    yield "surveys up to 2019", (years <= 2019).sum(), found["observations"], 0
    logs = np.log(np.where(seen == 1, chance, 1 - chance))
    yield "log-likelihood, from a run of fitted.yaml", logs[years <= 2019].sum(), found["log_likelihood"], 0.05
    cells = list(zip(lon, lat, strict=True))
    for year in (2020, 2021):
        rows = np.flatnonzero(years == year)
        brier = _skill(f"{year}, the model", chance[rows], seen[rows])
        for last in range(2019, year):
            # A cell keeps the status of its latest survey. One that had none counts as empty.
            known = {cells[i]: seen[i] for i in np.argsort(years, kind="stable") if years[i] <= last}
            _skill(f"{year}, as in {last}", np.array([known.get(cells[i], 0) for i in rows]), seen[rows])
        yield f"{year}: it beats that year's own mean", 1, brier < seen[rows].var(), 0


def coverage(folder: Path) -> Iterator[Row]:
    covered: dict[str, list[bool]] = {}
    for seed in range(200):
        case, truth = fits.spreading(folder / "counts.csv", seed)
        found = ecofem.fit(case.replace({"fit.starts": 1, "fit.refine": False}), folder / "fit", overwrite=True)
        for name, one in found["parameters"].items():
            covered.setdefault(name, []).append(found["converged"] and one["lower"] < truth[name] < one["upper"])
    for name, hits in covered.items():
        yield f"share of 200 intervals that cover {name}", 0.95, float(np.mean(hits)), 0.03 + 1e-9


CHECKS = (lynx_and_hare, scratch_assays, lanternfly, coverage)
