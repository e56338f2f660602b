"""The ways to show a field in one pair of axes that need no OpenGL: a curve, a map and a slice."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from matplotlib.ticker import MaxNLocator

from ecofem.core.arrays import Floats
from ecofem.data.gis import transformed
from ecofem.results.result import Result

from .figures import FAINT, Scale, chart, drawable
from .lattice import Lattice

type Show = Callable[[Floats], Any]


class View(Protocol):
    label: str
    size: tuple[float, float]  # inches, with its ticks and colour bar

    def sample(self, values: Floats) -> Floats:
        """What is shown of the values at the nodes."""

    def open(self, axes: Any, scale: Scale) -> Show:
        """Prepare `axes`, and return the function that shows a sample there."""


def axis_label(result: Result, axis: int) -> str:
    return "xyz"[axis] + (f" ({result.units})" if result.units else "")


def bounds(*results: Result, margin: float = 0.0) -> Floats:
    """The lowest and the highest corner, moved outwards by the share `margin`."""
    corners = [limit(result.points, axis=0) for result in results for limit in (np.min, np.max)]
    low, high = np.min(corners, axis=0), np.max(corners, axis=0)
    return np.array([low - margin * (high - low), high + margin * (high - low)])


class Curve:
    """A field on a line, at the places `x`. Gaps between the pieces of a habitat stay empty."""

    label, size = "", (5.4, 3.4)

    def __init__(self, result: Result, nodes: Floats) -> None:
        x = np.unique(nodes)
        self.x = np.insert(x, np.arange(1, len(x)), (x[1:] + x[:-1]) / 2)
        self._result, self._lattice = result, Lattice(result.points, result.cells, [self.x])

    def sample(self, values: Floats) -> Floats:
        return self._lattice(drawable(values))

    @staticmethod
    def limits(scale: Scale) -> tuple[float, float]:
        margin = 0.05 * (scale.high - scale.low)
        return scale.low - margin, scale.high + margin

    def open(self, axes: Any, scale: Scale) -> Show:
        chart(axes, axis_label(self._result, 0), "")
        axes.set(xlim=(self.x[0], self.x[-1]), ylim=self.limits(scale))
        (line,) = axes.plot(self.x, np.full(len(self.x), np.nan), color=scale.line)
        return line.set_ydata


class Map:
    """A field on a plane, with `detail` pixels along its longer side. In 3-D, the slice across the axis `cut`."""

    def __init__(self, result: Result, box: Floats, detail: int, cut: int = 2) -> None:
        self._result, self._box, self._cut = result, box, cut
        self._along = [axis for axis in range(3) if axis != cut]
        self.extent = tuple(box[:, self._along].T.ravel().tolist())
        width, height = np.diff(box[:, self._along], axis=0)[0]
        self._aspect = float(np.clip(height / width, 1 / 8, 4))  # a thin strip is stretched
        self.shape = tuple(round(detail * side / max(1, self._aspect)) for side in (1, self._aspect))
        self.label = f"{'xyz'[cut]} = {box[:, cut].mean():.4g}" if result.dimension == 3 else ""
        inches = min(3.9 * self._aspect**-0.35, 4.4 / self._aspect)
        self.size = (inches + 1.6 + 0.3 * bool(result.crs), inches * self._aspect + 1 + 0.2 * bool(result.crs))

    @cached_property
    def _lattice(self) -> Lattice:
        counts = dict(zip(self._along, self.shape, strict=True))
        ticks = [
            np.linspace(low, high, 2 * counts.get(axis, 1) + 1)[1::2] for axis, (low, high) in enumerate(self._box.T)
        ]
        return Lattice(self._result.points, self._result.cells, ticks)

    def sample(self, values: Floats) -> Floats:
        """Rows of pixels, from the top."""
        return self._lattice(drawable(values)).reshape(self.shape).T[::-1]

    def open(self, axes: Any, scale: Scale) -> Show:
        colours = {"cmap": scale.colours, "vmin": scale.low, "vmax": scale.high}
        image = axes.imshow([[np.nan]], extent=self.extent, aspect="auto", **colours)
        self.frame(axes)
        return image.set_data

    def frame(self, axes: Any) -> None:
        x, y = (axis_label(self._result, axis) for axis in self._along)
        axes.set(xlim=self.extent[:2], ylim=self.extent[2:], xlabel=x, ylabel=y, box_aspect=self._aspect)
        if self._result.crs:
            with suppress(ImportError):  # the results may be read where the extra [gis] is not installed
                _graticule(axes, self._result.crs, self.extent)


def flat_views(result: Result, detail: int = 600, beside: Sequence[Result] = ()) -> list[Any]:
    """A curve, a map, or three slices. Those of the results `beside` it have their samples at the same places."""
    if result.dimension == 1:
        return [Curve(result, np.concatenate([one.points[:, 0] for one in (result, *beside)]))]
    box = bounds(result, *beside)
    if result.dimension == 2:
        return [Map(result, box, detail)]
    return [Map(result, box, detail * 2 // 3, cut) for cut in (2, 1, 0)]


def _graticule(axes: Any, crs: str, extent: Sequence[float]) -> None:
    """Meridians, marked along the top, and parallels, marked along the right."""
    x, y = np.linspace(extent[0], extent[1], 41), np.linspace(extent[2], extent[3], 41)
    places = np.stack(np.meshgrid(x, y), axis=-1)
    lon, lat = drawable(transformed(places, crs, "OGC:CRS84")).T.reshape(2, 41, 41)
    lon = (lon - lon[20, 20] + 180) % 360 - 180 + lon[20, 20]
    sides = (
        (lon, lon[-1], x, "EW", axes.secondary_xaxis("top")),
        (lat, lat[:, -1], y, "NS", axes.secondary_yaxis("right")),
    )
    axes.set_title("", pad=22)
    for degrees, edge, along, letters, side in sides:
        levels = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(np.nanmin(degrees), np.nanmax(degrees))
        axes.contour(x, y, degrees, levels, colors=FAINT, linewidths=0.5, linestyles="solid", alpha=0.5)
        marks = {}
        for level in levels:
            for i in np.flatnonzero((edge[:-1] < level) != (edge[1:] < level))[:1]:
                angle = round((level + 180) % 360 - 180, 8)
                place = along[i] + (level - edge[i]) / (edge[i + 1] - edge[i]) * (along[1] - along[0])
                marks[place] = f"{abs(angle):.8g}°{letters[int(angle < 0)]}"
        turned = {"rotation": 90, "va": "center"} if letters == "NS" else {}
        side.set_ticks(list(marks), list(marks.values()), fontsize=8, color="#5c6b78", **turned)
