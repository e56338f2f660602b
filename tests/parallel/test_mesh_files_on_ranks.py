"""The meshes of coastal modellers under a real mpirun, against one rank. Run as a script, it makes the results."""

import sys
from pathlib import Path

import mesh_files as files
import pytest

import ecofem
from support import assert_same_results, launch, make, save


def cases(folder):
    texts = {f"bay{suffix}": text for suffix, text in files.triangle().items()}
    texts |= {"fort.14": files.adcirc(files.PLACES / 50 + [179.97, -40]), "bay.2dm": files.sms()}
    for name, text in (texts | {"bay.msh": files.freefem()}).items():
        (folder / name).write_text(text)
    files.ugrid(folder / "bay.nc")
    depth, regions = {"mesh": "depth"}, {"regions": {"1": 2, "2": 5}}
    for name, boundary, h, keys in (
        ("fort.14", "island", depth, {"crs": "EPSG:4326", "refine": 1}),
        ("bay.2dm", "open sea", depth, {}),
        ("bay.node", "3", depth, {}),
        ("bay.msh", "1", regions, {}),
        ("bay.nc", "sea", depth, {"refine": 1}),
    ):
        u = {"diffusion": "h", "initial": "h", "boundary": {boundary: {"value": 0}}}
        mesh = {"type": "file", "path": str(folder / name), **keys}
        yield name.partition(".")[2], make({"u": u}, mesh, 0.2, "imex", 0.1, parameters={"h": h})


def run_all(folder, name):
    for path in sorted(folder.glob("*.yaml")):
        ecofem.run(path, folder / name / path.stem)


@pytest.mark.timeout(400)
@pytest.mark.ranks
@pytest.mark.long
def test_each_format_gives_the_same_results(tmp_path):
    names = [save(case, tmp_path / f"{name}.yaml").stem for name, case in cases(tmp_path)]
    run_all(tmp_path, "1")
    for ranks in (2, 3):
        status, _, errors = launch(tmp_path, ranks, program=(__file__,), ranks=ranks, timeout=180)
        assert status == 0, errors
        for name in names:
            assert_same_results(tmp_path / "1" / name, tmp_path / str(ranks) / name, 1e-9)
    stored = {file.name for file in (tmp_path / "3" / "node" / "inputs").iterdir()}
    assert stored == {"bay.node", "bay.ele", "bay.poly"}


if __name__ == "__main__":
    run_all(Path(sys.argv[1]), sys.argv[2])
