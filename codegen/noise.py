"""The compiled functions of `c/noise.c`. Only cases with random numbers need them."""

from ctypes import c_double, c_long, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

from .compiler import compile_c

_P = c_void_p
_ARGUMENTS: dict[str, list[Any]] = {
    "uniforms": [c_long, _P, c_long, c_long, _P, _P],
    "normals": [c_long, _P, c_long, c_long, _P, _P],
    "waves": [c_long, c_long, _P, c_long, _P, _P],
    "disturb": [c_long, _P, _P, _P, c_double, _P, c_long, c_long, _P],
}


@cache
def native_noise() -> Any:
    library = compile_c("".join((Path(__file__).parent / "c" / name).read_text() for name in ("calls.c", "noise.c")))
    for name, arguments in _ARGUMENTS.items():
        function = getattr(library, name)
        function.restype, function.argtypes = None, arguments
    return library
