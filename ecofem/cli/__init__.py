"""The `ecofem` command: it parses, calls one of `commands`, and turns an error into one message and a status."""

import gc
import os
import sys
import traceback
from collections.abc import Sequence

from ecofem.core.errors import EcofemError, Stopped
from ecofem.stack import end_all_ranks, one_thread, wait_for_rank_0

from . import commands
from .arguments import build_parser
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
        complain(traceback.format_exc() if debug else str(error) if isinstance(error, Stopped) else f"error: {error}")
        if on_all_ranks:
            wait_for_rank_0()
        return error.status
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (Exception, KeyboardInterrupt) as error:
        status = 130 if isinstance(error, KeyboardInterrupt) else 1
        end_all_ranks(traceback.format_exc() if debug else _message(error), status)
        return status


def _message(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    if isinstance(error, MemoryError | OSError):
        return f"error: {'out of memory' if isinstance(error, MemoryError) else error}"
    return f"error: unexpected {type(error).__name__}: {error}. --debug shows where"
