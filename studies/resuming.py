"""Taking a simulation's whole state, and giving it back."""

from ecofem.configs.case import Case
from ecofem.configs.resolved import differences
from ecofem.meshes.parallel import on_root
from ecofem.models.errors import InputError
from ecofem.results.checkpoint import Checkpoint
from ecofem.results.folder import Folder
from ecofem.results.result import Result

from .simulation import Simulation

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


def snapshot(simulation: Simulation) -> Checkpoint:
    loop = simulation._loop
    scheme = loop.scheme
    record = {
        "time": loop.time,
        "steps": loop.steps,
        "negative": loop.negative,
        "seen": loop.seen,
        "memory": scheme.memory.numbers,
        "counts": scheme.settings.counts,
        "methods": sorted(scheme.settings.methods),
    }
    fields = {"state": scheme.system.state} | scheme.memory.fields
    return Checkpoint(record, {name: variable.values for name, variable in fields.items()})


def restore(simulation: Simulation, folder: Folder, checkpoint: Checkpoint) -> None:
    loop, record = simulation._loop, checkpoint.record
    scheme, end = loop.scheme, simulation.case.spec.time.end
    if end < record["time"]:
        raise InputError(f"the stored run has already reached t = {record['time']:g}, after {end:g}", ("time", "end"))
    on_root(simulation.comm, lambda: _require_output(folder, record["output"][1]))
    loop.time, loop.steps, loop.negative = record["time"], record["steps"], record["negative"]
    loop.seen.update(record.get("seen", {}))
    scheme.memory.numbers.update(record["memory"])
    scheme.settings.counts.update(record["counts"])
    scheme.settings.methods.update(record["methods"])
    for name, variable in ({"state": scheme.system.state} | scheme.memory.fields).items():
        variable.values[:] = checkpoint.fields[name]


def _require_output(folder: Folder, row_bytes: int) -> None:
    series = folder.path / "series.csv"
    Result(folder.path)  # refuses a missing or unreadable file of fields
    if not series.is_file() or series.stat().st_size < row_bytes:
        raise InputError(f"cannot resume: {series} has lost rows since the checkpoint. Use --overwrite to start again")
