"""The reference of the Python interface, from its signatures and docstrings."""

import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import ecofem

# The other members of these classes serve the package itself.
_MEMBERS = {
    "Case": "from_file from_dict replace to_dict",
    "Simulation": "step advance time finished steps points values function warnings close",
    "Result": "summary status title points cells series field table plot to_xarray to_pandas to_pyvista",
    "Scheme": "equations",
    "ReactionScheme": "react",
    "TwoStep": "starting_equations",
    "Flux": "flux",
}


def _signature(function: Any) -> str:
    """Without the annotations, which name internal types."""
    plain = [one.replace(annotation=one.empty) for one in inspect.signature(function).parameters.values()]
    return str(inspect.Signature([one for one in plain if one.name != "self"])).replace("'", '"')


def _entry(name: str, thing: Any, level: int) -> Iterator[str]:
    is_value = isinstance(thing, property | cached_property) or inspect.ismodule(thing)
    is_error = inspect.isclass(thing) and issubclass(thing, Exception)
    yield f"{'#' * level} `{name}`"
    if not (is_value or is_error or hasattr(thing, "equations")):
        yield f"```python\n{name}{_signature(thing)}\n```"
    text = inspect.getdoc(thing.__init__ if name == "Case" else thing) or ""
    yield from filter(None, [re.split(r"\s*Studies also use", text)[0]])


def python_reference() -> str:
    parts = []
    for name in sorted(set(ecofem.__all__) - {"__version__"}, key=lambda name: (name[0].isupper(), name)):
        parts += _entry(name, thing := getattr(ecofem, name), 2)
        for member in _MEMBERS.get(name, "").split():
            parts += _entry(f"{name}.{member}", getattr(thing, member), 3)
    return "\n\n".join(parts)
