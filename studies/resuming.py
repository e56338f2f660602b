"""What must hold before a stored run goes on."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from ecofem.configs.case import Case
from ecofem.configs.resolved import differences
from ecofem.core.errors import InputError
from ecofem.core.parallel import on_root
from ecofem.data.sidecar_files import sidecar_files
from ecofem.forms.space import Space
from ecofem.forms.stored import has_these_points
from ecofem.results.folder import CHECKPOINTS, Folder
from ecofem.results.reader import ResultReader, read_summary

# What a resumed run may change.
FREE = (
    *("title", "time.end", "solver", "convergence", "sweep", "ensemble"),
    *(f"output.{key}" for key in ("every", "times", "series_every", "checkpoint_every", "pictures")),
)
_STUDIES = {None: "a run", "sweep": "a sweep", "ensemble": "an ensemble"}
_OVERWRITE = "Use --overwrite to start again"


def require_same_study(folder: Folder, study: str | None) -> None:
    """`study` is None for a plain run."""
    found = stored_summary(folder.path).get("study") if (folder.path / "summary.json").is_file() else study
    if any(name.startswith("members/") for name in folder.listed()):
        found = "sweep"
    if found != study:
        wanted, held = (_STUDIES.get(one, f"a {one} study") for one in (study, found))
        raise InputError(
            f"cannot resume {folder.path} as {wanted}, because it holds the results of {held}. Choose another folder "
            f"with -o. {_OVERWRITE}"
        )


def stored_summary(path: Path) -> dict[str, Any]:
    """That of a job that has not begun, if there is none."""
    with suppress(InputError):
        return read_summary(path)
    return {"status": "stopped"}


def require_same_case(folder: Folder, case: Case, scheme: str | None, free: tuple[str, ...] = FREE) -> None:
    stored = folder.path / "case.yaml"
    if not stored.is_file() and any((folder.path / name).exists() for name in (*CHECKPOINTS, "members", "parts")):
        raise InputError(f"cannot resume {folder.path}, because its case.yaml is missing. {_OVERWRITE}")
    if stored.is_file() and (changes := differences(Case.from_file(stored), case, scheme, free, sidecar_files)):
        listed = "".join(f"\n  {change}" for change in changes)
        raise InputError(f"cannot resume {folder.path}, because the case has changed:{listed}\n{_OVERWRITE}")


def require_same_mesh(folder: Folder, space: Space) -> None:
    """The same input may give another mesh: a script can read any file, and gmsh may have changed."""
    fields = folder.path / "fields.vtkhdf"
    if on_root(space.comm, fields.is_file):
        on_root(space.comm, lambda: ResultReader(folder.path) and None)  # refuses an unreadable file
        if not has_these_points(fields, space):
            raise InputError(f"cannot resume {folder.path}, because the mesh has changed. {_OVERWRITE}")


def require_no_lost_checkpoint(folder: Folder) -> None:
    """A job that ended before its first checkpoint may start again. Any other would lose its frames."""
    had_one = CHECKPOINTS[0] in folder.listed() or stored_summary(folder.path)["status"] == "completed"
    if had_one and (folder.path / "fields.vtkhdf").exists():
        raise InputError(f"cannot resume {folder.path}, because its checkpoints are gone. {_OVERWRITE}")


def require_output(folder: Folder, frames: int, row_bytes: int) -> None:
    series = folder.path / "series.csv"
    if len(ResultReader(folder.path).times) < frames:
        raise InputError(f"cannot resume: {folder.path / 'fields.vtkhdf'} has lost frames. {_OVERWRITE}")
    if not series.is_file() or series.stat().st_size < row_bytes:
        raise InputError(f"cannot resume: {series} has lost rows since the checkpoint. {_OVERWRITE}")
