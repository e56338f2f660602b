"""The look that all pictures share."""

import io
import json
import math
import textwrap
from pathlib import Path
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from ecofem.core.arrays import Floats

DPI = 120
INK, FAINT, WATER, NO_VALUE = "#22303c", "#8a97a3", "#e4eef5", "#c4c4c4"
# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#7f7f7f")
MARKERS, DASHES = "os^Dv<>P", ("-", "--", ":", "-.")
HUGE = 1e100  # the arithmetic of ticks overflows on what a blow-up leaves


def use_style() -> None:
    """For the drawing process only: it sets matplotlib's global options."""
    mpl.rcdefaults()
    mpl.rcParams["axes.prop_cycle"] = f"cycler(color={list(COLOURS)})"
    mpl.rc("text", color=INK)
    mpl.rc("axes", edgecolor=FAINT, labelcolor=INK, titlesize=11, titley=1.0, linewidth=0.7)
    mpl.rc("axes.formatter", limits=(-3, 5))
    mpl.rc(("xtick", "ytick"), color=FAINT, labelcolor=INK, labelsize=9)  # type: ignore[arg-type]
    mpl.rc("figure.constrained_layout", w_pad=0.09, h_pad=0.07)
    mpl.rc("image", interpolation="bilinear", resample=False)
    mpl.rc("grid", color="#e6eaee")
    mpl.rc("legend", fontsize=9, edgecolor="none")
    mpl.rc("agg.path", chunksize=10_000)


def literal(text: Any, most: int = 60) -> str:
    """Users' text on one line, which matplotlib does not take for a formula."""
    line = "".join(c if c.isprintable() else " " for c in str(text))
    return (line if len(line) <= most else line[: most - 1] + "…").replace("$", r"\$")


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def drawable(values: Any) -> Floats:
    """Numbers, with NaN for those that are missing or not finite."""
    values = np.array(values, dtype=float)
    return np.where(np.isfinite(values), values.clip(-HUGE, HUGE), np.nan)


def panels(
    count: int,
    columns: int,
    size: tuple[float, float] = (5.4, 3.8),
    title: str = "",
    layout: Literal["compressed", "constrained"] = "compressed",
    **options: Any,
) -> tuple[Figure, list[Any]]:
    """A figure with `count` axes in rows of `columns`, each with `size` inches."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure((size[0] * columns, size[1] * rows + 0.4 * bool(title)), DPI, layout=layout)
    FigureCanvasAgg(figure)
    if title:
        set_title(figure, title)
    return figure, [figure.add_subplot(rows, columns, i + 1, **options) for i in range(count)]


def set_title(figure: Figure, title: str) -> None:
    """`title` must be `literal` already."""
    figure.suptitle(textwrap.fill(title, int(9 * figure.get_figwidth()), break_long_words=False), fontsize=13)


def chart(axes: Any, x: str, y: str, title: str = "") -> None:
    axes.set(xlabel=literal(x), ylabel=literal(y), title=literal(title), axisbelow=True)
    axes.grid(True)
    axes.spines[["top", "right"]].set_visible(False)


def legend(axes: Any, **options: Any) -> None:
    """Of every labelled line, also if a user's name starts with an underscore."""
    lines = [line for line in axes.lines if not line.get_label().startswith("_child")]
    if lines:
        axes.legend(lines, [line.get_label() for line in lines], **options)


def pixels(figure: Figure) -> Any:
    """Rows of red, green, blue and opacity. The layout is fixed by the first call."""
    figure.canvas.draw()
    figure.set_layout_engine("none")
    return np.asarray(figure.canvas.buffer_rgba())  # type: ignore[attr-defined]


def save(figure: Figure, path: Path | io.BytesIO) -> None:
    """A PNG, unless the path ends in .pdf or .svg. Those keep their text as text."""
    from PIL import Image, PngImagePlugin

    if isinstance(path, Path) and path.suffix in (".pdf", ".svg"):
        with mpl.rc_context({"pdf.fonttype": 42, "svg.fonttype": "none"}):
            figure.savefig(path, dpi=300)
        return
    image = Image.fromarray(pixels(figure))
    image = image.convert("RGB") if figure.patch.get_alpha() is None else image
    notes = PngImagePlugin.PngInfo()
    if boxes := _panel_boxes(figure):
        notes.add_text("panels", json.dumps(boxes))
    image.save(path, "png", compress_level=4, pnginfo=notes)


def _panel_boxes(figure: Figure) -> list[list[float]]:
    """The left, top, width and height of each panel, as shares of the figure. Empty if none stand side by side."""
    shown = [axes for axes in figure.axes if axes.has_data() or axes.axison]
    charts = [axes for axes in shown if axes.get_label() != "<colorbar>"]
    if len({round(axes.bbox.x0) for axes in charts}) < 2:
        return []
    boxes = {axes: axes.get_tightbbox() or axes.bbox for axes in shown}
    for bar in set(shown) - set(charts):
        gaps = [np.abs(axes.bbox.corners()[2:].mean(axis=0) - bar.bbox.corners().mean(axis=0)).sum() for axes in charts]
        owner = charts[int(np.argmin(gaps))]
        boxes[owner] = Bbox.union([boxes[owner], boxes[bar]])
    found = [*map(boxes.__getitem__, charts), *(one.get_window_extent() for one in figure.legends)]
    shares = (box.padded(4).transformed(figure.transFigure.inverted()) for box in found)
    return np.round([[box.x0, 1 - box.y1, box.width, box.height] for box in shares], 4).tolist()
