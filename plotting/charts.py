"""Charts of `series.csv`, and of an audit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ecofem.core.arrays import Floats
from ecofem.results.result import Result

from .figures import DASHES, FAINT, INK, chart, colour, drawable, legend, literal, panels
from .pictures import MOST_SPECIES

MOST_ROWS = 20_000
STATISTICS = ("mean", "total", "min", "max")


def columns(result: Result) -> dict[str, Floats]:
    """The series, thinned to a number of rows that can be drawn."""
    count = len(result.series["t"])
    rows = np.linspace(0, count - 1, min(count, MOST_ROWS)).round().astype(int)
    return {name: drawable(values[rows]) for name, values in result.series.items() if values.dtype == float}


def species(result: Result) -> list[str]:
    """The fields that have series."""
    return [name for name in result.names if f"{name}_mean" in result.series][:MOST_SPECIES]


def densities(axes: Any, result: Result, names: Sequence[str]) -> None:
    """The mean of each species, within a band from its least to its greatest density."""
    series = columns(result)
    for name in names:
        index = result.names.index(name)
        style = {"color": colour(index), "linestyle": DASHES[index // 8 % 4]}
        axes.plot(series["t"], series[f"{name}_mean"], label=literal(name), **style)
        if result.dimension:
            band = series[f"{name}_min"], series[f"{name}_max"]
            axes.fill_between(series["t"], *band, color=colour(index), alpha=0.14, linewidth=0)
    chart(axes, "t", "mean and range" if result.dimension else "density")
    axes.margins(x=0)
    legend(axes, loc="lower right", bbox_to_anchor=(1, 1), ncols=6)


def phase_portrait(axes: Any, result: Result, names: Sequence[str]) -> None:
    """The last of `names` against the first; for a single species, its rate of change against itself."""
    series, of = columns(result), "mean of " * bool(result.dimension)
    x, y, label = series[f"{names[0]}_mean"], series[f"{names[-1]}_mean"], of + names[-1]
    if len(names) == 1:
        y, label = np.gradient(x, series["t"]) if len(x) > 1 else 0 * x, "its rate of change"
    axes.plot(x, y, color=colour(2), linewidth=1)
    axes.plot(x[:1], y[:1], "o", color=INK, markerfacecolor="white", label="start")
    axes.plot(x[-1:], y[-1:], "o", color=INK, label="end")
    chart(axes, of + names[0], label)
    axes.locator_params("x", nbins=5)
    legend(axes, loc="lower right", bbox_to_anchor=(1, 1), ncols=2)


def over_time(result: Result, names: Sequence[str], title: str = "") -> Figure:
    """The series beside the phase portrait."""
    figure, (left, right) = panels(2, 2, (5.5, 3.9), title)
    left.get_gridspec().set_width_ratios([3, 2])
    densities(left, result, names)
    phase_portrait(right, result, names)
    return figure


def further_series(result: Result, probes: Sequence[str]) -> Figure | None:
    """A chart for each species at the probes, and one for each named invariant and each measure that is a number."""
    series = columns(result)
    groups = {f"{name} at the probes": {p: f"{name}_{p}" for p in probes} for name in species(result) if probes}
    measures = result.summary.get("measures", {})
    known = {"t", *(f"{name}_{kind}" for name in result.names for kind in (*STATISTICS, *probes))}
    groups |= {"mean of " * (name not in measures) + name: {"": name} for name in series if name not in known}
    if not groups:
        return None
    figure, grid = panels(min(len(groups), MOST_SPECIES), 2, (5.5, 3.0))
    for axes, (label, lines) in zip(grid, groups.items(), strict=False):
        for name, column in list(lines.items())[:8]:
            axes.plot(series["t"], series[column], label=literal(name) or None)
        chart(axes, "t", label)
        axes.margins(x=0)
        legend(axes, loc="lower right", bbox_to_anchor=(1, 1), ncols=4)
    return figure


def audit(findings: dict[str, Any]) -> Figure:
    figure, (axes,) = panels(1, 1, (9, 3.8))
    times = drawable(findings["times"])
    labels = {
        "step_error": "fields, from the step",
        "mesh_error": "fields, from the mesh",
        "statistics_error": "statistics",
    }
    for key, label in labels.items():
        if findings.get(key):
            errors = drawable(findings[key])
            axes.plot(times, np.where(errors > 0, errors, np.nan), ".-", label=label)
    axes.axhline(findings["threshold"], color=FAINT, linestyle="--", label="threshold")
    trusted = findings.get("trusted_until") or 0.0
    zones = (0.0, trusted, colour(2)), (trusted, findings.get("statistics_until") or 0.0, colour(4))
    for start, end, shade in zones:
        if end > start:
            axes.axvspan(start, end, color=shade, alpha=0.1, linewidth=0)
    axes.set_yscale("log")
    axes.margins(x=0)
    chart(axes, "t", "estimated error")
    legend(axes, loc="lower right", bbox_to_anchor=(1, 1), ncols=4)
    return figure
