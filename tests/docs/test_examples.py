"""Every shipped example runs with its own command and its short settings."""

import re
import shlex
from pathlib import Path

import pytest

from ecofem import Case
from ecofem.configs import library
from support import read_json


@pytest.mark.parametrize("name", library.examples())
def test_example_runs(name, command):
    Case.from_file(name)  # the short settings must not hide a fault of the whole case
    line = library.example_path(name).read_text(encoding="utf-8").split("\n")[1]
    stated = re.fullmatch(rf"# Run: ecofem (\w+ {name}\b.*) \(.*\d (s|min) on one core\)", line)
    assert stated, line
    command(*shlex.split(stated[1]))
    assert read_json(Path("out", name, "summary.json"))["status"] == "completed"
