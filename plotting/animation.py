"""Animations, and two runs side by side."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from ecofem.configs.case import Case
from ecofem.configs.resolved import settings_of
from ecofem.core.arrays import Floats
from ecofem.core.errors import ComputationError, InputError
from ecofem.results.result import Result

from . import charts
from .figures import INK, colour, legend, literal, panels, pixels, save
from .panels import Panel, PanelFigure, fixed_scale, spread
from .scales import PLAIN, Look, Scale
from .snapshots import run_sheet
from .views import View, flat_views

# A GIF is held in memory until it is whole.
MOST_GIF_FRAMES = 300


def animation(
    source: Path, path: Path, names: list[str], fps: float, other: str | None = None, look: Look = PLAIN
) -> None:
    """A GIF or an MP4, by the ending of `path`."""
    result = Result(source)
    if other:
        times = result.times_shared_with(Result(other))
        sheet = _comparison_sheet(result, Result(other), names, times, look)
    else:
        times, sheet = result.times, run_sheet(result, names, look)
    if path.suffix == ".gif":
        _gif((pixels(sheet.at(time))[..., :3] for time in spread(times, MOST_GIF_FRAMES)), path, fps)
    else:
        _mp4((pixels(sheet.at(time))[..., :3] for time in times), path, fps)


def _gif(frames: Iterable[Any], path: Path, fps: float) -> None:
    first, *rest = (Image.fromarray(frame).quantize() for frame in frames)
    first.save(path, save_all=True, append_images=rest, duration=max(20, round(1000 / fps)), loop=0)


def _mp4(frames: Iterable[Any], path: Path, fps: float) -> None:
    import imageio_ffmpeg

    film = None
    for frame in frames:
        even = frame[: len(frame) // 2 * 2, : frame.shape[1] // 2 * 2]  # as H.264 needs
        if film is None:
            size = even.shape[1::-1]
            film = imageio_ffmpeg.write_frames(str(path.absolute()), size, fps=fps, quality=7, macro_block_size=2)
            film.send(None)
        film.send(np.ascontiguousarray(even))
    if film:
        film.close()
    if not path.is_file() or not path.stat().st_size:
        raise ComputationError("ffmpeg wrote nothing")


def _labels(first: Result, second: Result) -> tuple[str, str]:
    """The settings in which the two cases differ, if those are few; or else the names of their folders."""
    with suppress(InputError):
        a, b = (settings_of(Case.from_file(one.folder / "case.yaml")) for one in (first, second))
        keys = [key for key in a | b if a.get(key) != b.get(key) and not key.startswith(("title", "output."))]
        labels = [
            ", ".join(f"{key.removeprefix('parameters.')} = {one.get(key, 'none')}" for key in keys) for one in (a, b)
        ]
        if keys and max(map(len, labels)) <= 36:
            return labels[0], labels[1]
    depth = 1 + (first.folder.resolve().name == second.folder.resolve().name)
    return "/".join(first.folder.resolve().parts[-depth:]), "/".join(second.folder.resolve().parts[-depth:])


def _comparison_sheet(first: Result, second: Result, names: Sequence[str], times: Any, look: Look) -> PanelFigure:
    """A row for each species, and in 3-D for each slice. The meshes may differ: both are read at the same places."""
    pairs = list(zip(flat_views(first, 500, [second]), flat_views(second, 500, [first]), strict=True))
    a, b = _labels(first, second)

    def row(name: str, scale: Scale, left: View, right: View) -> list[Panel]:
        @lru_cache(maxsize=1)
        def both(time: float) -> tuple[Floats, Floats]:
            return left.sample(first.field(name, time)), right.sample(second.field(name, time))

        def difference(time: float) -> Floats:
            return both(time)[0] - both(time)[1]

        reach = Scale.about_zero([np.fmax.reduce(np.abs(difference(time)), axis=None) for time in times])
        return [
            Panel(f"{first.label(name)}, {a}", left, scale, lambda time: both(time)[0], bar=False),
            Panel(f"{first.label(name)}, {b}", right, scale, lambda time: both(time)[1]),
            Panel("first − second", left, reach, difference),
        ]

    scales = {name: fixed_scale(name, first, second, look=look) for name in names}
    contents = [panel for name, scale in scales.items() for pair in pairs for panel in row(name, scale, *pair)]
    return PanelFigure(contents, 3, literal(first.title, 100), first.moment)


def comparison(source: Path, path: Path, names: list[str], other: str, time: float, look: Look = PLAIN) -> None:
    first, second = Result(source), Result(other)
    save(_comparison_sheet(first, second, names, [time], look).at(time), path)


def series_comparison(source: Path, path: Path, names: list[str], other: str, look: Look = PLAIN) -> None:
    """The means of both runs, one over the other. The second is interpolated to the times of the first."""
    first, second = Result(source), Result(other)
    one, two = charts.columns(first), charts.columns(second)
    figure, grid = panels(2 * len(names), 2, (5.5, 3.0), literal(first.title, 100))
    for name, left, right in zip(names, grid[::2], grid[1::2], strict=True):
        column = f"{name}_mean"
        for i, (series, label) in enumerate(zip((one, two), _labels(first, second), strict=True)):
            left.plot(series["t"], series[column], "--" if i else "-", color=colour(i), label=literal(label))
        right.plot(one["t"], one[column] - np.interp(one["t"], two["t"], two[column], right=np.nan), color=INK)
        charts.time_chart(left, first, "mean of " * bool(first.dimension) + first.label(name), look)
        charts.time_chart(right, first, "first − second")
        legend(left, loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
    save(figure, path)
