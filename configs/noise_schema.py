"""The key `noise` of a species."""

from typing import Annotated, Any, Literal

from pydantic import PlainValidator, ValidationInfo

from ecofem.core.errors import InputError, under_key
from ecofem.models.model import Noise
from ecofem.models.parser import parse_number

from .fields import Formula, Section, calendar_in, key, refuse
from .scope import Scope

_KINDS = ("white", "uniform")


def _correlation(value: Any, info: ValidationInfo) -> str | float:
    if isinstance(value, str) and value.strip().lower() in _KINDS:
        return value.strip().lower()
    length = 0.0
    try:
        if isinstance(value, str | int | float) and not isinstance(value, bool):
            length = parse_number(value, (info.context or {}).get("numbers"), calendar_in(info))
    except InputError:
        pass
    if not length > 0:
        raise refuse(f"expected `white`, `uniform` or a positive length, but found {value!r:.60}")
    return length


class NoiseSpec(Section):
    """Itô noise: `amplitude * dW` is added to the change of the density."""

    amplitude: Formula = key("Its strength, such as `0.3*u` for the environment or `sqrt(u)` for births and deaths.")
    correlation: Annotated[
        str | float, PlainValidator(_correlation, json_schema_input_type=Literal["white", "uniform"] | float | str)
    ] = key("`white`, the length over which it is correlated, or `uniform` over the habitat.", "white")


def build_noise(name: str, given: NoiseSpec | None, scope: Scope) -> Noise | None:
    """Without space, every correlation gives the same single Wiener process."""
    if given is None:
        return None
    with under_key("species", name, "noise", "amplitude"):
        amplitude = scope.read(given.amplitude, species=True)
    return None if amplitude == 0 else Noise(amplitude, given.correlation if scope.has_space else "uniform")
