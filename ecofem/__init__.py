"""Finite elements for populations that grow, compete, prey and spread.

Names are imported when they are first used, so that reading a case or a result needs no DOLFINx.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .models.errors import ComputationError, EcofemError, InputError
from .models.version import VERSION as __version__

if TYPE_CHECKING:
    from .api import control, converge, load, run, stability, sweep
    from .configs.case import Case
    from .results.result import Result
    from .solvers.notation import Equation
    from .solvers.scheme import Scheme, register
    from .studies.simulation import Simulation

_MODULES = {
    "api": ("control", "converge", "load", "run", "stability", "sweep"),
    "configs.case": ("Case",),
    "results.result": ("Result",),
    "solvers.notation": ("Equation",),
    "solvers.scheme": ("Scheme", "register"),
    "studies.simulation": ("Simulation",),
}

__all__ = [
    "Case",
    "ComputationError",
    "EcofemError",
    "Equation",
    "InputError",
    "Result",
    "Scheme",
    "Simulation",
    "__version__",
    "control",
    "converge",
    "load",
    "register",
    "run",
    "stability",
    "sweep",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            if module.startswith(("solvers", "studies")):
                import_module(".stack", __name__).require_dolfinx()
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module 'ecofem' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
