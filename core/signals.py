"""The signals that stop a run at a checkpoint, and what keeps libraries and children from acting on them."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

STOPPING = (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1)
_received: list[list[int]] = []


@contextmanager
def catching() -> Iterator[Callable[[], bool]]:
    """From now on those signals end no process. Within the block, `stop_asked` tells whether one has come."""
    received: list[int] = []
    for number in STOPPING:
        signal.signal(number, lambda number, _: received.append(number))
    _received.append(received)
    try:
        yield stop_asked
    finally:
        _received.pop()


def stop_asked() -> bool:
    return any(_received)


@contextmanager
def sheltering(numbers: Iterable[int] = STOPPING) -> Iterator[list[str]]:
    """Children that start in this block do not get those of the signals that this process catches.

    A launcher signals a rank's children too, and that would end the compiler, gmsh or the drawing. A shell unblocks
    the signals again, so a command that may be a script, as a compiler may, goes after the words that this yields.
    """
    handlers = {number: signal.getsignal(number) for number in numbers}
    caught = [number for number, one in handlers.items() if callable(one) and one is not signal.default_int_handler]
    before = signal.pthread_sigmask(signal.SIG_BLOCK, caught)
    try:
        yield (
            ["/bin/sh", "-c", f'trap "" {" ".join(str(int(one)) for one in caught)}; exec "$@"', "sh"] if caught else []
        )
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def keeping_signals() -> Iterator[None]:
    """PETSc sets its own handlers when it starts, and gmsh the default ones. Afterwards, Python's are back."""
    handlers = {number: signal.getsignal(number) for number in (*STOPPING, signal.SIGHUP, signal.SIGPIPE)}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            if handler is not None and threading.current_thread() is threading.main_thread():
                signal.signal(number, handler)
