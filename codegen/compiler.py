"""Compiles C into a cache that runs can share, and that a killed run cannot spoil."""

import ctypes
import hashlib
import os
import platform
import shlex
import subprocess
from contextlib import suppress
from functools import cache

from ecofem.core.cache import cache_folder, locked, replacing
from ecofem.core.errors import ComputationError

# None of these reorders arithmetic or hides a NaN.
_FLAGS = ["-O3", "-shared", "-fPIC", "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math"]


@cache
def compile_c(source: str) -> ctypes.CDLL:
    """The shared library for `source`, tuned to this processor."""
    command = [*shlex.split(os.environ.get("CC", "cc")), *_FLAGS, *_tuning()[0]]
    name = hashlib.sha256(repr((source, command, _processor())).encode()).hexdigest()[:32]
    library = cache_folder("kernels") / f"{name}.so"
    with suppress(OSError):
        return ctypes.CDLL(str(library))
    with locked(library.with_name(f"lock-{name[0]}")):
        with suppress(OSError):
            return ctypes.CDLL(str(library))
        with replacing(library) as draft:
            try:
                arguments = [*command, "-x", "c", "-", "-o", str(draft), *_tuning()[1]]
                subprocess.run(arguments, input=source, text=True, capture_output=True, check=True)
            except (OSError, subprocess.CalledProcessError) as error:
                cause = getattr(error, "stderr", None) or error
                raise ComputationError(f"the C compiler failed: {cause}. Run `ecofem doctor`") from error
    return ctypes.CDLL(str(library))


@cache
def _tuning() -> tuple[list[str], list[str]]:
    """Flags for compiling and for linking. On x86-64, glibc has vector forms of exp, log and others."""
    if platform.machine() != "x86_64":
        return [], ["-lm"]
    with suppress(OSError):
        ctypes.CDLL("libmvec.so.1")
        return ["-march=native", "-DVECTOR_MATH"], ["-lmvec", "-lm"]
    return ["-march=native"], ["-lm"]


@cache
def _processor() -> str:
    """Nodes of a cluster share a home folder, and may differ in their instructions."""
    with suppress(OSError), open("/proc/cpuinfo") as info:
        return next((line for line in info if line.startswith(("flags", "Features"))), "")
    return platform.machine()
