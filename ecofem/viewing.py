"""The commands that compute nothing: `plot`, `schema` and `completion`."""

import argparse
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .models.errors import InputError, listing, under_key
from .stack import launched_rank
from .terminal import complain, say

SHELLS = ("bash", "zsh", "tcsh", "fish")


def add_commands(command: Callable[[str, str], argparse.ArgumentParser]) -> None:
    one = command("plot", "Draw pictures, an animation and the report from stored results.")
    one.add_argument("folder", metavar="DIR", type=Path, help="a folder of results")
    one.add_argument("-o", "--output", metavar="DIR", type=Path, help="the folder for pictures (default: the same)")
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    one.add_argument("--species", metavar="NAME", help="the species to show (default: all)", **several)
    one.add_argument("--time", metavar="T", help="draw a snapshot at each of these stored times", **several)
    one.add_argument("--animate", nargs="?", const="gif", choices=("gif", "mp4"), help="make a GIF, or an MP4")
    one.add_argument("--fps", type=float, default=10.0, help="frames in a second of animation (default: 10)")
    one.add_argument("--compare", metavar="DIR", type=Path, help="show this run beside it, and their difference")
    command("schema", "Print the JSON Schema of case files, for editors.")
    completing = command("completion", "Print a script that makes a shell complete ecofem's commands.")
    completing.add_argument("shell", choices=SHELLS, help="the shell")


def plot(arguments: argparse.Namespace) -> int:
    if launched_rank():
        return 0
    from .results import plotting

    if not 0.1 <= arguments.fps <= 50:
        raise InputError(f"--fps must lie between 0.1 and 50, not {arguments.fps:g}")
    times = [_time(text) for text in arguments.time]
    request = plotting.Request(arguments.species, times, arguments.animate, arguments.fps, arguments.compare)
    target = arguments.output or arguments.folder
    made, faults = plotting.plot(arguments.folder, target, request)
    if made and not arguments.quiet:
        say(f"Wrote {listing(made)} in {target}")
    for fault in faults:
        complain(f"error: {fault}")
    return int(bool(faults))


def _time(text: str) -> float:
    from .models.parser import parse_number

    with under_key("--time"):
        return parse_number(text)


def schema(_: argparse.Namespace) -> int:
    from .configs.json_schema import json_schema

    say(json.dumps(json_schema(), indent=2))
    return 0


def completion(arguments: argparse.Namespace) -> int:
    import shtab

    from .arguments import build_parser
    from .configs.library import examples

    parser = build_parser()
    (commands,) = (action for action in parser._actions if isinstance(action, argparse._SubParsersAction))
    for name, one in commands.choices.items():
        for action in one._actions:
            if action.metavar in ("CASE", "DIR"):
                action.complete = shtab.FILE if action.metavar == "CASE" else shtab.DIRECTORY
            elif (name, action.dest) == ("examples", "name"):
                action.choices = examples()
    if not launched_rank():
        print(shtab.complete(parser, arguments.shell))
    return 0
