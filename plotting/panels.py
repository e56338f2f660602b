"""A figure whose panels show fields, and which can go through time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ecofem.core.arrays import Floats
from ecofem.results.result import Result

from .figures import Scale, literal, panels, set_title
from .views import View


@dataclass(frozen=True)
class Panel:
    """`sample` gives what `view` shows at a time. A panel that shares its scale may go without a colour `bar`."""

    title: str
    view: View
    scale: Scale
    sample: Callable[[float], Floats]
    bar: bool = True


class PanelFigure:
    def __init__(self, contents: Sequence[Panel], columns: int, title: str = "") -> None:
        width, height = contents[0].view.size[0], max(one.view.size[1] for one in contents)
        shrink = min(1.0, max(0.62, 15 / (width * min(columns, len(contents)))))
        self.figure, self.axes = panels(len(contents), columns, (width * shrink, height * shrink), title)
        self._contents, self._title, self._shows = contents, title, []
        for panel, axes in zip(contents, self.axes, strict=True):
            self._shows.append(panel.view.open(axes, panel.scale))
            axes.title.set_text(literal(", ".join(filter(None, (panel.title, panel.view.label)))))
            if panel.bar and axes.images:
                colour_bar(axes, axes.images[0])

    def at(self, time: float, dated: bool = True) -> Figure:
        for panel, show in zip(self._contents, self._shows, strict=True):
            show(panel.sample(time))
        if dated:
            set_title(self.figure, f"{self._title}, t = {time:.6g}")
        return self.figure


def colour_bar(axes: Any, image: Any) -> None:
    bar = axes.figure.colorbar(image, ax=axes, pad=0.03, aspect=24)
    bar.outline.set_visible(False)


def field_panel(result: Result, name: str, view: View, scale: Scale, bar: bool = True) -> Panel:
    return Panel(name, view, scale, lambda time: view.sample(result.field(name, time)), bar)


def fixed_scale(name: str, *results: Result) -> Scale:
    """One scale for all stored times, but for the last of a failed run, which may dwarf the rest."""
    extremes: list[Floats] = []
    for result in results:
        times = result.times[:-1] if result.status == "failed" and len(result.times) > 1 else result.times
        series = result.series if (result.folder / "series.csv").is_file() else {}
        if f"{name}_min" in series:  # which saves reading the frames
            rows = np.isin(series["t"], times)
            extremes += [series[f"{name}_min"][rows], series[f"{name}_max"][rows]]
            times = np.setdiff1d(times, series["t"])
        for time in times:
            scale = Scale.of(result.field(name, time))
            extremes.append(np.array([scale.low, scale.high]))
    return Scale.of(np.concatenate(extremes), results[0].names.index(name))


def spread(items: Any, most: int) -> list[Any]:
    """At most `most` of `items`, evenly apart, with the first and the last."""
    return [items[i] for i in np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]
