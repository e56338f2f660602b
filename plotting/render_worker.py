"""The process that draws. It reads orders as JSON, and answers each with a line: the fault, or empty text."""

import gc
import json
import os
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

from ecofem.core.errors import EcofemError
from ecofem.models.fluxes import FLUXES, Flux
from ecofem.results.folder import Folder

from .pictures import Order


class _ScriptsFlux(Flux):
    """Stands in for a flux that the parent's script defined, so that the case can be read and stated."""

    def flux(self, u: Any, given: Any) -> Any:
        return [0 * u] * 3


def make(order: Order, source: Path, folder: Folder, faults: dict[str, str]) -> None:
    import_module(".figures", __package__).use_style()
    module, function = order.painter.split(".")
    painter = getattr(import_module(f".{module}", __package__), function)
    about = {"pictures": folder.path, "faults": faults} if module == "report" else {}
    look = {"look": import_module(".scales", __package__).Look(**order.look)} if order.look else {}
    folder.require_held()
    folder.path.mkdir(parents=True, exist_ok=True)
    with folder.writing(order.name) as draft:
        painter(source, draft, **order.options, **about, **look)


def main() -> None:
    gc.set_threshold(200_000)  # much of a short life goes into imports, which leave little garbage
    task = json.load(sys.stdin)
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # libraries print too
    faults = task["faults"]
    FLUXES.update(dict.fromkeys(task["fluxes"], _ScriptsFlux))
    for order in (Order(**one) for one in task["orders"]):
        try:
            make(order, Path(task["source"]), Folder(Path(task["target"]), task["identity"]), faults)
        except Exception as error:
            plain = isinstance(error, EcofemError | OSError)
            cause = str(error) if plain else f"unexpected {type(error).__name__}: {error}"
            faults[order.name] = f"{order.name} was not made: {cause.rstrip('.')}."
        print(json.dumps(faults.get(order.name, "")), file=answers, flush=True)
    os._exit(0)  # taking VTK down is slow, and may crash


if __name__ == "__main__":
    main()
