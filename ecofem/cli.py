"""The `ecofem` command: it parses, calls one of `commands`, and turns an error into one message and a status."""

import gc
import os
import sys
import time
import traceback
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from . import commands
from .arguments import build_parser
from .models.errors import EcofemError
from .stack import launched_rank, one_thread
from .terminal import complain


def main(argv: Sequence[str] | None = None) -> int:
    one_thread()
    gc.set_threshold(200_000)  # imports make many objects and no garbage, and the collector would sift them often
    debug, on_all_ranks = False, True
    try:
        arguments = build_parser().parse_args(argv)
        debug, on_all_ranks = arguments.debug, "case" in arguments  # the other commands leave all to rank 0
        return int(getattr(commands, arguments.command)(arguments))
    except EcofemError as error:
        complain(traceback.format_exc() if debug else f"error: {error}")
        if on_all_ranks:
            _wait_for_rank_0()
        return error.status
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (Exception, KeyboardInterrupt) as error:
        return _abort(error, debug)


def _wait_for_rank_0() -> None:
    """A launcher may end all ranks when the first one fails, before the message is out."""
    if launched_rank() is not None and (comm := _world(load=True)):
        comm.Barrier()


def _abort(error: BaseException, debug: bool) -> int:
    """This rank may be the only one that failed, so it ends all of them."""
    comm = _world(load=False)
    if comm and comm.rank:
        time.sleep(1 + comm.rank / comm.size)  # if a lower rank failed too, it speaks and ends this one first
    if isinstance(error, KeyboardInterrupt):
        message, status = "interrupted", 130
    elif isinstance(error, MemoryError | OSError):
        message, status = f"error: {'out of memory' if isinstance(error, MemoryError) else error}", 1
    else:
        message, status = f"error: unexpected {type(error).__name__}: {error}. --debug shows where", 1
    print(traceback.format_exc() if debug else message, file=sys.stderr, flush=True)
    if comm and comm.size > 1:
        time.sleep(0.1)
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())  # MPI would add a message of its own
        comm.Abort(status)
    return status


def _world(load: bool) -> Any:
    if load or "mpi4py.MPI" in sys.modules:
        with suppress(ImportError, RuntimeError):
            from mpi4py import MPI

            return MPI.COMM_WORLD
    return None
