"""Fixtures for the tests of readers."""

from pathlib import Path

import pytest

from ecofem.meshes.limits import Budget


@pytest.fixture(scope="session")
def real_data():
    folder = Path(__file__).parents[2] / "shared/data"
    if not folder.is_dir():
        pytest.skip("the third-party meshes and lakes in ../shared/data are absent")
    return folder


@pytest.fixture(scope="session")
def budget():
    return Budget(memory=8e9)


@pytest.fixture
def save(tmp_path):
    """Writes a file, and gives its path as a case would."""

    def save(name, content, encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return str(path)

    return save
