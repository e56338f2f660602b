import json
import subprocess

import jsonschema
import pytest

import ecofem
from ecofem.cli import main
from ecofem.configs.json_schema import json_schema
from ecofem.configs.library import example_path, examples
from ecofem.configs.yaml_io import load_yaml


@pytest.fixture(scope="module")
def validator():
    return jsonschema.Draft202012Validator(json_schema())


def test_the_command_prints_a_valid_schema(capsys):
    assert main(["schema"]) == 0
    schema = json.loads(capsys.readouterr().out)
    jsonschema.Draft202012Validator.check_schema(schema)
    assert schema["$defs"]["TimeSpec"]["properties"]["end"]["description"].startswith("The end time")


@pytest.mark.parametrize("name", examples())
def test_examples_are_valid(validator, name):
    validator.validate(load_yaml(example_path(name).read_text(encoding="utf-8"), name)[0])


def test_a_stored_case_is_valid(validator, stored):
    validator.validate(load_yaml((stored("plane") / "case.yaml").read_text(encoding="utf-8"), "case.yaml")[0])


@pytest.mark.parametrize(
    "change",
    [
        {"titel": "x"},
        {"time": {"end": 1, "stepp": 1}},
        {"mesh": {"type": "lake", "cells": 4}},
        {"mesh": {"type": "pond"}},
        {"model": "ivlew"},
        {"species": {"u": {"initial": 1, "boundary": {"shore": {"valu": 0}}}}},
        {"parameters": {"K": {"rastr": "a.tif"}}},
    ],
)
def test_misspelt_keys_are_not(validator, change):
    assert not validator.is_valid(ecofem.Case.from_file("lake").to_dict() | change)


def test_bash_completes(capsys, tmp_path):
    assert main(["completion", "bash"]) == 0
    script = capsys.readouterr().out
    (tmp_path / "pond.yaml").touch()

    def offered(*words):
        line = f"COMP_WORDS=(ecofem {' '.join(words)}); COMP_CWORD={len(words)}"
        call = f'{script}\n{line}; _shtab_ecofem; echo "${{COMPREPLY[@]}}"'
        return subprocess.run(["bash"], input=call, capture_output=True, text=True, cwd=tmp_path).stdout.split()

    assert offered("pl") == ["plot"]
    assert offered("run", "--overw") == ["--overwrite"]
    assert offered("run", "po") == ["pond.yaml"]
    assert "reservoir" in offered("examples", "res")
