"""The rows of a convergence study as JSON, CSV and LaTeX."""

from fractions import Fraction
from typing import Any

from .folder import Folder
from .tables import csv_line

# At the end: the largest at a node, L2, and H1. Over time: L2 of H1, and the largest L2.
NORMS = ("max", "l2", "h1", "l2_h1", "linf_l2")
_LATEX_NORMS = (r"L^\infty", "L^2", "H^1", "L^2(H^1)", r"L^\infty(L^2)")
_LATEX_ESCAPES = {**{c: f"\\{c}" for c in "&%$#_{}"}, "\\": r"\textbackslash{}", "~": r"\~{}", "^": r"\^{}"}


def value_text(value: Any) -> str:
    """A step as the fraction that it most likely was, and cells as `8x4`."""
    if isinstance(value, list):
        return "x".join(map(str, value))
    fraction = Fraction(value).limit_denominator(10**6)
    return (
        str(fraction)
        if fraction.numerator == 1 and float(fraction) == value and fraction.denominator % 10
        else f"{value:g}"
    )


def error_cells(row: dict[str, Any], name: str) -> list[str]:
    """The error and the order in each norm, as text."""
    pairs = ((row["errors"][name][norm], row["orders"][name][norm]) for norm in NORMS)
    return [text for error, order in pairs for text in (f"{error:.4e}", "-" if order is None else f"{order:.2f}")]


def write_tables(folder: Folder, rows: list[dict[str, Any]], vary: str) -> None:
    folder.write_json("convergence.json", rows)
    names = list(rows[0]["errors"]) if rows else []
    columns = [(kind, name, norm) for name in names for norm in NORMS for kind in ("errors", "orders")]
    lines = [
        ["scheme", "value", "seconds", *(f"{n}_{norm}" + "_order" * (kind == "orders") for kind, n, norm in columns)]
    ]
    for row in rows:
        value = value_text(row["value"]) if isinstance(row["value"], list) else row["value"]
        lines.append([row["scheme"], value, row["seconds"], *(row[kind][name][norm] for kind, name, norm in columns)])
    folder.write_text("convergence.csv", "".join(map(csv_line, lines)))
    folder.write_text("convergence.tex", "\n".join(_latex(rows, name, vary) for name in names))


def _latex(rows: list[dict[str, Any]], name: str, vary: str) -> str:
    def text(words: str) -> str:
        return "".join(_LATEX_ESCAPES.get(c, c) for c in words)

    head = [text(name), vary, *(cell for norm in _LATEX_NORMS for cell in (f"${norm}$", "order"))]
    body = [[text(row["scheme"]), value_text(row["value"]), *error_cells(row, name)] for row in rows]
    first, *others = (" & ".join(cells) + r" \\" for cells in (head, *body))
    rule = r"\hline"
    return "\n".join(
        [rf"\begin{{tabular}}{{ll{'rr' * len(NORMS)}}}", rule, first, rule, *others, rule, r"\end{tabular}", ""]
    )
