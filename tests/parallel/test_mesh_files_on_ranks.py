"""The meshes of coastal modellers under a real mpirun, against one rank."""

import mesh_files as files
import pytest
from on_ranks import assert_ranks_agree

from support import make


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


@pytest.mark.timeout(400)
@pytest.mark.ranks
@pytest.mark.long
def test_each_format_gives_the_same_results(tmp_path):
    assert_ranks_agree(tmp_path, cases(tmp_path), 1e-9)
    stored = {file.name for file in (tmp_path / "3" / "node" / "inputs").iterdir()}
    assert stored == {"bay.node", "bay.ele", "bay.poly"}
