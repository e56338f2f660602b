"""Which lines of a table name its columns, which hold its data, and which cell belongs to which column."""

import re
from collections import Counter
from dataclasses import dataclass, replace

from .cells import are_units, is_datum, is_gap, marks
from .text_table import WORD, TextTable

_SUMMARY = re.compile(
    r"(?:(?:grand |sub)?totals?|sum(?:me|a)?|gesamt|totaal|totale|mean|average|mittel\w*|moyenne|median|min(?:imum)?"
    r"|max(?:imum)?|sd|stdev|count|sources?|notes?|end)\b(?: *[:=(].*|\W*)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    """`names` are the lines that may name the columns, the likeliest first. `units` stands under that one."""

    table: TextTable
    cells: list[list[str]]
    names: list[list[str]]
    units: list[str]


def lay_out(table: TextTable, notes: list[str]) -> Layout:
    """All rows and lines of names come out equally long."""
    table = _without_footer(table, notes)
    cells = _aligned(table) if table.separator is None else table.cells
    names, units = _headers(table, cells)
    if names and _has_row_names(table, cells, names[0], notes):
        names, units = [["", *line] for line in names], ["", *units]
    if table.separator is None:  # any other line is a sentence, or has names with blanks in them
        names = [line for line in names if _data_width(cells) <= len(line) <= max(map(len, cells))]
    if table.separator == ",":
        _refuse_decimal_commas(table, len(names[0]) if names else 0)
    width = max(map(len, cells + names[:1]))

    def padded(row: list[str]) -> list[str]:
        return row[:width] + [""] * (width - len(row))

    return Layout(table, list(map(padded, cells)), list(map(padded, names)), padded(units))


def _data_width(cells: list[list[str]]) -> int:
    """The number of columns, without those of remarks at the right."""
    width = max(map(len, cells))
    while width > 1 and not any(is_datum(row[width - 1]) for row in cells if len(row) >= width):
        width -= 1
    return width


def _without_footer(table: TextTable, notes: list[str]) -> TextTable:
    """Leave out the totals and remarks under the data."""
    count = len(table.rows)
    led_by_data = is_datum(next(filter(None, table.cells[0]), ""))
    while count > 1:
        lead, *rest = [cell for cell in table.cells[count - 1] if cell] or [""]
        if not _SUMMARY.fullmatch(lead):
            is_text = re.match(r"\W*[^\W\d]{2}", lead) and not (is_datum(lead) or is_gap(lead))
            if not (is_text and (led_by_data or not rest)):
                break
            notes.append(f"{table.place(count - 1)}: {lead[:40]!r} was taken as a remark, and its row left out.")
        count -= 1
    return table if count == len(table.rows) else replace(table, rows=table.rows[:count], lines=table.lines[:count])


def _aligned(table: TextTable) -> list[list[str]]:
    """The cells of a table that blanks separate. In a short row, their places tell which one is empty."""
    if min(map(len, table.cells)) >= (width := _data_width(table.cells)):
        return table.cells
    spans = [[word.span() for word in WORD.finditer(row)][:width] for row in table.rows]
    full = [row for row in spans if len(row) == width]
    columns = [(min(a for a, _ in column), max(b for _, b in column)) for column in zip(*full, strict=True)]
    cells = []
    for i, (row, places) in enumerate(zip(table.cells, spans, strict=True)):
        if len(row) < width:
            under = [[k for k, (left, right) in enumerate(columns) if a <= right and left <= b] for a, b in places]
            found = {ks[0]: cell for ks, cell in zip(under, row, strict=False) if len(ks) == 1}
            if len(found) != len(row):
                raise table.fault(
                    i, f"this row has {len(row)} cell(s), and others {width}. Write NA where a value is missing"
                )
            row = [found.get(k, "") for k in range(width)]
        cells.append(row)
    return cells


def _headers(table: TextTable, cells: list[list[str]]) -> tuple[list[list[str]], list[str]]:
    """The lines that may name the columns, and the line of units."""
    width = _data_width(cells)
    lines = [line for line in table.headers() if len(line) >= min(width, 2) or are_units(line)]
    units: list[str] = []
    while len(lines) > 1 and are_units(lines[0]) and len(lines[1]) >= max(width - 1, len(lines[0])):
        if units and are_units(lines[1]):
            break
        units = lines.pop(0)
    usual = Counter(map(len, cells)).most_common(1)[0][0]
    # A comment may stand between the header and the data.
    lines.sort(key=lambda line: not min(usual, width) - 1 <= len(line) or any(len(name) > 60 for name in line))
    return lines + [units] * bool(units), units


def _has_row_names(table: TextTable, cells: list[list[str]], header: list[str], notes: list[str]) -> bool:
    """R's `write.table` puts the name of each row before it, and nothing above those names."""
    if not header[0] or any(len(row) != len(header) + 1 for row in cells):
        return False
    if all(re.match(r'"[^"]*"\W', row) for row in table.rows) and not any(row.endswith('"') for row in table.rows):
        return True
    counted = [row[0] for row in cells] == [str(i + 1) for i in range(len(cells))]
    if counted and all(row.startswith('"') for row in table.rows):
        return True
    if table.separator == "," or not any(is_datum(row[-1]) for row in cells):
        return False
    reading = "The first column was taken as R's numbers of the rows" if counted else "The last column has no name"
    if counted or table.separator:
        notes.append(f"{table.path}: the header has one name fewer than a row has cells. {reading}.")
    return counted


def _refuse_decimal_commas(table: TextTable, named: int) -> None:
    """In a file that commas separate, they show as rows that are too long."""
    rows = list(zip(table.rows, table.cells, strict=True))
    width = named or min(len(cells) + len(row.rstrip()) - len(row.rstrip().rstrip(",")) for row, cells in rows)
    for i, (_, cells) in enumerate(rows):
        if len(cells) > width and marks(cells[width]):
            raise table.fault(
                i,
                f"this row has {len(cells)} cells, but the table has {width} columns. "
                "Where commas mark decimals, separate the columns with semicolons",
            )
