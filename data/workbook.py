"""A sheet of an Excel or OpenDocument workbook, as lines of text."""

import zipfile
from pathlib import Path

from ecofem.configs.text import require_file
from ecofem.core.errors import InputError, canonical, listing, require_extra

# Of a workbook after it is unpacked.
MAX_BYTES = 200_000_000


def is_workbook(path: Path) -> bool:
    """By its first bytes, since programs also give the ending `.xls` to text."""
    require_file(path)
    try:
        with path.open("rb") as stream:
            return stream.read(4) in (b"PK\3\4", b"\xd0\xcf\x11\xe0")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error


def read_lines(path: Path, sheet: str | None, mark: str) -> list[str]:
    """A line for each row from the first, with tabs between its cells, and numbers with the decimal `mark`."""
    calamine = require_extra("python_calamine", "tables", f"{path}: a workbook")
    try:
        _require_size(path)
        with path.open("rb") as stream, calamine.CalamineWorkbook.from_filelike(stream) as book:
            if sheet is None:
                names = [one.name for one in book.sheets_metadata if one.visible == calamine.SheetVisibleEnum.Visible]
            else:
                names = [_named(path, sheet, book.sheet_names)]
            filled = [one for one in map(book.get_sheet_by_name, names) if one.height]
            if len(filled) > 1:
                raise InputError(
                    f"{path}: the workbook has several sheets. Set `sheet` to one of "
                    f"{listing(one.name for one in filled)}, or save that sheet alone"
                )
            if not filled:
                raise InputError(f"{path}: {'the workbook' if sheet is None else f'the sheet {sheet!r}'} is empty")
            above = [""] * (filled[0].start or (0, 0))[0]
            return above + ["\t".join(_text(cell, mark) for cell in row) for row in filled[0].to_python()]
    except (calamine.CalamineError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path}: not a workbook that can be read ({error}). Save it as .xlsx without a password, or as CSV"
        ) from error


def _require_size(path: Path) -> None:
    require_file(path, MAX_BYTES)
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > MAX_BYTES:
            raise InputError(f"{path}: unpacked, it has {size:,} bytes; the limit is {MAX_BYTES:,}. Save it as CSV")


def _named(path: Path, sheet: str, names: list[str]) -> str:
    if sheet not in names and sheet.isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    try:
        return canonical(sheet, names, "sheet")
    except InputError as error:
        raise InputError(f"{path}: {error.cause}") from None


def _text(cell: object, mark: str) -> str:
    if isinstance(cell, float):
        whole, _, decimals = repr(cell).removesuffix(".0").partition(".")
        # A fourth decimal shows that the mark parts no thousands.
        return whole + mark * bool(decimals) + decimals + "0" * (len(decimals) == 3 and decimals.isdecimal())
    return " ".join(str(cell).replace('"', "'").split())
