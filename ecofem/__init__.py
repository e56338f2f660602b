"""Finite elements for populations that grow, compete, prey and spread.

Names are imported when they are first used, so that reading a case or a result needs no DOLFINx.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

# Python that is started in a clone finds this folder before an installed ecofem. There the layers lie beside it.
if not os.path.isdir(os.path.join(__path__[0], "core")):
    __path__.append(os.path.dirname(__path__[0]))

from .core.errors import ComputationError, EcofemError, InputError
from .core.version import VERSION as __version__

if TYPE_CHECKING:
    from .api import control, converge, ensemble, export, fit, load, persistence, run, stability, steady, sweep
    from .configs.case import Case
    from .models.fluxes import Flux, grad
    from .plotting.result import Result
    from .solvers.stepping import needs
    from .solvers.stepping.multistep import TwoStep
    from .solvers.stepping.notation import Equation
    from .solvers.stepping.scheme import Scheme, register
    from .solvers.stepping.splitting import ReactionScheme
    from .studies.simulation import Simulation

_MODULES = {
    "api": (
        "control",
        "converge",
        "ensemble",
        "export",
        "fit",
        "load",
        "persistence",
        "run",
        "stability",
        "steady",
        "sweep",
    ),
    "configs.case": ("Case",),
    "models.fluxes": ("Flux", "grad"),
    "plotting.result": ("Result",),
    "solvers.stepping.multistep": ("TwoStep",),
    "solvers.stepping.needs": ("needs",),
    "solvers.stepping.notation": ("Equation",),
    "solvers.stepping.scheme": ("Scheme", "register"),
    "solvers.stepping.splitting": ("ReactionScheme",),
    "studies.simulation": ("Simulation",),
}

__all__ = [
    "Case",
    "ComputationError",
    "EcofemError",
    "Equation",
    "Flux",
    "InputError",
    "ReactionScheme",
    "Result",
    "Scheme",
    "Simulation",
    "TwoStep",
    "__version__",
    "control",
    "converge",
    "ensemble",
    "export",
    "fit",
    "grad",
    "load",
    "needs",
    "persistence",
    "register",
    "run",
    "stability",
    "steady",
    "sweep",
]


def __getattr__(name: str) -> Any:
    for path, names in _MODULES.items():
        if name in names:
            if path.startswith(("solvers", "studies")):
                import_module(".stack", __name__).require_dolfinx()
            module = import_module(f".{path}", __name__)
            return module if name == "needs" else getattr(module, name)
    raise AttributeError(f"module 'ecofem' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
