"""Stores what a study of the long run has found."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

from ecofem.configs.case import Case
from ecofem.core.arrays import Floats
from ecofem.core.parallel import on_root
from ecofem.forms.space import Space
from ecofem.results.fields import FieldWriter
from ecofem.results.folder import Folder
from ecofem.results.tables import csv_line

from ..job import Job

# That of `persistence.json` and `steady.json`.
FORMAT = 1

type Outcome = tuple[Folder, dict[str, Any], dict[str, Any]]


def store(
    study: str,
    case: Case,
    job: Job,
    folder: Folder,
    space: Space,
    findings: dict[str, Any],
    fields: Mapping[str, Floats],
    branch: Sequence[Sequence[Any]] = (),
) -> Outcome:
    """The folder, the summary and the findings, which go into `<study>.json`. An `error` in them is a failure."""
    findings = job.comm.bcast({"format": FORMAT, **findings, "warnings": list(dict.fromkeys(findings["warnings"]))})
    summary = job.summary(case, "failed" if "error" in findings else "completed")
    summary |= {"study": study, "dofs": space.nodes.total, "measure": space.measure}
    summary |= {key: findings[key] for key in ("finding", "error", "species", "warnings") if key in findings}
    summary["seconds"] = {"solving": time.monotonic() - job.started}
    with job.holding(folder):
        job.begin(folder, case)
        on_root(job.comm, lambda: folder.write_json(f"{study}.json", findings))
        if branch:
            on_root(job.comm, lambda: folder.write_text("branch.csv", "".join(map(csv_line, branch))))
        if fields:
            with FieldWriter(folder, space, list(fields), 1, calendar=case.calendar) as writer:
                writer.write(case.calendar.time(0.0), list(fields.values()))
        return folder, job.publish(folder, case, summary), findings
