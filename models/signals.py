"""Keeps libraries from taking over the signals that stop a run."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def keeping_sigterm() -> Iterator[None]:
    """PETSc sets its own handler when it starts, and gmsh the default one. Afterwards, Python's is back."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if callable(handler) and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)
