"""What `ecofem plot` draws. A request is checked against the stored results before any drawing starts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from ecofem.core.errors import InputError, listing, require_extra
from ecofem.results.folder import Folder
from ecofem.results.reader import read_summary, what_is_there
from ecofem.results.result import Result

from .pictures import MOST_SPECIES, Order, carry_out, usual_orders


@dataclass(frozen=True)
class Request:
    """With nothing asked for, the folder's usual pictures, its report and an overview."""

    species: Sequence[str] = ()
    times: Sequence[float | str] = ()
    animate: str | None = None
    fps: float = 10.0
    compare: Path | None = None
    log: bool = False
    limits: tuple[float, float] | None = None
    colormap: str | None = None
    format: str = "png"

    @property
    def look(self) -> dict[str, Any]:
        """What it asks of the scales."""
        asked = {"log": self.log, "limits": self.limits, "colormap": self.colormap}
        return {name: value for name, value in asked.items() if value}


def plot(source: Path, target: Path, request: Request) -> tuple[list[str], list[str]]:
    """The names of the files made in `target`, and the reason for each that could not be made."""
    if not (source / "summary.json").is_file():
        raise InputError(f"{source} has no results (no summary.json). {what_is_there(source)}")
    if (target / "summary.json").is_file() and not target.samefile(source):
        raise InputError(f"{target} holds other results. Choose another folder with -o")
    special = request.species or request.times or request.animate or request.compare or request.look
    orders = [] if special else usual_orders(source)
    if special or any(order.name == "final.png" for order in orders):
        if (study := read_summary(source).get("study")) and not (source / "fields.vtkhdf").is_file():
            raise InputError(f"{source} holds a {study} study, which stores no fields. Plot it without options")
        orders = [*(replace(one, look=request.look) for one in _of_fields(Result(source), request)), *orders]
    if request.format != "png":  # the report shows the PNG files
        orders = [
            replace(one, name=one.name.replace(".png", f".{request.format}"))
            for one in orders
            if one.name != "report.html"
        ]
    Folder(target).require_free(True, [order.name for order in orders])
    faults = carry_out(orders, source, Folder(target), None)
    return [order.name for order in orders if order.name not in faults], list(faults.values())


def _of_fields(result: Result, request: Request) -> list[Order]:
    result.frame()
    other = None if request.compare is None else Result(request.compare)
    names = list(dict.fromkeys(request.species)) or result.names
    if other and not request.species:
        names = [name for name in names if name in other.names] or names
    for one in filter(None, (result, other)):
        one.require(names)
    if len(names) > MOST_SPECIES and request.species:
        raise InputError(f"a picture has room for {MOST_SPECIES} species, not {len(names)}")
    require_drawable(result, names[:MOST_SPECIES], request)
    options: dict[str, object] = {"names": names[:MOST_SPECIES]}
    times = list(dict.fromkeys(float(result.times[result.frame(time)]) for time in request.times))
    if other:
        _require_comparable(result, other, times)
        options["other"] = str(other.folder)
    if not result.dimension:
        options["names"] = [name for name in names[:MOST_SPECIES] if _have_series(name, result, other or result)]
        if not options["names"]:
            raise InputError(f"{result.folder} has no space, and no series of {listing(names)}")
        if times or request.animate:
            raise InputError(f"{result.folder} has no space, only series. Leave out --time and --animate")
        return [
            Order("comparison.png", "animation.series_comparison", options)
            if other
            else Order("series.png", "snapshots.series", options)
        ]
    return _in_space(result, other, request, times, options)


def _in_space(
    result: Result, other: Result | None, request: Request, times: list[float], options: dict[str, object]
) -> list[Order]:
    stem, painter = ("comparison", "animation.comparison") if other else ("snapshot", "snapshots.snapshot")
    opengl = result.dimension == 3 and not other
    orders = [Order(f"{stem}-t{time:.10g}.png", painter, options | {"time": time}, opengl) for time in times]
    if request.animate:
        if request.animate == "mp4":
            require_extra("imageio_ffmpeg", "video", "an MP4 (a GIF does not)")
        name = f"{'comparison' if other else 'animation'}.{request.animate}"
        orders.append(Order(name, "animation.animation", options | {"fps": request.fps}, opengl))
    if orders:
        return orders
    if other:
        orders.append(Order("comparison.png", painter, options | {"time": float(result.times_shared_with(other)[-1])}))
        means = [name for name in result.names if name in options["names"] and _have_series(name, result, other)]  # type: ignore[operator]
        return orders + [
            Order("comparison-series.png", "animation.series_comparison", options | {"names": means})
        ] * bool(means)
    orders.append(Order("overview.png", "snapshots.overview", options))
    if result.dimension == 1 and len(result.times) > 1:
        orders.append(Order("space-time.png", "snapshots.space_time", options))
    return orders


def _have_series(name: str, *results: Result) -> bool:
    return all((one.folder / "series.csv").is_file() and f"{name}_mean" in one.series for one in results)


def require_drawable(result: Result, names: Sequence[str], request: Request) -> None:
    """Refuse scales on which nothing would show."""
    if request.colormap:
        from matplotlib import colormaps

        if request.colormap not in colormaps:
            usual = "viridis, magma, cividis, Greens, RdBu"
            near = get_close_matches(request.colormap, list(colormaps), 3)
            guess = f"Did you mean {' or '.join(map(repr, near))}? " * bool(near)
            raise InputError(f"unknown colour map {request.colormap!r}. {guess}Any of matplotlib's will do, as {usual}")
    if request.limits:
        low, high = request.limits
        if not -1e100 < low < high < 1e100:
            raise InputError(f"the limits must be two finite numbers with the lower first, not {low:g} and {high:g}")
        if request.log and low <= 0:
            raise InputError(f"a logarithmic scale needs limits above 0, not {low:g}")
    for name in names if request.log else ():
        if not any((result.field(name, time) > 0).any() for time in result.times[::-1]):
            raise InputError(f"{name} is never positive, so it has no logarithmic scale. Choose other species")


def _require_comparable(result: Result, other: Result, times: Sequence[float]) -> None:
    both = f"{result.folder} and {other.folder}"
    if result.dimension != other.dimension:
        raise InputError(f"{both} cannot be compared: they have {result.dimension} and {other.dimension} dimensions")
    if result.crs != other.crs:
        raise InputError(f"{both} cannot be compared: their maps have different projections")
    other.frame()
    for time in times:
        other.frame(time)
    if not len(result.times_shared_with(other)):
        stored = (listing((f"{t:.10g}" for t in one.times), 10) for one in (result, other))
        raise InputError(f"{both} share no stored time. They have {' and '.join(stored)}")
