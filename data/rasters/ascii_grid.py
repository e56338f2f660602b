"""Rewrites an ESRI ASCII grid so that GDAL reads it rightly. GDAL would take a mistyped number for 0."""

import re
from pathlib import Path

import numpy as np

from ecofem.configs.text import read_text
from ecofem.core.errors import InputError

# A grid up to this size is decoded and checked in full.
MOST_CHECKED_BYTES = 32_000_000
_ENTRY = re.compile(r"\s*(ncols|nrows|[xy]llcorner|[xy]llcenter|cellsize|d[xy]|nodata_value)[\s;]+(\S+)", re.I)
# GDAL takes a word at the start of the data for a part of the header, so words for gaps become a number.
_NO_DATA, _GAP = re.compile(r"(?<!\S)(?:[-+]?nan|n/?a|#n/a|null|[-+]?inf|\*)(?!\S)", re.I), "1e39"


def is_ascii_grid(path: Path, head: bytes) -> bool:
    text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").decode("latin-1")
    return bool(_ENTRY.match(text)) or (path.suffix.lower() == ".asc" and b"north:" not in head.lower())


def write_plain_grid(path: Path, target: Path) -> None:
    """A large grid is only linked, unless its first lines have words for gaps."""
    if path.stat().st_size <= MOST_CHECKED_BYTES:
        target.write_text(_checked(path), "utf-8")
        return
    with path.open(encoding="latin-1") as file:
        if not _NO_DATA.search(file.read(1_000_000)):
            target.symlink_to(path.absolute())
            return
        file.seek(0)
        with target.open("w", encoding="latin-1") as copy:
            copy.writelines(_NO_DATA.sub(_GAP, line) for line in file)


def _checked(path: Path) -> str:
    text = read_text(path).replace("−", "-").replace(";", " ").replace(",", ".")
    header, at = {}, 0
    while entry := _ENTRY.match(text, at):
        header[entry[1].lower()], at = _NO_DATA.sub(_GAP, entry[2]), entry.end()
    if not (header.get("ncols", "").isdecimal() and header.get("nrows", "").isdecimal()):
        raise InputError(f"{path}: not an ESRI ASCII grid, which begins with ncols and nrows")
    columns, rows = int(header["ncols"]), int(header["nrows"])
    words = (_NO_DATA.sub(_GAP, text[at:]) if re.search(r"[nN*]", text[at:]) else text[at:]).split()
    try:
        np.array([*header.values(), *words], dtype=float)
    except ValueError as error:
        word = str(error).partition(": ")[2]
        line = text.count("\n", 0, max(text.find(word.strip("'\"")), 0)) + 1
        raise InputError(f"{path}, line {line}: expected a number, but found {word[:40]}") from error
    if len(words) != columns * rows:
        raise InputError(
            f"{path}: the grid has {len(words):,} values, but its header declares {columns} by {rows}"
            + (". Is the file cut off?" if len(words) < columns * rows else "")
        )
    return "\n".join([*(f"{key} {value}" for key, value in header.items()), *words, ""])
