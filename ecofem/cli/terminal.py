"""What the commands print. Only rank 0 speaks."""

import os
import sys
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from ecofem.stack import launched_rank

# Seconds between lines of progress where there is no terminal: the first, and the longest.
_FIRST_LINE, _LONGEST_GAP = 2.0, 60.0


def printable(text: str) -> str:
    """Users' text, without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def say(text: str = "", stream: Any = None) -> None:
    if not launched_rank():
        stream = stream or sys.stdout
        encoding = stream.encoding or "utf-8"
        print(printable(text).encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def complain(text: str) -> None:
    say(text, sys.stderr)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        complain(f"warning: {warning}")


def table(rows: Iterable[Sequence[Any]]) -> str:
    """Aligned columns. The last is never padded, so it may be long."""
    cells = [[f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(c.ljust(w) for c, w in zip(row, widths, strict=True)).rstrip() for row in cells)


def clock(seconds: float) -> str:
    return f"{int(seconds // 3600)}:{int(seconds // 60 % 60):02}:{int(seconds % 60):02}"


def _has_terminal() -> bool:
    """Under `mpirun`, standard error is a pipe to the launcher, so the question is whether that has one."""
    if sys.stderr.isatty() or launched_rank() is None:
        return sys.stderr.isatty()
    process = os.getppid()
    with suppress(OSError, ValueError):
        while process > 1:
            folder = Path("/proc", str(process))
            if (folder / "comm").read_text().startswith(("mpirun", "mpiexec", "prterun")):
                return os.readlink(folder / "fd/2").startswith(("/dev/pts", "/dev/tty"))
            process = int((folder / "stat").read_text().rpartition(")")[2].split()[1])
    return False


class Progress:
    """A bar on a terminal; elsewhere, a plain line now and then."""

    def __init__(self, label: str, quiet: bool) -> None:
        self._label, self._silent = printable(label), quiet or bool(launched_rank())
        self._bar: Any = None
        self._start: tuple[float, float] | None = None
        self._next_line, self._gap = time.monotonic() + _FIRST_LINE, _FIRST_LINE

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def __call__(self, done: float, words: str) -> None:
        if self._silent:
            return
        now = time.monotonic()
        if self._start is None:
            self._start = now, done
            self._bar = self._open_bar() if _has_terminal() else None
        gained = done - self._start[1]
        left = f", {clock((now - self._start[0]) * (1 - done) / gained)} left" if gained > 0 and done < 1 else ""
        if self._bar:
            self._bar.update(self._task, completed=done, words=words + left, refresh=True)
        elif now >= self._next_line:
            self._gap = min(2 * self._gap, _LONGEST_GAP)
            self._next_line = now + self._gap
            complain(f"{self._label}: {done:.0%}, {words}{left}")

    def _open_bar(self) -> Any:
        from rich import console, progress

        bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TextColumn("{task.fields[words]}", markup=False),
            console=console.Console(stderr=True, force_terminal=True),
            auto_refresh=False,
        )
        self._task = bar.add_task(self._label, total=1.0, words="")
        bar.start()
        return bar
