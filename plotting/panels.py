"""A figure whose panels show fields, and which can go through time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ecofem.core.arrays import Floats
from ecofem.models.calendar import Calendar
from ecofem.results.result import Result

from .axes import mark_times
from .figures import drawable, literal, panels, set_title
from .scales import PLAIN, Look, Scale
from .views import View


@dataclass(frozen=True)
class Panel:
    """`sample` gives what `view` shows at a time. A panel that shares its scale may go without a colour `bar`.

    If its values are times, it has their `calendar`.
    """

    title: str
    view: View
    scale: Scale
    sample: Callable[[float], Floats]
    bar: bool = True
    calendar: Calendar | None = None


class PanelFigure:
    def __init__(
        self, contents: Sequence[Panel], columns: int, title: str = "", moment: Callable[[float], str] | None = None
    ) -> None:
        """With `moment`, the title names the time that is shown."""
        self._moment = moment
        width, height = contents[0].view.size[0], max(one.view.size[1] for one in contents)
        shrink = min(1.0, max(0.62, 15 / (width * min(columns, len(contents)))))
        self.figure, self.axes = panels(len(contents), columns, (width * shrink, height * shrink), title)
        self._contents, self._title, self._shows = contents, title, []
        for panel, axes in zip(contents, self.axes, strict=True):
            self._shows.append(panel.view.open(axes, panel.scale))
            axes.title.set_text(literal(", ".join(filter(None, (panel.title, panel.view.label)))))
            if panel.bar and axes.images:
                colour_bar(axes, axes.images[0], panel.scale, panel.calendar)
            elif panel.calendar and not axes.images:
                mark_times(axes.yaxis, panel.calendar, label=False)

    def at(self, time: float) -> Figure:
        for panel, show in zip(self._contents, self._shows, strict=True):
            show(panel.sample(time))
        if self._moment:
            set_title(self.figure, f"{self._title}, {self._moment(time)}")
        return self.figure


def colour_bar(axes: Any, image: Any, scale: Scale | None = None, calendar: Calendar | None = None) -> None:
    bar = axes.figure.colorbar(image, ax=axes, pad=0.03, aspect=24, extend=scale.beyond if scale else "neither")
    if scale and scale.has_gaps:
        bar.set_label(f"grey: {'not positive' if scale.log else 'not reached' if calendar else 'no value'}", size=8)
    if calendar and scale and not scale.log:
        mark_times(bar.ax.yaxis, calendar, label=False)
    bar.outline.set_visible(False)


def field_panel(result: Result, name: str, view: View, scale: Scale, bar: bool = True) -> Panel:
    calendar = result.calendar if name in result.time_fields else None
    return Panel(result.label(name), view, scale, lambda time: view.sample(result.field(name, time)), bar, calendar)


def fixed_scale(name: str, *results: Result, look: Look = PLAIN) -> Scale:
    """One scale for all stored times, but for the last of a failed run, which may dwarf the rest."""
    extremes: list[Floats] = []
    for result in results:
        times = result.times[:-1] if result.status == "failed" and len(result.times) > 1 else result.times
        series = result.series if (result.folder / "series.csv").is_file() else {}
        if f"{name}_min" in series and not look.log:  # which saves reading the frames
            rows = np.isin(series["t"], times)
            extremes += [series[f"{name}_min"][rows], series[f"{name}_max"][rows]]
            times = np.setdiff1d(times, series["t"])
        for time in times:
            values = drawable(result.field(name, time))
            shown = values[values > 0] if look.log else values[~np.isnan(values)]
            extremes.append(
                np.array([*([shown.min(), shown.max()] if len(shown) else []), *[np.nan][: len(values) - len(shown)]])
            )
    return Scale.of(np.concatenate(extremes), results[0].names.index(name), look)


def spread(items: Any, most: int) -> list[Any]:
    """At most `most` of `items`, evenly apart, with the first and the last."""
    return [items[i] for i in np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]
