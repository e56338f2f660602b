"""The commands and their options."""

import argparse
import json
import re
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from ecofem.core.errors import InputError, suggestion
from ecofem.core.version import VERSION
from ecofem.stack import launched_rank


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # Otherwise -1e-3 is taken for an option.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`")

    def _check_value(self, action: argparse.Action, value: Any) -> None:
        if action.choices is not None and value not in action.choices:
            raise InputError(f"unknown {action.dest} {value!r}. {suggestion(value, action.choices)}")

    def _print_message(self, message: str, file: Any = None) -> None:
        if not launched_rank():
            super()._print_message(message, file)


def duration(text: str) -> float:
    """Seconds from `90`, `90s`, `15m`, `2h`, `1d`, `MM:SS`, `HH:MM:SS` or `D-HH:MM:SS`."""
    seconds = 0.0
    if match := re.fullmatch(r"(\d+\.?\d*|\.\d+) *(s|m|min|h|d|)", text.strip().lower()):
        seconds = float(match[1]) * {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}[match[2]]
    elif match := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)", text.strip()):
        seconds = sum(int(part or 0) * unit for part, unit in zip(match.groups(), (86400, 3600, 60, 1), strict=True))
    if seconds <= 0:
        raise argparse.ArgumentTypeError(f"{text!r} is no positive duration, such as 90, 15m, 2h or 01:30:00")
    return seconds


def scan_range(section: str, text: str) -> list[str]:
    """The settings that `--scan` stands for."""
    if not (match := re.fullmatch(r"([\w.]+) *=([^:]+):([^:]+)", text.strip())):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form alpha=0.1:0.6")
    scan = {"parameter": match[1], "range": [match[2], match[3]]}
    return [f"{section}.{key}={json.dumps(value, ensure_ascii=False)}" for key, value in scan.items()]


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="ecofem", description="Finite elements for populations that grow, compete, prey and spread.")
    parser.add_argument("--version", action="version", version=f"ecofem {VERSION}")
    parser.add_argument("--debug", action="store_true", help="show the traceback of an error")
    choices = parser.add_subparsers(dest="command", required=True, title="commands")

    def command(name: str, job: str) -> argparse.ArgumentParser:
        one = choices.add_parser(name, help=job, description=job)
        one.add_argument(
            "--debug", action="store_true", default=argparse.SUPPRESS, help="show the traceback of an error"
        )
        one.add_argument("-q", "--quiet", action="store_true", help="print only warnings and errors")
        return one

    def study(name: str, job: str, resumable: bool = False) -> argparse.ArgumentParser:
        one = command(name, job)
        one.add_argument("case", metavar="CASE", help="a YAML file, or the name of an example")
        one.add_argument("-o", "--output", metavar="DIR", help="the folder for results (default: out/<case name>)")
        one.add_argument(
            "--set",
            action="append",
            default=[],
            metavar="KEY=VALUE",
            help="change a key, as in time.step=1/48",
        )
        one.add_argument("--trust", action="store_true", help="let the case run programs and write files elsewhere")
        either = one.add_mutually_exclusive_group()
        either.add_argument("--overwrite", action="store_true", help="replace the results in the folder")
        one.set_defaults(resume=False, walltime=None)
        if resumable:
            either.add_argument("--resume", action="store_true", help="go on from where the folder's job stopped")
            one.add_argument(
                "--walltime",
                type=duration,
                metavar="TIME",
                help="stop with status 75 after 90, 15m or 01:30:00",
            )
        return one

    run = study("run", "Simulate a case.", resumable=True)
    run.add_argument(
        "--audit", action="store_true", help="repeat it with a finer step and mesh, and say what can be trusted"
    )
    study("check", "Validate a case without running it: mesh, boundaries, step limits and memory.")
    study("converge", "Measure errors and orders under refinement in time or space.")
    for name, job, scan in (
        ("stability", "Find the equilibria, and whether Hopf cycles or Turing patterns are real.", "find thresholds"),
        ("persistence", "Find whether each species can grow when it is rare.", "find where that changes"),
        ("steady", "Find where a case settles on its habitat, and whether that is stable.", "follow its branches"),
    ):
        study(name, job).add_argument(
            "--scan", type=partial(scan_range, name), metavar="NAME=FROM:TO", help=f"{scan} along a parameter"
        )
    study("control", "Find where and when effort is best spent.")
    fit = study("fit", "Estimate parameters from surveys, with their uncertainty.", resumable=True)
    fit.add_argument("--sample", type=int, metavar="N", help="also make N draws from the posterior in each of 4 chains")
    fit.add_argument("--ranks-per-search", type=int, metavar="N", help="ranks that run the model together")
    sweep = study("sweep", "Run every combination of some settings, spread over the ranks.", resumable=True)
    ensemble = study("ensemble", "Run many members that differ by chance, and give bands and odds.", resumable=True)
    for one in (sweep, ensemble):
        one.add_argument("--ranks-per-member", type=int, metavar="N", help="ranks that work on one member together")
    examples = command("examples", "List the shipped cases, or copy one with its files into this folder.")
    examples.add_argument("name", nargs="?", metavar="NAME", help="the example to copy")
    examples.add_argument("--overwrite", action="store_true", help="replace files of the same name")
    command("schemes", "List each scheme's order, what it preserves and what it needs.")
    command("doctor", "Check DOLFINx, MPI, the compiler, gmsh and rendering, and say how to mend each.")
    one = command("plot", "Draw pictures, an animation and the report from stored results.")
    one.add_argument("folder", metavar="DIR", type=Path, help="a folder of results")
    one.add_argument("-o", "--output", metavar="DIR", type=Path, help="the folder for pictures (default: the same)")
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    one.add_argument("--species", metavar="NAME", help="the species to show (default: all)", **several)
    one.add_argument("--time", metavar="T", help="draw a snapshot at each of these stored times", **several)
    one.add_argument("--animate", nargs="?", const="gif", choices=("gif", "mp4"), help="make a GIF, or an MP4")
    one.add_argument(
        "--fps", type=float, default=10.0, metavar="N", help="frames in a second of animation (default: 10)"
    )
    one.add_argument("--compare", metavar="DIR", type=Path, help="show this run beside it, and their difference")
    one.add_argument("--log", action="store_true", help="use a logarithmic scale; what is not positive is grey")
    one.add_argument("--limits", nargs=2, type=float, metavar="LIMIT", help="the lower and the upper end of the scale")
    one.add_argument("--colormap", metavar="NAME", help="one of matplotlib's colour maps")
    one.add_argument(
        "--format", choices=("png", "pdf", "svg"), default="png", help="that of the pictures (default: png)"
    )
    one = command("export", "Write stored fields as GeoTIFF, NetCDF, GeoPackage or CSV.")
    one.add_argument("folder", metavar="DIR", type=Path, help="a folder of results")
    one.add_argument("--to", metavar="FILE", type=Path, required=True, help="a .tif, .nc, .gpkg or .csv file")
    one.add_argument("--species", metavar="NAME", help="the stored fields to write (default: all)", **several)
    times = "stored times or dates, `last` or `all` (default: the last in .tif and .gpkg, else all)"
    one.add_argument("--time", metavar="T", help=times, **several)
    one.add_argument("--resolution", metavar="SIZE", type=float, help="the side of a pixel, in the mesh's unit")
    one.add_argument("--crs", help="the file's coordinate system, as in EPSG:4326 (default: the mesh's plane)")
    one.add_argument("--overwrite", action="store_true", help="replace a file of that name")
    command("schema", "Print the JSON Schema of case files, for editors.")
    completing = command("completion", "Print a script that makes a shell complete ecofem's commands.")
    completing.add_argument("shell", choices=("bash", "zsh", "tcsh", "fish"), help="the shell")
    return parser
