"""The lines of a mesh file that holds a node or a cell on each."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ecofem.configs.text import read_text
from ecofem.core.arrays import Floats, Ints
from ecofem.core.errors import InputError

from ..simplices import places_of

_SIGNS = str.maketrans("−–\u00a0", "-- ", "\u200b\ufeff")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?", re.ASCII)
_REMARK = re.compile(r"[#!%=].*")


def words(text: str) -> list[str]:
    """The words before any remark. Commas part them only if blanks alone part none, since one may mark decimals."""
    text = _REMARK.sub("", text).strip(" \t,;")
    if "," in text and not re.search(r"[\d.][\s;]+[-+.\d]", text):
        text = text.replace(",", " ")
    return text.replace(";", " ").split()


def leading_numbers(text: str) -> list[float]:
    numbers = []
    for word in words(text):
        if not _NUMBER.fullmatch(word):
            break
        numbers.append(float(word.lower().replace("d", "e")))
    return numbers


@dataclass(frozen=True)
class Records:
    """Some `rows` of a file, none of them empty or a comment, and the numbers of their `lines`."""

    path: Path
    rows: list[str]
    lines: list[int]

    @classmethod
    def read(cls, path: Path) -> "Records":
        text = read_text(path)
        rows = [row.strip(" \t,;") for row in (text if text.isascii() else text.translate(_SIGNS)).split("\n")]
        lines = [line for line, row in enumerate(rows, 1) if row and row[0] not in "#!%"]
        if not lines:
            raise InputError(f"{path}: the file holds no numbers")
        return cls(path, [rows[line - 1] for line in lines], lines)

    def __len__(self) -> int:
        return len(self.rows)

    def pick(self, which: Sequence[int] | Ints) -> "Records":
        return replace(self, rows=[self.rows[i] for i in which], lines=[self.lines[i] for i in which])

    def fault(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def numbers(self, width: int, what: str, more: bool = False) -> Floats:
        """The `width` numbers of each row, which describes `what`. With `more`, further ones may follow."""
        if not self.rows:
            return np.empty((0, width))
        with suppress(ValueError):  # the quick way, for plain numbers
            values = np.loadtxt(self.rows, comments=None, ndmin=2, usecols=range(width) if more else None)
            if values.shape[1] == width and np.isfinite(values).all():
                return values
        found = [leading_numbers(row) for row in self.rows]
        for row, numbers in enumerate(found):
            if len(numbers) < width and len(rest := words(self.rows[row])) > len(numbers):
                raise self.fault(row, f"expected a number of {what}, but found {rest[len(numbers)][:40]!r}")
            if len(numbers) < width or (len(numbers) > width and not more):
                raise self.fault(
                    row,
                    f"{what} has {width} number(s), but this line has {len(numbers)}. "
                    "Is the file cut off, or a count above it wrong?",
                )
        values = np.array([numbers[:width] for numbers in found])
        self.refuse(~np.isfinite(values), values, "a number is too large")
        return values

    def refuse(self, wrong: np.ndarray, values: np.ndarray, cause: str) -> None:
        """Name the first of the `values`, which have a row for each of these, that is `wrong`."""
        if wrong.any():
            place = tuple(np.argwhere(wrong)[0])
            raise self.fault(place[0], cause.format(f"{values[place]:.15g}"))

    def whole(self, values: Floats) -> Ints:
        self.refuse((values != np.round(values)) | (np.abs(values) > 2**53), values, "{} is not a whole number")
        return values.astype(np.int64)

    def node_numbers(self, values: Floats) -> Ints:
        """The numbers by which these rows are called."""
        numbers = self.whole(values)
        again = places_of(numbers, numbers) != np.arange(len(numbers))
        self.refuse(again, numbers, "the node {} is listed twice")
        return numbers

    def nodes(self, values: Floats, numbers: Ints) -> Ints:
        """The places among the nodes' `numbers` of those that these rows name."""
        places = places_of(numbers, self.whole(values))
        self.refuse(places < 0, values, "there is no node {}. Is the file cut off?")
        return places


class Cursor:
    """Goes through a file in which counts say how many lines follow."""

    def __init__(self, records: Records, start: int = 0) -> None:
        self._records, self._next = records, start

    @property
    def rest(self) -> Records:
        return self._records.pick(range(self._next, len(self._records)))

    def take(self, count: int, what: str) -> Records:
        left = len(self._records) - self._next
        if count > left:
            short = f"after {left:,} of the {count:,} {what}" if count > 1 else f"before {what}"
            raise self._records.fault(-1, f"the file is cut off: it ends {short}")
        self._next += count
        return self._records.pick(range(self._next - count, self._next))

    def counts(self, what: str, least: int, most: int | None = None) -> list[int]:
        """The whole numbers that begin the next line. Those from `least` to `most` are 0 if they are left out."""
        line, most = self.take(1, what), most or least
        given = min(max(len(leading_numbers(line.rows[0])), least), most)
        counts = line.whole(line.numbers(given, what, more=True))
        line.refuse(counts[:, :least] < 0, counts, f"{what} cannot be {{}}")
        return [*counts[0].tolist(), *[0] * (most - given)]

    def require_end(self) -> None:
        rest = self.rest
        if len(rest) and len(leading_numbers(rest.rows[0])) > 1:
            raise rest.fault(0, "the file goes on past what its first line counts. Mend that line")
