"""Runs every combination of some settings. Groups of ranks take the next member when they are free."""

import itertools
import json
import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from ecofem.configs.case import Case
from ecofem.configs.ensemble_schema import MAX_MEMBERS
from ecofem.configs.equations import parameters_of
from ecofem.configs.mesh_schema import FileMesh
from ecofem.configs.resolved import swept
from ecofem.configs.usage import unused_parameters
from ecofem.core.errors import EcofemError, InputError, Stopped, suggestion
from ecofem.core.parallel import on_root
from ecofem.models.parser import parse_number
from ecofem.results.folder import Folder
from ecofem.results.reader import ResultReader
from ecofem.results.tables import csv_line

from .job import Job
from .resuming import require_same_case, require_same_mesh, stored_summary
from .run import Run
from .scheduling import FREE, Groups, claimed, claiming, require_resumable
from .setup import Spaces, free_garbage, scheme_of
from .simulation import Simulation

type Row = dict[str, Any]
_OWN_COLUMNS = ("status", "folder", "error", "warnings")


def sweep(case: Case, job: Job, group_size: int | None = None) -> tuple[Folder, dict[str, Any], list[Row]]:
    with case.located():
        members = members_of(case)
    comm, folder = job.comm, job.folder(case, resumable=True)
    groups = Groups(job, len(members), group_size or None)
    if job.resume:
        require_resumable(job, folder, case, "sweep")
        _require_same_inputs(case, members, folder, comm)
    with job.holding(folder):
        job.begin(folder, case, afresh=not job.resume)
        on_root(comm, lambda: folder.register(map(_name, range(len(members)))))
        head = job.summary(case, "stopped") | {
            "study": "sweep",
            "swept": list(case.spec.sweep),
            "members": len(members),
        }
        job.publish(folder, case, head | {"warnings": []}, pictures=False)
        with groups.split() as group, claiming(job, folder):
            errors = dict(_work(case, members, group, folder))
        errors = {number: error for some in comm.allgather(errors) for number, error in some.items()}
        rows = on_root(comm, lambda: _collect(case, members, folder, errors))
        counts = {status: sum(row["status"] == status for row in rows) for status in ("completed", "failed", "stopped")}
        status = "stopped" if counts["stopped"] else "failed" if counts["failed"] else "completed"
        warnings = [f"Member {row['folder']} failed: {row['error']}" for row in rows if row["status"] == "failed"][:10]
        if noted := [row["folder"] for row in rows if row["warnings"]]:
            warnings.append(f"{len(noted)} member(s) have warnings, such as {noted[0]}; sweep.csv lists them.")
        summary = head | {"status": status, "counts": counts, "warnings": warnings}
        if counts["failed"]:
            summary["error"] = f"{counts['failed']} of {len(rows)} members failed; sweep.csv gives the cause of each"
        return folder, job.publish(folder, case, summary, pictures=status != "stopped"), rows


def members_of(case: Case) -> list[dict[str, Any]]:
    """The settings of each member."""
    if not (lists := case.spec.sweep):
        raise InputError("the case needs this section, such as {parameters.alpha: [0.3, 0.4]}", ("sweep",))
    if (count := math.prod(map(len, lists.values()))) > MAX_MEMBERS:
        raise InputError(f"that makes {count:,} members; the limit is {MAX_MEMBERS:,}", ("sweep",))
    for name in {*_OWN_COLUMNS, *lists} & set(case.spec.measures):
        raise InputError(f"sweep.csv already has a column {name!r}; choose another name", ("measures", name))
    for key, values in lists.items():
        if cause := _fault(case, key, values):
            raise InputError(cause, ("sweep", key))
    return [dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values())]


def _fault(case: Case, key: str, values: list[Any]) -> str | None:
    """Why no member could run. A single bad value is no such reason: its members fail, and the others go on."""
    section, _, name = key.partition(".")
    if len(values) == 1 and isinstance(values[0], dict) and "to" in values[0]:
        return "write the values as a list in brackets, such as [0, 0.5, 1]"
    known = set(parameters_of(case.spec)) - set(unused_parameters(case.spec, case.to_dict()))
    if section == "parameters" and name and name.partition(".")[0] not in known:
        return f"nothing uses a parameter {name!r}. {suggestion(name, sorted(known))}"
    if section == "species" and name.partition(".")[0] not in case.model.names:
        return f"unknown species {name.partition('.')[0]!r}. {suggestion(name, case.model.names)}"
    cause = "has no values"
    for value in values[:20]:
        try:
            case.replace({key: value})
            return None
        except InputError as error:
            cause = error.cause
    return cause


def _name(number: int) -> str:
    return f"members/{number + 1:05}"


def _member(case: Case, settings: dict[str, Any]) -> Case:
    return case.replace({"sweep": None, "output.pictures": False} | settings)


def _require_same_inputs(case: Case, members: list[dict[str, Any]], folder: Folder, comm: Any) -> None:
    """Completed members are not set up again. So for each swept file and each script's mesh, one member is checked."""
    lists, spaces = case.spec.sweep or {}, Spaces(comm, 1)
    files = {key for key, values in swept(case).items() if values != list(lists[key])}

    def examples() -> list[int]:
        found: dict[str, int] = {}
        for number, settings in enumerate(members):
            marks = [repr((key, settings[key])) for key in files]
            marks.append(repr([item for item in settings.items() if item[0].startswith("mesh")]))
            if not found.keys() >= set(marks) and (folder.path / _name(number) / "case.yaml").is_file():
                found = dict.fromkeys(marks, number) | found
        return sorted(set(found.values()))

    for number in on_root(comm, examples):
        member, stored = _member(case, members[number]), folder.within(_name(number))
        on_root(comm, partial(require_same_case, stored, member, scheme_of(member).name, FREE))
        if isinstance(mesh := member.spec.mesh, FileMesh) and mesh.path.suffix.lower() == ".geo":
            require_same_mesh(stored, spaces.of(member))


def _work(case: Case, members: list[dict[str, Any]], job: Job, folder: Folder) -> Iterator[tuple[int, str]]:
    """Run members on this group, and give the error of each that fails."""

    def is_done(number: int) -> bool:
        return bool(stored_summary(folder.path / _name(number))["status"] == "completed")

    spaces = Spaces(job.comm, most=2)
    for number in claimed(job, folder, len(members), is_done):
        words = f"member {number + 1} of {len(members)}"

        def progress(done: float, _: str, number: int = number, words: str = words) -> None:
            job.progress((number + done) / len(members), words)

        own = replace(job, resume=True, progress=progress, started=time.monotonic())
        try:
            member = _member(case, members[number])
            with Simulation.on(member, spaces.of(member)) as simulation:
                Run(simulation, own, folder.within(_name(number))).execute()
        except Stopped:
            return
        except EcofemError as error:
            yield number, str(error)
        free_garbage(job.comm)


def _collect(case: Case, members: list[dict[str, Any]], folder: Folder, errors: dict[int, str]) -> list[Row]:
    rows = []
    for number, settings in enumerate(members):
        summary = stored_summary(folder.path / _name(number))
        status = "failed" if number in errors else "completed" if summary["status"] == "completed" else "stopped"
        means = {
            f"{name}_mean": summary["species"][name]["mean"] if status == "completed" else None
            for name in case.model.names
        }
        for name in case.spec.measures:
            found = summary["measures"].get(name) if status == "completed" else None
            is_number = case.model.measures[name].is_number
            means[name if is_number else f"{name}_mean"] = found["mean"] if isinstance(found, dict) else found
        probes = (f"{name}_{probe}" for probe in case.spec.output.probes for name in case.model.names)
        if further := [name for name in (*probes, *case.spec.invariants) if name not in _OWN_COLUMNS]:
            series = ResultReader(folder.path / _name(number)).series if status == "completed" else {}
            means |= {name: float(series[name][-1]) if name in series else None for name in further}
        notes = {
            "folder": _name(number),
            "error": errors.get(number),
            "warnings": " ".join(summary.get("warnings", [])),
        }
        rows.append({key: _shown(value) for key, value in settings.items()} | {"status": status} | means | notes)
    folder.write_text("sweep.csv", csv_line(rows[0]) + "".join(csv_line(row.values()) for row in rows))
    return rows


def _shown(value: Any) -> Any:
    """A swept value for the table: `1/24` as the number that it is."""
    if isinstance(value, str):
        with suppress(InputError):
            return parse_number(value)
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value
