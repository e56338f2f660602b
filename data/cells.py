"""What the text in a table's cell is: a number, a date, a unit or a gap."""

import re

# What stands in a cell for a number that is missing. A row that begins with it is no comment or header.
MISSING = r"(?:[-+]?(?:nan?|n/a|inf\w*)|#(?:N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?))"
_GAP = re.compile(r"|[-+]?nan?|n\.?[/.]?[ad]\.?|#N/A|#NV|<NA>|NaT|null|none|missing|[-—.?]+", re.IGNORECASE)

_EXPONENT = r"(?:[eEdD][-+]?\d+)?"
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DATE = (
    rf"(?i:(?:\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{{4}}|\d\d)|\d{{4}}-\d\d"
    rf"|\d\d?\.?[- ]{_MONTH}[- ](?:\d{{4}}|\d\d)|{_MONTH}[- ](?:\d\d?,? )?\d{{4}})"
    r"(?:(?:T|,? +)\d\d?:\d\d[\d:.]*(?: ?[AP]M)?(?:Z| UTC|[-+]\d\d:?\d\d)?)?)"
)
_DATE = re.compile(DATE)

_UNIT_NAME = (
    r"(?:[nuµμmcdhkM]?(?:m|g|[lL]|s|mol|Pa|W|J)|t|h|hr|d|a|y|yr|wk|min|ha|K|C|F|pp[mbt]|psu|PSU|ind\.?|n|deg\w*"
    r"|(?:hour|day|week|month|year|met(?:er|re)|cell|count|individual)s?|1)"
)
_UNIT = re.compile(
    rf"[(\[].*|[-%‰]|[°º].*|.*\w/\w.*|(?i:units?|utc|y+-m+-d+|avg|smp|tot)"
    rf"|(?:{_UNIT_NAME}\^?-?[\d²³⁻¹]{{0,2}}(?:[ .·*]|$))+"
)


def marks(cell: str) -> str:
    """The decimal marks with which `cell` is a number."""
    return "".join(mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell))


def is_date(cell: str) -> bool:
    """Whether `cell` has the shape of a date. It may still be ambiguous or impossible."""
    return bool(_DATE.fullmatch(cell))


def is_datum(cell: str) -> bool:
    return bool(marks(cell)) or is_date(cell)


def is_gap(cell: str) -> bool:
    return bool(_GAP.fullmatch(cell))


def are_units(cells: list[str]) -> bool:
    """Whether most of the filled cells are units, such as `°C`, `1/d` or `m2`."""
    filled = [cell for cell in cells if cell]
    return 2 * sum(len(cell) < 30 and bool(_UNIT.fullmatch(cell)) for cell in filled) > len(filled)
