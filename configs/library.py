"""The shipped cases."""

from pathlib import Path

from ecofem.models.errors import canonical

FOLDER = Path(__file__).parent / "examples"


def examples() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.yaml"))


def example_path(name: str) -> Path:
    return FOLDER / f"{canonical(name, examples(), 'example')}.yaml"
