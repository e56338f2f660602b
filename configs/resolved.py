"""A case with its defaults written out, as a results folder stores it."""

import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from .case import Case
from .equations import parameters_of
from .fields import Section
from .schema import CASE_FORMAT


def written(value: Any, file: Callable[[Path], Any], defaults: bool = False) -> Any:
    """Plain data for a part of the schema, with `file(path)` in place of each path."""
    if isinstance(value, Section):
        names = [name for name in type(value).model_fields if defaults or name in value.model_fields_set]
        return {name: written(getattr(value, name), file, defaults) for name in names} | (value.model_extra or {})
    if isinstance(value, dict):
        return {name: written(item, file, defaults) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [written(item, file, defaults) for item in value]
    return file(value) if isinstance(value, Path) else value


def input_files(case: Case) -> list[Path]:
    found: list[Path] = []
    written(case.spec, found.append)
    return list(dict.fromkeys(found))


def resolve(case: Case, scheme: str | None, file: Callable[[Path], Any], defaults: bool = False) -> dict[str, Any]:
    """The data of a case file that gives the same run, even if a later release changes a default."""
    spec = case.spec
    data = {"version": CASE_FORMAT} | written(spec, file, defaults)
    for name in ("space", "solver"):
        data[name] = written(getattr(spec, name), file, defaults=True)
    data["parameters"] = written(parameters_of(spec), file, defaults)
    data["time"] |= {"tolerance": spec.time.tolerance} | ({"scheme": scheme} if scheme else {})
    return {name: data[name] for name in type(spec).model_fields if name in data}


def differences(before: Case, now: Case, scheme: str | None, free: tuple[str, ...]) -> list[str]:
    """What changed from a stored case, outside the dotted keys `free`. Files are compared by their content."""

    def fingerprint(path: Path) -> str:
        if not path.is_file():
            return f"the missing file {path.name}"
        with path.open("rb") as stream:
            return f"a file with checksum {hashlib.file_digest(stream, 'sha256').hexdigest()[:12]}"

    def flat(case: Case, scheme: str | None) -> dict[str, Any]:
        pairs = _flattened(resolve(case, scheme, fingerprint, defaults=True), "")
        kept = {key: value for key, value in pairs if not f"{key}.".startswith(tuple(f"{one}." for one in free))}
        return kept | {"species": ", ".join(case.model.names)}

    old, new = flat(before, None), flat(now, scheme)
    changed = (key for key in old | new if old.get(key) != new.get(key))
    return [f"{key}: was {old.get(key, 'not set')}, is {new.get(key, 'not set')}" for key in changed]


def _flattened(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flattened(item, f"{key}.{name}" if key else name)
    elif value is not None:
        yield key, value
