"""One function for each command. Each imports what it needs, so that help and schema errors come at once."""

import math
import signal
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from . import accounts
from .models.errors import ComputationError
from .stack import launched_rank, require_dolfinx
from .terminal import Progress, complain, say, table, warn
from .viewing import completion, plot, schema  # noqa: F401

if TYPE_CHECKING:
    from .configs.case import Case
    from .studies.job import Job

STOPPED = 75


@contextmanager
def _study(arguments: Namespace, stoppable: bool = False) -> Iterator[tuple["Case", "Job"]]:
    started = time.monotonic()
    received: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1) if stoppable else ():
        signal.signal(number, lambda number, _: received.append(number))
    from .configs.case import Case, parse_settings

    case = Case.from_file(arguments.case, parse_settings(arguments.set))
    comm = require_dolfinx()
    from .studies.job import Job

    deadline = started + (arguments.walltime or math.inf)
    with Progress(case.name, arguments.quiet) as progress:
        options = (arguments.output, arguments.overwrite, arguments.resume)
        yield case, Job(comm, *options, deadline, progress, lambda: bool(received), started)


def _tell(arguments: Namespace, account: str, warnings: list[str]) -> None:
    if not arguments.quiet:
        say(account)
    warn(warnings)


def run(arguments: Namespace) -> int:
    with _study(arguments, stoppable=True) as (case, job):
        from .studies import run as study

        folder, summary = study.run(case, job, audit=arguments.audit)
    _tell(arguments, accounts.of_run(summary, folder.path), summary["warnings"])
    return _status(summary)


def _status(summary: dict[str, Any]) -> int:
    if summary["status"] == "stopped":
        complain("Stopped with a checkpoint. Go on with --resume.")
        return STOPPED
    if summary["status"] == "failed":
        raise ComputationError(summary["error"])
    return 0


def converge(arguments: Namespace) -> int:
    with _study(arguments) as (case, job):
        from .studies import convergence as study

        folder, summary, rows = study.converge(case, job)
    _tell(arguments, accounts.of_convergence(summary, rows, folder.path), summary["warnings"])
    return _status(summary)


def stability(arguments: Namespace) -> int:
    arguments.set += filter(None, [arguments.scan])
    with _study(arguments) as (case, job):
        from .studies import stability as study

        folder, summary, findings = study.stability(case, job)
    _tell(arguments, accounts.of_stability(findings, folder.path), summary["warnings"])
    return 0


def control(arguments: Namespace) -> int:
    with _study(arguments) as (case, job):
        from .studies import control as study

        folder, summary = study.control(case, job)
    _tell(arguments, accounts.of_control(summary, folder.path), summary["warnings"])
    return _status(summary)


def sweep(arguments: Namespace) -> int:
    with _study(arguments, stoppable=True) as (case, job):
        from .studies import sweep as study

        folder, summary, rows = study.sweep(case, job, arguments.ranks_per_member)
    _tell(arguments, accounts.of_sweep(summary, rows, folder.path), summary["warnings"])
    return _status(summary)


def check(arguments: Namespace) -> int:
    with _study(arguments) as (case, job):
        from .studies import check as study

        findings = study.check(case, job)
    _tell(arguments, accounts.of_check(findings), findings["warnings"])
    return 0


def examples(arguments: Namespace) -> int:
    from .configs import library

    if arguments.name is None:
        say(table((name, library.description(name)) for name in library.examples()))
    elif not launched_rank():
        from .results.stored_case import copy_example

        _tell(arguments, "Wrote " + ", ".join(copy_example(arguments.name, arguments.overwrite)), [])
    return 0


def schemes(_: Namespace) -> int:
    require_dolfinx()
    from .solvers.schemes import SCHEMES

    say(accounts.of_schemes(SCHEMES.values()))
    return 0


def doctor(_: Namespace) -> int:
    from .doctor import examine

    findings = examine()
    say(table(("ok" if one.sound else "FAILED" if one.vital else "missing", one.subject, one.text) for one in findings))
    return int(any(one.vital and not one.sound for one in findings))
