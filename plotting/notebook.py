"""A picture in the caller's own process, to show in a notebook or to go on with."""

import io
from collections.abc import Sequence

import matplotlib as mpl
from matplotlib.figure import Figure

from ecofem.results.reader import Time
from ecofem.results.result import Result

from . import charts
from .figures import literal, use_style
from .pictures import MOST_SPECIES
from .requests import Request, require_drawable
from .scales import Look
from .snapshots import run_sheet


def figure(
    result: Result,
    names: Sequence[str],
    time: Time | None,
    log: bool,
    limits: tuple[float, float] | None,
    colormap: str | None,
) -> Figure:
    names = names or (result.names[:MOST_SPECIES] if result.dimension else charts.species(result))
    result.require(names)
    require_drawable(result, names, Request(log=log, limits=limits, colormap=colormap))
    with mpl.rc_context():
        use_style()
        if result.dimension:
            sheet = run_sheet(result, names, Look(log, limits, colormap), rendered=False)
            made = sheet.at(float(result.times[result.frame(time)]))
        else:
            made = charts.over_time(result, names, literal(result.title, 100), Look(log, limits))

    def as_png() -> bytes:
        made.savefig(stream := io.BytesIO(), format="png")
        return stream.getvalue()

    made._repr_png_ = as_png  # type: ignore[attr-defined]
    return made
