"""Finds parameters that nothing uses, which are most often misspelt."""

from collections.abc import Iterator
from typing import Any

from ecofem.models.catalogue import CATALOGUE
from ecofem.models.errors import suggestion
from ecofem.models.parser import names_in, normal_name

from .equations import parameters_of
from .schema import CaseSpec


def unused_parameters(spec: CaseSpec, data: dict[str, Any]) -> dict[str, str]:
    """Each such name, and what to say of it. `data` is the case as it was written."""
    texts = list(_texts({key: value for key, value in data.items() if key not in ("title", "model")}))
    if spec.model:
        kinetics = CATALOGUE[spec.model](len(spec.species))
        texts += [*kinetics.reactions, *kinetics.parameters]
    used = {name for text in texts for name in names_in(text)}
    known = [name for name in parameters_of(spec) if normal_name(name) in used]
    return {
        name: f"nothing uses this parameter. {suggestion(name, known)}" for name in spec.parameters if name not in known
    }


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
