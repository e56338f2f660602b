"""The shipped cases."""

from pathlib import Path

from ecofem.core.errors import canonical

FOLDER = Path(__file__).parent / "examples"


def examples() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.yaml"))


def example_path(name: str) -> Path:
    return FOLDER / f"{canonical(name, examples(), 'example')}.yaml"


def description(name: str) -> str:
    """The comment on an example's first line."""
    return example_path(name).read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
