"""A case with its defaults written out, as a results folder stores it."""

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from ecofem.core.errors import Key
from ecofem.models.calendar import Written

from .case import Case
from .equations import parameters_of
from .fields import Section, path_in
from .schema import CASE_FORMAT

# A larger input is not copied to the results. The stored case names it where it is.
MOST_COPIED = 256_000_000
_FILE_KEYS = ("table", "raster", "polygons", "points", "field")


def written(value: Any, file: Callable[[Path], Any], defaults: bool = False) -> Any:
    """Plain data for a part of the schema, with `file(path)` in place of each path."""
    if isinstance(value, Section):
        keys = {name: field.alias or name for name, field in type(value).model_fields.items()}
        names = [name for name in keys if defaults or name in value.model_fields_set]
        return {keys[name]: written(getattr(value, name), file, defaults) for name in names} | (value.model_extra or {})
    if isinstance(value, dict):
        return {name: written(item, file, defaults) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [written(item, file, defaults) for item in value]
    if isinstance(value, Written):
        return value.text
    return file(value) if isinstance(value, Path) else value


def input_files(case: Case) -> list[Path]:
    found: list[Path] = []
    written([case.spec, swept(case)], found.append)
    return list(dict.fromkeys(found))


def swept(case: Case) -> dict[str, list[Any]]:
    """The values of the sweep, with a path in place of each text that names an existing file."""

    def with_paths(value: Any, key: Key) -> Any:
        if isinstance(value, dict):
            return {name: with_paths(item, (*key, name)) for name, item in value.items()}
        if isinstance(value, list | tuple):
            return [with_paths(item, key) for item in value]
        names_a_file = key[0] == "mesh" or (key[0] in ("parameters", "events") and key[-1] in _FILE_KEYS)
        if names_a_file and key[-1] not in ("type", "feature") and isinstance(value, str) and value:
            with suppress(OSError, ValueError, RuntimeError):
                return path if (path := path_in(case.folder, value)).is_file() else value
        return value

    return {key: with_paths(values, tuple(key.split("."))) for key, values in (case.spec.sweep or {}).items()}


def resolve(case: Case, scheme: str | None, file: Callable[[Path], Any], defaults: bool = False) -> dict[str, Any]:
    """The data of a case file that gives the same run, even if a later release changes a default."""
    spec = case.spec
    data = {"version": CASE_FORMAT} | written(spec, file, defaults)
    for name in ("space", "solver"):
        data[name] = written(getattr(spec, name), file, defaults=True)
    data["parameters"] = written(parameters_of(spec), file, defaults)
    data |= {"sweep": written(swept(case), file)} if spec.sweep else {}
    data["time"] |= {"tolerance": spec.time.tolerance} | ({"scheme": scheme} if scheme else {})
    return {name: data[name] for name in type(spec).model_fields if name in data}


def differences(
    before: Case, now: Case, scheme: str | None, free: tuple[str, ...], sidecars: Callable[[Path], list[Path]]
) -> list[str]:
    """What changed from a stored case, outside the dotted keys `free`.

    A file is compared by its content and that of its `sidecars`. A swept one is compared by its name, since each
    member that has begun holds a copy.
    """

    def fingerprint(path: Path) -> str:
        if not path.is_file():
            return f"the missing file {path.name}"
        if (size := path.stat().st_size) > MOST_COPIED:  # the checkpoint knows the values that were read from it
            return f"the file {path.name} of {size:,} bytes"
        digests = []
        for one in (path, *sidecars(path)):
            with one.open("rb") as stream:
                digests.append(hashlib.file_digest(stream, "sha256").digest())
        digest = hashlib.sha256(b"".join([digests[0], *sorted(digests[1:])])).hexdigest()[:12]
        return f"a file with checksum {digest}{', with the files that belong to it' * (len(digests) > 1)}"

    def flat(case: Case, scheme: str | None) -> dict[str, Any]:
        data = resolve(case, scheme, fingerprint, defaults=True)
        pairs = _flattened(data | {"sweep": _by_name(case.spec.sweep)}, "")
        kept = {key: value for key, value in pairs if not f"{key}.".startswith(tuple(f"{one}." for one in free))}
        return kept | {"species": ", ".join(case.model.names)}

    old, new = flat(before, None), flat(now, scheme)
    changed = (key for key in old | new if old.get(key) != new.get(key))
    return [f"{key}: was {old.get(key, 'not set')}, is {new.get(key, 'not set')}" for key in changed]


def settings_of(case: Case) -> dict[str, Any]:
    """The value of each dotted key that the case gives."""
    return dict(_flattened(case.to_dict(), ""))


def _by_name(value: Any) -> Any:
    """Swept values with only the last part of each text that ends as the name of a file does."""
    if isinstance(value, dict):
        return {name: _by_name(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_by_name(item) for item in value]
    is_path = isinstance(value, str) and (value.startswith("inputs/") or re.search(r"\.[A-Za-z]\w{1,7}$", value))
    return re.split(r"[/\\]", value)[-1] if is_path else value


def _flattened(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flattened(item, f"{key}.{name}" if key else name)
    elif value is not None:
        yield key, value
