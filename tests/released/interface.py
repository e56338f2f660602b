"""All that a program can use, one line each: names with their arguments, commands with their flags, and case keys."""

import argparse
import inspect

import ecofem
from ecofem.cli import build_parser
from ecofem.configs.json_schema import json_schema


def interface():
    return {*names(), *flags(), *keys(schema := json_schema(), schema["$defs"], "key ")}


def names():
    for name in ecofem.__all__:
        yield from signature(name, found := getattr(ecofem, name))
        for member, value in inspect.getmembers(found) if inspect.isclass(found) else ():
            yield from signature(f"{name}.{member}", value) if not member.startswith("_") else ()


def signature(name, value):
    yield f"name {name}"
    if (
        inspect.isfunction(value)
        or inspect.ismethod(value)
        or (inspect.isclass(value) and inspect.isfunction(value.__init__))
    ):
        for place, one in enumerate(inspect.signature(value).parameters.values()):
            position = "by name" if one.kind == one.KEYWORD_ONLY else f"at {place}"
            yield f"argument {name}({one.name}) {position}"
            yield from [f"optional {name}({one.name})"] if one.default is not one.empty else ()


def flags():
    (commands,) = (one for one in build_parser()._actions if isinstance(one, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        yield from (f"flag {name} {flag}" for one in command._actions for flag in one.option_strings or [one.dest])


def keys(schema, definitions, path):
    if "$ref" in schema:
        yield from keys(definitions[schema["$ref"].rpartition("/")[2]], definitions, path)
    for name, inner in schema.get("properties", {}).items():
        yield path + name
        yield from keys(inner, definitions, f"{path}{name}.")
    for inner in (*schema.get("anyOf", ()), *schema.get("oneOf", ())):
        yield from keys(inner, definitions, path)
    if isinstance(inner := schema.get("additionalProperties"), dict):
        yield from keys(inner, definitions, f"{path}*.")
    yield from (f"{path}= {value}" for value in schema.get("enum", [schema["const"]] if "const" in schema else ()))
