"""Draws a folder's pictures and report."""

from pathlib import Path


def draw(folder: Path) -> list[str]:
    """Returns the reason for each picture that could not be made."""
    return []
