"""What each command says of its outcome."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .terminal import table


def of_run(summary: dict[str, Any], folder: Path) -> str:
    lines = [
        f"{summary['title']}: {summary['status']} at t = {summary['time']:.6g}, after {summary['steps']:,} steps of "
        f"{summary['scheme']} on {summary['dofs']:,} nodes, in {summary['seconds']['stepping']:.3g} s",
        table(
            [
                ("species", "mean", "total", "min", "max"),
                *((n, *s.values()) for n, s in summary["species"].items()),
            ]
        ),
    ]
    for name, one in summary["invariants"].items():
        kind = "The reactions keep the total of" if one["found"] else "Invariant"
        lines.append(
            f"{kind} {name}: it started at {one['initial']:.10g} and drifted by at most {one['drift']:.3g}"
        )
    return "\n".join([*lines, f"Results are in {folder}"])


def of_check(findings: dict[str, Any]) -> str:
    return "\n".join([table(findings["rows"]), "The case is valid."])


def of_schemes(schemes: Iterable[Any]) -> str:
    blocks = []
    for scheme in schemes:
        options = (f"{name}: {' | '.join(values)}" for name, values in scheme.choices.items())
        facts = {
            "preserves": "; ".join(scheme.preserves),
            "applies to": "cases with " + "; ".join(n.label for n in scheme.needs)
            if scheme.needs
            else "every case",
            "options": "; ".join(options),
        }
        head = f"{scheme.name}  order {scheme.order}{', adaptive' * scheme.adaptive}: {scheme.summary}"
        blocks.append("\n".join([head, *(f"    {label}: {text}" for label, text in facts.items() if text)]))
    return "\n".join(blocks)
