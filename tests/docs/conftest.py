import shlex

import pytest

from ecofem.configs import library
from ecofem.plotting import requests as plotting
from support import call


@pytest.fixture
def short_settings():
    """The options on an example's third line."""

    def of(name):
        line = library.example_path(name).read_text(encoding="utf-8").split("\n")[2]
        assert line.startswith("# Short: --set ")
        return shlex.split(line.removeprefix("# Short:"))

    return of


@pytest.fixture
def command(tmp_path, monkeypatch, short_settings):
    """Runs a command in an empty folder, with an example's short settings, and returns what it printed.

    Nothing is drawn: `plot` checks its request against the results, and stops there.
    """
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plotting, "carry_out", lambda *_: {})

    def run(name, *arguments):
        if name in (
            "run",
            "check",
            "converge",
            "stability",
            "persistence",
            "steady",
            "control",
            "fit",
            "sweep",
            "ensemble",
        ):
            case, *options = arguments
            example = case.removesuffix(".yaml")
            short = short_settings(example) if example in library.examples() else []
            arguments = [case, *short, *options, "--set", "output.pictures=false"]
        status, out, err = call(name, *arguments)
        assert status == 0, err
        return out + err

    return run
