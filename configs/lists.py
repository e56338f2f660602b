"""Lists that were typed without their brackets or commas."""

import re
from typing import Any

from ecofem.core.errors import InputError

_NUMBER = r"[-+−–]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# As in `-pi -pi`. A difference would have a blank after its sign too, or none before it.
_SIGNED_WORDS = re.compile(r"\S*[\w)](?: +[-+−–]\S*[\w)])+")


def as_list(value: Any, length: int | None, numbers: bool) -> list[Any]:
    """A single value becomes a list of one, unless it may have been meant as several.

    `length` is that of a list that would fit, if not any does. `numbers` says that no entry is a formula.
    """
    entries = value if isinstance(value, list) else [value]
    if len(entries) != 1 or not isinstance(entries[0], str):
        return entries
    text = entries[0].strip()
    words = text.split()
    if re.fullmatch(rf"{_NUMBER}(?: +{_NUMBER})+", text) or (
        numbers and _SIGNED_WORDS.fullmatch(text) and length in (None, len(words))
    ):
        raise InputError(f"{text!r} has no commas between its entries. Write [{', '.join(words)}]")
    if entries is value or not re.fullmatch(rf"{_NUMBER}(?: *, *{_NUMBER})+", text):
        return entries
    parts = [part.strip() for part in text.split(",")]
    if not re.search(r"\d,\d", text):
        return parts
    if not re.fullmatch(r"\D?\d+,\d+(?:[eE][-+]?\d+)?", text):
        raise InputError(f"a list needs brackets, and decimals a point. Did you mean [{', '.join(parts)}]?")
    if length in (None, 2):
        raise InputError(
            f"the comma of {text!r} is ambiguous. Write [{', '.join(parts)}] in brackets for two numbers, "
            f"or {'.'.join(parts)} for one"
        )
    return entries
