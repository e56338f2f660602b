"""Compiles forms into a cache that runs can share, and that a killed run cannot spoil."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import dolfinx

from ecofem.core.cache import cache_folder, locked
from ecofem.core.errors import ComputationError
from ecofem.core.parallel import collective_errors


def compile_form(form: Any, comm: Any) -> Any:
    """`dolfinx.fem.form`, one run at a time."""
    folder = cache_folder("forms")
    with ExitStack() as stack:
        with collective_errors(comm):
            if comm.rank == 0:
                stack.enter_context(locked(folder / "lock"))
                _remove_unfinished(folder)
        try:
            return dolfinx.fem.form(form, jit_options={"cache_dir": folder, "cffi_extra_compile_args": ["-O1", "-g0"]})
        except Exception as error:
            raise ComputationError(f"a form did not compile: {error}. Run `ecofem doctor`") from error


def _remove_unfinished(folder: Path) -> None:
    """FFCx takes a source file without its `.cached` mark for another's work in progress, and waits for it."""
    names = set(os.listdir(folder))
    for name in names:
        if name.endswith(".c") and f"{name}.cached" not in names:
            (folder / name).unlink(missing_ok=True)
