"""The plain spelling of a formula that was pasted from a paper, or typed with decimal commas."""

import re
import unicodedata
from collections import defaultdict

from ecofem.core.errors import InputError

from .functions import FUNCTIONS

_SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("×·⋅∙∗", "*")
    | dict.fromkeys("÷⁄∕", "/")
    | dict.fromkeys("\u200b\u2060\ufeff\u00ad", "")
    | dict.fromkeys("‘’“”", "'")
    | {"≤": "<=", "≥": ">=", "≠": "!=", "\u2062": "*"}
)
_ONE_ARGUMENT = [name for name, (count, _) in FUNCTIONS.items() if count == 1 and name != "log"]
# Each match ends just before a comma. The first finds every comma that might be a decimal mark. The second leaves
# out those that might also part thousands, or the entries of a list.
_BETWEEN_DIGITS = re.compile(r"(?<![\w.])\d+(?=,\d+(?![\d.]))")
_DECIMAL = re.compile(r"(?<![\w.,])(?![1-9]\d{0,2},\d{3}(?!\d))\d+(?=,\d+(?![\d.,]))")
_WHOLE_BASE = re.compile(r"(?<!\b0),([2-9]|[1-9]\d+)\s*\)")


def as_typed(text: str, notes: list[str] | None = None) -> str:
    """`notes` gains a sentence for each function whose commas can be read in two ways."""
    text = re.sub("[⁺⁻]?[⁰¹²³⁴-⁹]+", lambda match: f"^({match[0]})", text)
    text = re.sub("[¼-¾⅐-⅞]", lambda match: f"({match[0]})", text)
    text = unicodedata.normalize("NFKC", text).translate(_SIGNS).strip()
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        raise InputError(f"{text!r} is ambiguous: write {text.replace(',', '.')} or {text.replace(',', '')}")
    return _with_decimal_points(text, [] if notes is None else notes) if "," in text else text


def _with_decimal_points(text: str, notes: list[str]) -> str:
    """Between a function's brackets a comma parts arguments, unless the function cannot take them."""
    possible, clear = ({match.end() for match in pattern.finditer(text)} for pattern in (_BETWEEN_DIGITS, _DECIMAL))
    letters = list(text)
    for function, commas in _commas_by_bracket(text):
        doubtful = [place for place in commas if place in possible]
        has_base = function == "log" and len(commas) == 1 and _WHOLE_BASE.match(text, commas[0])
        if not function or function in _ONE_ARGUMENT or (function == "log" and not has_base):
            marks = [place for place in commas if place in clear]
            for place in marks:
                letters[place] = "."
            if function and marks:
                notes.append(
                    f"the comma of {_around(text, marks[0])!r} in {function}() was read as a decimal mark, not as the "
                    "start of another argument. Write a point to confirm that."
                )
        elif doubtful and (has_base or (function in ("min", "max") and len(commas) > 1)):
            notes.append(
                f"the comma of {_around(text, doubtful[0])!r} in {function}() was read as parting two arguments, not "
                "as a decimal mark. Write a space after it to confirm that, or a point for a decimal."
            )
    return "".join(letters)


def _commas_by_bracket(text: str) -> list[tuple[str, list[int]]]:
    """For each pair of brackets, and for the text outside all: the name before it, and the places of its commas."""
    open_brackets, found = [("", -1)], defaultdict(list)
    for match in re.finditer(r"(?:\b([^\W\d]\w*)\s*)?\(|[),]", text):
        if match[0] == ",":
            found[open_brackets[-1]].append(match.start())
        elif match[0] != ")":
            name = (match[1] or "").lower()
            open_brackets.append(("" if name in ("and", "or", "not") else name, match.start()))
        elif len(open_brackets) > 1:
            open_brackets.pop()
    return [(name, places) for (name, _), places in found.items()]


def _around(text: str, comma: int) -> str:
    return re.split(r"\D", text[:comma])[-1] + "," + re.split(r"\D", text[comma + 1 :])[0]
