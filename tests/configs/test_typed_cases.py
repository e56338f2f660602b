"""Case files as people type and save them."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecofem import Case
from ecofem.configs.yaml_io import dump_yaml, load_yaml
from ecofem.core.errors import InputError


@pytest.fixture
def read(save):
    def read(mesh="type: point", more=""):
        mesh = "".join(f"  {line}\n" for line in mesh.split("; "))
        return Case.from_file(
            save("case.yaml", f"mesh:\n{mesh}species: {{u: {{initial: 1}}}}\ntime: {{end: 9}}\n{more}")
        )

    return read


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a: “r*u”  # growth", "r*u"),
        ("a: {b: “max(1, u)”, c: ‘x: y’}", {"b": "max(1, u)", "c": "x: y"}),
        ("a: [„rate.csv“]", ["rate.csv"]),
        ("```yaml\na: 1\n```\n", 1),
        ("a: The “big” lake", "The “big” lake"),
        ("a: “Big”, and small", "“Big”, and small"),
        ("a: '“Big”'", "“Big”"),
        (r'a: "C:\Users\ann\temp.csv"', r"C:\Users\ann\temp.csv"),
        (r'a: "one\ttwo \\s \"\u00e9\""', 'one\ttwo \\s "é"'),
    ],
)
def test_quotes(text, value):
    assert load_yaml(text, "case")[0] == {"a": value}


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.text("“”‘’\"'\\ast,:#", max_size=6))
def test_a_stored_text_is_read_back(text):
    assert load_yaml(dump_yaml({"a": [text]}), "case")[0] == {"a": [text]}


@pytest.mark.parametrize("name", ["temp.csv", "season.csv", "01.csv", "rain.csv", "_old.csv", "North.csv", "x.csv"])
def test_a_windows_path_in_double_quotes(read, tmp_path, name):
    case = read(more=f'parameters: {{k: {{table: "data\\{name}"}}}}')
    assert case.spec.parameters["k"].table == tmp_path / "data" / name


@pytest.mark.parametrize(
    ("mesh", "more", "message"),
    [
        ("type: rectangle; cells: 4; upper: 20,10", "", r"line 4: mesh.upper: .*\[20, 10\].*20\.10"),
        ("type: rectangle; cells: 4,0", "", r"\[4, 0\]"),
        ("type: box; cells: 4; upper: 2,1,5", "", r"\[2, 1, 5\]"),
        ("type: rectangle; cells: 4; lower: [-1 -1]", "", r"mesh.lower: .*\[-1, -1\]"),
        ("type: box; cells: 4; lower: [-pi -pi -1/2]", "", r"\[-pi, -pi, -1/2\]"),
        ("type: point", "output:\n  times: 1,5", r"output.times: .*\[1, 5\]"),
        ("type: point", "sweep:\n  time.end: 1,5", r"\[1, 5\]"),
    ],
)
def test_a_list_with_two_readings_is_refused(read, mesh, more, message):
    with pytest.raises(InputError, match=message):
        read(mesh, more)


def test_a_list_with_one_reading_is_taken(read):
    line = read("type: interval; cells: 4; lower: 1 - 2; upper: 2,5", "output:\n  probes:\n    a: 0,5").spec
    assert (line.mesh.lower, line.mesh.upper, line.output.probes) == ([-1], [2.5], {"a": [0.5]})
    assert read("type: rectangle; cells: 4; upper: 20, 10").spec.mesh.upper == [20, 10]
