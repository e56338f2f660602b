"""What must hold before a stored run goes on."""

from ecofem.configs.case import Case
from ecofem.configs.resolved import differences
from ecofem.core.errors import InputError
from ecofem.results.folder import Folder
from ecofem.results.result import Result

# What a resumed run may change.
FREE = (
    *("title", "time.end", "solver", "convergence", "sweep"),
    *(f"output.{key}" for key in ("every", "times", "series_every", "checkpoint_every", "pictures")),
)


def require_same_case(folder: Folder, case: Case, scheme: str | None, free: tuple[str, ...] = FREE) -> None:
    stored = folder.path / "case.yaml"
    if stored.is_file() and (changes := differences(Case.from_file(stored), case, scheme, free)):
        listed = "".join(f"\n  {change}" for change in changes)
        raise InputError(
            f"cannot resume {folder.path}, because the case has changed:{listed}\nUse --overwrite to start again"
        )


def require_output(folder: Folder, row_bytes: int) -> None:
    series = folder.path / "series.csv"
    Result(folder.path)  # refuses a missing or unreadable file of fields
    if not series.is_file() or series.stat().st_size < row_bytes:
        raise InputError(f"cannot resume: {series} has lost rows since the checkpoint. Use --overwrite to start again")
