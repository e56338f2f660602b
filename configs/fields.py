"""The kinds of value that the schema is built from."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationInfo,
    model_validator,
)
from pydantic_core import PydanticCustomError

from ecofem.core.errors import InputError, canonical, suggestion
from ecofem.models.calendar import Calendar, Written
from ecofem.models.dates import looks_like_a_date, parse_date
from ecofem.models.parser import parse_number

from .lists import as_list
from .text import legible

# A backslash in a path, and what YAML's double quotes make of one with the letter after it.
_BACKSLASHES = {ord("\\"): "/"} | {
    ord(sign): f"/{letter}"
    for sign, letter in zip("\0\a\b\t\n\v\f\r\x1b\x85\xa0\u2028\u2029", "0abtnvfreN_LP", strict=True)
}


def refuse(cause: str, *key: str | int) -> PydanticCustomError:
    """An error for a validator to raise. `key` leads on from the value that it validates."""
    return PydanticCustomError("ecofem", "{cause}", {"cause": cause, "key": key})


def checked[V](function: Callable[..., V], *args: Any) -> V:
    """Call `function`, and hand its input error to the schema, which knows the key."""
    try:
        return function(*args)
    except InputError as error:
        raise refuse(error.cause) from None


def _formula(value: Any) -> str | float:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        found = "nothing" if value is None else repr(value)[:60]
        raise refuse(f"expected a number or an expression, but found {found}")
    return value


def _number(value: Any, info: ValidationInfo) -> float:
    return checked(parse_number, _formula(value), (info.context or {}).get("numbers"), calendar_in(info))


def calendar_in(info: ValidationInfo) -> Calendar:
    return (info.context or {}).get("calendar") or Calendar()


def _time(value: Any, info: ValidationInfo) -> float:
    if looks_like_a_date(value):
        return Written(checked(lambda: calendar_in(info).time_of(parse_date(value))), value)
    return _number(value, info)


def _duration(value: Any, info: ValidationInfo) -> float:
    is_a_name = not isinstance(value, str) or value.strip() in (info.context or {}).get("numbers", ())
    return (None if is_a_name else checked(calendar_in(info).span, value)) or _number(value, info)


def _whole(value: Any, info: ValidationInfo) -> int:
    number = value if type(value) is int else _number(value, info)
    if abs(number - round(number)) > 1e-9:
        raise refuse(f"must be a whole number, not {number:g}")
    return round(number)


def at_least(bound: float, strictly: bool = False) -> AfterValidator:
    def check(number: float) -> float:
        if number < bound or (strictly and number == bound):
            wanted = "positive" if strictly and not bound else f"{'above' if strictly else 'at least'} {bound:g}"
            raise refuse(f"must be {wanted}, not {number:g}")
        return number

    return AfterValidator(check)


def one_of(what: str, *names: str) -> BeforeValidator:
    """Accept `names` in any letter case."""
    return BeforeValidator(lambda value: checked(canonical, str(value), names, what))


def _text(value: Any) -> Any:
    return legible(str(value)) if isinstance(value, str | int | float) and not isinstance(value, bool) else value


def _file(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str) or not value:
        raise refuse(f"expected the path of a file, but found {value!r}")
    return path_in((info.context or {}).get("folder", Path()), value)


def path_in(folder: Path, value: str) -> Path:
    """The file that a case in `folder` means by `value`, which may have been written on Windows."""
    with suppress(RuntimeError):  # a name that begins with ~, but with no user's
        value = str(Path(value).expanduser())
    from_windows = value.translate(_BACKSLASHES)
    return folder / (value if from_windows == value or os.path.exists(folder / value) else from_windows)


Formula = Annotated[str | float, BeforeValidator(_formula)]
Number = Annotated[float, BeforeValidator(_number, json_schema_input_type=float | str)]
Positive = Annotated[Number, at_least(0, strictly=True)]
# A value of `t`, or a date.
Time = Annotated[float, PlainValidator(_time, json_schema_input_type=float | str)]
# A length of time: a number, or a text such as `3 months`, which gives a `Span`.
Duration = Annotated[float, PlainValidator(_duration, json_schema_input_type=float | str), at_least(0, strictly=True)]
Whole = Annotated[int, BeforeValidator(_whole, json_schema_input_type=int | str)]
Count = Annotated[Whole, at_least(1)]
Text = Annotated[str, BeforeValidator(_text, json_schema_input_type=str | float)]
# Relative to the case file. A results folder keeps a copy of every file named by a field of this type.
File = Annotated[Path, BeforeValidator(_file)]


def or_single(item: Any, length: Callable[[ValidationInfo], int | None] = lambda _: None) -> BeforeValidator:
    """For a list of `item`: accept one of them without brackets. `length` tells the list's, if it is fixed."""

    def validate(value: Any, info: ValidationInfo) -> list[Any]:
        return checked(as_list, value, length(info), any(item is kind for kind in (Number, Count, Time)))

    return BeforeValidator(validate, json_schema_input_type=list[item] | item)


def for_each_axis(item: Any) -> BeforeValidator:
    """As `or_single`, where one entry fits only a mesh with one axis. There, `0,5` can only be a decimal."""
    return or_single(item, lambda _: 1)


def key(description: str, default: Any = ...) -> Any:
    """A key of a section. Without a default it is required."""
    return Field(default, description=description)


class Section(BaseModel):
    """A mapping with fixed keys. Each key's description is its entry in the reference."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @classmethod
    def known_keys(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, data: Any) -> Any:
        if data is None:
            return {}
        if not isinstance(data, dict):
            raise refuse(f"expected keys with values ({', '.join(cls.known_keys())}), but found {data!r:.60}")
        for name in data:
            if name not in cls.known_keys():
                raise refuse(f"unknown key {name!r}. {suggestion(name, cls.known_keys())}", name)
        return {name: value for name, value in data.items() if value is not None}


def choose(pick: Callable[[Any], Any], kinds: Any) -> PlainValidator:
    """For a union: validate as the one section that `pick` selects, so that errors speak of that alone."""

    def validate(value: Any, info: ValidationInfo) -> Any:
        section = pick(value)
        return _formula(value) if section is None else section.model_validate(value, context=info.context)

    return PlainValidator(validate, json_schema_input_type=kinds)


def by_shape(plain: Any, mapping: Any) -> PlainValidator:
    """For a union: validate as `mapping` if the value has keys, and else as `plain`."""
    adapter = cache(lambda has_keys: TypeAdapter(mapping if has_keys else plain))
    return PlainValidator(
        lambda value, info: adapter(isinstance(value, dict)).validate_python(value, context=info.context),
        json_schema_input_type=plain | mapping,
    )
