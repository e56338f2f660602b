"""The errors that ecofem raises, each with its exit status."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

type Key = tuple[str | int, ...]


class EcofemError(Exception):
    """A failure that every rank raises together, and that one message explains."""

    status = 1


class ComputationError(EcofemError):
    """The computation failed: a blow-up, or a solver that did not converge."""


class Stopped(EcofemError):
    """A signal stopped the job before its first step, so there is no checkpoint."""

    status = 75


class InputError(EcofemError):
    """Bad input. `key` is the place in the case; `file` and `line` are added by whoever knows them."""

    status = 2

    def __init__(self, cause: str, key: Key = (), file: str | None = None, line: int | None = None) -> None:
        super().__init__(cause)
        self.cause, self.key, self.file, self.line = cause, key, file, line

    def __str__(self) -> str:
        place = f"{self.file}, line {self.line}" if self.file and self.line else self.file
        return ": ".join(part for part in (place, ".".join(map(str, self.key)), self.cause) if part)


@contextmanager
def under_key(*key: str | int) -> Iterator[None]:
    """Give `key` to any input error of the block that has none yet."""
    try:
        yield
    except InputError as error:
        error.key = error.key or key
        raise


@contextmanager
def naming(path: object) -> Iterator[None]:
    """Give an error of the system the name of the file. A write to an open file fails without one."""
    try:
        yield
    except OSError as error:
        if not error.filename or ".draft" in str(error.filename):
            error.filename, error.filename2 = str(path), None
        raise


def listing(names: Iterable[object], most: int = 30) -> str:
    """Names joined by commas, cut short after `most`."""
    words = [str(name) for name in names]
    more = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more if words else "none"


def suggestion(name: str, valid: Iterable[str]) -> str:
    """A sentence with the valid names nearest to `name`, and all of them when they are few."""
    choices = list(dict.fromkeys(valid))
    folded = {choice.casefold(): choice for choice in reversed(choices)}
    near = [folded[match] for match in difflib.get_close_matches(name.casefold()[:100], folded, 3, 0.55)]
    guess = f"Did you mean {' or '.join(map(repr, near))}? " if near else ""
    return (guess if near and len(choices) > 30 else f"{guess}Valid here: {listing(choices)}.").strip()


def canonical(name: str, valid: Iterable[str], what: str) -> str:
    """The valid spelling of `name`, whatever its letter case and kind of dash."""

    def fold(text: str) -> str:
        return text.strip().casefold().translate(str.maketrans("_–—−‑‐", "------"))

    choices = list(valid)
    matches = [name] if name in choices else [choice for choice in choices if fold(choice) == fold(name)]
    if len(matches) != 1:
        raise InputError(f"unknown {what} {name!r}. {suggestion(name, choices)}")
    return matches[0]


def require_extra(module: str, extra: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the extra [{extra}] ({error}). Install it from ecofem's source folder with "
            f"`pip install '.[{extra}]'`, or run `pip install {module.replace('_', '-')}`"
        ) from error
