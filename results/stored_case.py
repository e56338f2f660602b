"""`case.yaml`, with copies of the files that it needs."""

import filecmp
import os
import shutil
from pathlib import Path

from ecofem.configs.case import Case
from ecofem.configs.library import example_path
from ecofem.configs.resolved import MOST_COPIED, input_files, resolve
from ecofem.configs.yaml_io import dump_yaml
from ecofem.core.errors import InputError, listing
from ecofem.data.sidecar_files import sidecar_files

from .folder import Folder


def needed_files(case: Case) -> list[Path]:
    return [found for path in input_files(case) for found in (path, *sidecar_files(path))]


def copy_example(name: str, overwrite: bool) -> list[str]:
    """Copy a shipped case and its files into the current folder, and return their names."""
    source = example_path(name)
    files = [source, *needed_files(Case.from_file(source))]
    changed = [f.name for f in files if Path(f.name).exists() and not filecmp.cmp(f, f.name, shallow=False)]
    if changed and not overwrite:
        raise InputError(f"this folder already holds {listing(changed)}. Use --overwrite to replace it")
    for file in files:
        Path(file.name).write_bytes(file.read_bytes())
    return [file.name for file in files]


def store_case(folder: Folder, case: Case, scheme: str | None) -> None:
    places: dict[Path, str] = {}
    taken: dict[str, Path] = {}
    for path in input_files(case):
        if path.resolve().is_relative_to(folder.path.resolve()):
            places[path] = path.resolve().relative_to(folder.path.resolve()).as_posix()
            continue
        if path.stat().st_size > MOST_COPIED:
            places[path] = str(path.resolve())
            continue
        family = [Path(os.path.normpath(one)) for one in (path, *sidecar_files(path))]
        root = os.path.commonpath([one.parent for one in family])
        names, number = {f"inputs/{one.relative_to(root).as_posix()}": one for one in family}, 1
        while any(_clashes(folder, taken, name, one) for name, one in names.items()):
            number += 1
            names = {f"inputs/{number}/{one.relative_to(root).as_posix()}": one for one in family}
        for name, source in names.items():
            with folder.writing(name) as draft, source.open("rb") as original, draft.open("wb") as copy:
                shutil.copyfileobj(original, copy)
        taken |= names
        places[path] = next(iter(names))
    folder.write_text("case.yaml", dump_yaml(resolve(case, scheme, places.__getitem__)))


def _clashes(folder: Folder, taken: dict[str, Path], name: str, source: Path) -> bool:
    foreign = (folder.path / name).exists() and name not in folder.listed()
    return foreign or taken.get(name, source) != source
