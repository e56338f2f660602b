"""A text table, as spreadsheets, MATLAB and editors save it."""

import csv
import math
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from pathlib import Path

import numpy as np

from ecofem.configs.text import read_text
from ecofem.core.arrays import Floats
from ecofem.core.errors import InputError

from . import workbook
from .cells import DATE, MISSING, are_units, is_date, is_datum, is_gap, marks

_SIGNS = str.maketrans("−–‐‑\u00a0\u2007\u2009\u202f“”", '----    ""', "\u200b\ufeff")
_SIGNS |= str.maketrans("０１２３４５６７８９．－", "0123456789.-")
_COMMENT = re.compile(rf"(?!{MISSING})(?:[#%!]|//|```)")
_BLANK = " \t,;|\"'[]"
_UNREAD = (".numbers", ".mat")
# The lines that are looked at to tell the separator and the header.
_SAMPLE = 200

_REMARK = re.compile(rf"(?!{MISSING}$)(?:[^\W\d]|$)", re.IGNORECASE)
# A cell of a line that blanks separate.
WORD = re.compile(rf'"[^"]*"|{DATE}(?!\S)|\S+')
_NUMERALS = re.compile(r"[-+.,\d eE]+")


def _split(line: str, separator: str | None) -> list[str]:
    """The cells of a line, without the empty ones at its end. The separator None stands for blanks."""
    if separator is None:
        cells = [cell.strip('"') for cell in WORD.findall(line.strip(" \t;[]"))]
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip(" \t[];'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


@dataclass(frozen=True)
class TextTable:
    """`rows` are the lines of data, `lines` their numbers in the file, and `above` the text before them."""

    path: Path
    separator: str | None
    above: list[str]
    rows: list[str]
    lines: list[int]
    decimal: str | None
    in_workbook: bool = False

    def fault(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.place(row)}: {cause}")

    def place(self, row: int) -> str:
        return f"{self.path}, {'row' if self.in_workbook else 'line'} {self.lines[row]}"

    @cached_property
    def cells(self) -> list[list[str]]:
        return [_split(row, self.separator) for row in self.rows]

    def headers(self) -> list[list[str]]:
        """Each line above the data, split as a header would be. The nearest comes first."""
        lines = [line.lstrip("#%/! ") for line in reversed(self.above)]
        if self.separator is None:  # a unit in brackets belongs to the name before it
            words = r'"[^"]*"|\S+(?: [(\[][^)\]]*[)\]])?'
            return [[name.strip('"') for name in re.findall(words, line)] for line in lines]
        reader = csv.reader(
            (line[:10_000].rstrip(" " + self.separator) for line in lines),
            delimiter=self.separator,
            skipinitialspace=True,
        )
        return [[name.strip(" \t'") for name in names] for names in reader]

    def number(self, row: int, cell: str) -> float:
        found = marks(cell)
        if not found:
            raise self.fault(row, f"expected a number, but found {repr(cell[:40]) if cell else 'nothing'}")
        if len(found) == 2 and ("," in cell or "." in cell):
            found = self._decimal_mark
        if not found or (self.decimal and self.decimal not in found):
            raise self.fault(
                row,
                f"it is unclear whether {cell!r} has a decimal mark or a separator of thousands. Write "
                "numbers without separators of thousands, and set `decimal: point` or `decimal: comma`",
            )
        plain = re.sub(rf"[^-+\deEdD{found[0]}]", "", cell).replace(",", ".").lower().replace("d", "e")
        if not math.isfinite(value := float(plain)):
            raise self.fault(row, f"the number {cell[:40]} is too large")
        return value

    def matrix(self) -> Floats:
        """All rows, which must be equally long."""
        if self.decimal != "," and (self.decimal or self.separator != ";" or _certain_marks(self.rows[:_SAMPLE], ";")):
            with suppress(ValueError):  # the quick way, for a table of plain numbers
                plain = np.loadtxt(self.rows, delimiter=self.separator, comments=None, ndmin=2)
                if np.isfinite(plain).all():
                    return plain
        rows = self.ragged()
        width = Counter(map(len, rows)).most_common(1)[0][0]
        for i, row in enumerate(rows):
            if len(row) != width:
                hint = (
                    "Is the file cut off?"
                    if i == len(rows) - 1
                    else "Where commas mark decimals, separate the columns with semicolons"
                    if self.separator == ","
                    else "Mend or remove it"
                )
                raise self.fault(i, f"this row has {len(row)} number(s), and the others {width}. {hint}")
        return np.array(rows)

    def ragged(self) -> list[list[float]]:
        """The numbers of each row, without tabs that only align them, and without columns of remarks."""
        rows = [[cell for cell in row if cell] for row in self.cells] if self.separator == "\t" else self.cells
        width = max(map(len, rows))
        while width > 1 and all(_REMARK.match(row[width - 1]) for row in rows if len(row) >= width):
            width -= 1
        return [[self.number(i, cell) for cell in row[:width]] for i, row in enumerate(rows)]

    @cached_property
    def _decimal_mark(self) -> str:
        """The mark that decides numbers such as 1,234, or nothing if the file does not tell it."""
        if self.decimal or self.in_workbook:
            return self.decimal or ""
        if certain := _certain_marks(self.rows, self.separator):
            return certain.pop() if len(certain) == 1 else ""
        if any(self._like_thousands(column) for column in zip_longest(*self.cells, fillvalue="")):
            return ""
        seen = {mark for row in self.cells for cell in row for mark in marks(cell) if mark in cell}
        if seen == {"."}:
            return "."
        return "," if seen == {","} and self.separator in (";", None) else ""

    def _like_thousands(self, column: Sequence[str]) -> bool:
        """Whether numbers such as 1.200 stand beside whole ones such as 850, as grouped counts do."""
        whole = [digits for cell in column if (digits := cell.lstrip("-+")).isdecimal()]
        marked = [cell for cell in column if ("," in cell or "." in cell) and marks(cell)]
        if not (whole and marked) or max(map(len, whole)) > 3:
            return False
        # Who writes decimals with a zero at their end writes them for whole numbers too.
        padded = any(cell.endswith("0") for cell in marked) and self.separator != ","
        return padded or max(map(len, whole)) == 3 or (self.separator == ";" and "." in marked[0])


def _certain_marks(rows: Sequence[str], separator: str | None) -> set[str]:
    """The decimal marks of those numbers that can be read in only one way."""
    return {found for row in rows for cell in _split(row, separator) if len(found := marks(cell)) == 1}


def read_table(path: Path, decimal: str | None = None, one_column: bool = False, sheet: str | None = None) -> TextTable:
    """`decimal` is `point` or `comma`, if the user said so. With `one_column`, no comma separates."""
    if path.suffix.lower() in _UNREAD:
        raise InputError(f"{path}: {path.suffix} files are not read; save the table as CSV or .xlsx")
    mark = {"point": ".", "comma": ","}.get(decimal or "")
    in_workbook = workbook.is_workbook(path)
    if sheet is not None and not in_workbook:
        raise InputError(f"{path}: this is a text file, which has no sheets. Remove `sheet`")
    text = "\n".join(workbook.read_lines(path, sheet, mark or ".")) if in_workbook else read_text(path)
    text = text if text.isascii() else text.translate(_SIGNS)
    everything = _whole_rows(text.split("\n")) if '"' in text else text.split("\n")
    if re.search(r"\s[#%]", text) and not in_workbook:
        everything = [re.sub(rf"(?<=[\d.,;])\s+(?!{MISSING})[#%]\s*\w.*", "", line) for line in everything]
    lines = [
        number
        for number, line in enumerate(everything, 1)
        if (content := line.strip(_BLANK)) and not _COMMENT.match(content)
    ]
    rows = [everything[number - 1] for number in lines]
    separator = "\t" if in_workbook else _separator(rows[-_SAMPLE:], ";\t|" if one_column else ";\t|,")
    start = _first_row([_split(row, separator) for row in rows[:_SAMPLE]])
    if start is None or start == len(rows):
        raise InputError(f"{path}: the file holds no rows of numbers")
    above = [line for line in everything[: lines[start] - 1] if line.strip(_BLANK)]
    return TextTable(path, separator, above, rows[start:], lines[start:], mark, in_workbook)


def _whole_rows(lines: list[str]) -> list[str]:
    """Join the lines of a quoted cell that has line breaks. Empty lines keep the numbering."""
    for i, line in enumerate(lines):
        if line.count('"') % 2 and re.search(r'(?:^|[,;\t])"[^"]*$', line):
            closing = next((j for j in range(i + 1, min(i + 20, len(lines))) if lines[j].count('"') % 2), i)
            lines[i : closing + 1] = [" ".join(lines[i : closing + 1])] + [""] * (closing - i)
    return lines


def _separator(rows: Sequence[str], candidates: str) -> str | None:
    """The first candidate that splits most rows so that numbers stand alone in their cells."""
    rows = [row for row in rows if re.search(r"(?<![^\W\d])\d", row)]
    # A row that has only its time says nothing about the separator.
    telling = [row for row in rows if not (is_date(lead := row.strip(_BLANK)) or lead.isdecimal())]

    def splits(row: str, separator: str) -> bool:
        cells = _split(row, separator)
        numerals = [cell for cell in cells if _NUMERALS.fullmatch(cell) and re.search(r"[ ,]", cell)]
        whole = all(marks(cell) and not (separator == "," and " " in cell) for cell in numerals)
        return len(cells) > 1 and whole and any(map(is_datum, cells))

    counts = {separator: sum(splits(row, separator) for row in telling) for separator in candidates}
    for separator, count in counts.items():
        if count and 2 * count >= len(telling):
            return separator
    # One column, with the empty ones that a spreadsheet saved beside it.
    return "," if any(row.rstrip().endswith(",") for row in rows) else None


def _first_row(rows: Sequence[Sequence[str]]) -> int | None:
    """Where the data begin. A first row that is only mistyped counts as data, so that it gets its error."""
    dated = 2 * sum(any(map(is_date, row)) for row in rows) >= sum(any(map(is_datum, row)) for row in rows)
    numeric = [tuple(i for i, cell in enumerate(row) if (is_datum if dated else marks)(cell)) for row in rows]
    patterns = Counter(columns for columns in reversed(numeric) if columns)
    if not patterns:
        return None
    usual = patterns.most_common(1)[0][0]
    start = 0
    for i, (row, columns) in enumerate(zip(rows, numeric, strict=True)):
        if set(usual) <= set(columns):
            break
        lead = row[usual[0]] if usual[0] < len(row) else ""
        if lead.isnumeric() or re.fullmatch(MISSING, lead, re.IGNORECASE):
            continue
        # Columns may be named by years, or by pandas with 0, 1, 2.
        named = not re.search(r"\d", lead) if lead else list(row[1:]) == list(map(str, range(len(row) - 1)))
        units = 0 < start == i and are_units(list(row)) and not all(is_gap(cell) or marks(cell) for cell in row)
        if not columns or units or (named and not (start and len(rows[start - 1]) == len(row))):
            start = i + 1
    return start
