"""Reads a user's text file, however it was saved."""

import codecs
import re
from pathlib import Path

from ecofem.core.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def require_file(path: Path, most_bytes: int | None = None) -> None:
    """Refuse a file that is missing, empty or larger than `most_bytes`."""
    if not path.is_file():
        raise InputError(f"{path}: {'this is a folder, not a file' if path.is_dir() else 'no such file'}")
    size = path.stat().st_size
    if size == 0:
        raise InputError(f"{path}: the file is empty")
    if most_bytes is not None and size > most_bytes:
        raise InputError(f"{path}: the file has {size:,} bytes; the limit is {most_bytes:,}")


def read_text(path: Path, most_bytes: int | None = None) -> str:
    """The text of a UTF-8, UTF-16, UTF-32 or Windows-1252 file, with plain line ends."""
    require_file(path, most_bytes)
    try:
        text = _decode(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: not text in UTF-8, UTF-16 or Windows-1252, or cut off; save it as UTF-8") from error
    text = text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path}: not a text file; save it as text in UTF-8")
    return text


def legible(text: str) -> str:
    """Text that can be written as UTF-8. Python keeps other bytes of a file's name as lone surrogates."""
    latin = re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), text)
    return re.sub("[\ud800-\udfff]", "\ufffd", latin)


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    head = data[:200]
    if head.count(0) > len(head) / 4:  # UTF-16 without its mark
        return data.decode("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Windows-1252, perhaps pasted into UTF-8. Western text has no long run of bytes outside ASCII.
        text = data.decode("utf-8", "surrogateescape")
        if re.search("[\udca1-\udcff]{4}", text):
            raise
        if len(re.findall("[^\0-\x7f\udc80-\udcff]", text)) < len(re.findall("[\udc80-\udcff]", text)):
            return data.decode("cp1252")
        return re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252"), text)
