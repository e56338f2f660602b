"""Refuses a gmsh script that plainly runs a program or writes a file, and says on which line.

A script can hide that, as in a file whose name it computes. `confinement` stops those.
"""

import re
from pathlib import Path

from ecofem.configs.text import read_text
from ecofem.core.errors import InputError
from ecofem.core.trust import HOW_TO_TRUST
from ecofem.data.sidecar_files import sidecar_files, without_comments

# A command's name is followed by a text. A variable of the same name is followed by an operator or a bracket.
_COMMAND = r"(?<![\w.])({})\s*+(?=[\"'\w])"
_PROGRAMS = _COMMAND.format(r"(?:NonBlocking)?System(?:Call)?\b|OnelabRun\b")
_PRINTF_TO_A_FILE = r"\b(Printf)\s*+[(\[][^;]*?[)\]]\s*+>>?\s*+[\"'A-Za-z_]"
_DEEDS = {
    "starts a program": _PROGRAMS + r"|=\s*+(ExternalProcess)\b",
    "writes a file": _COMMAND.format(r"Save\b|Print\b|CreateDir\b") + "|" + _PRINTF_TO_A_FILE,
}


def require_only_geometry(path: Path) -> bool:
    """Returns whether the script reads further files or uses a plugin, so that it may do more than it shows."""
    reads_more = False
    for file in (path, *(one for one in sidecar_files(path) if one.suffix.lower() in (".geo", ".opt"))):
        script = without_comments(read_text(file)) if file.stat().st_size else ""
        bare = re.sub(r'"[^"]*"|\'[^\']*\'', lambda text: '"' + "\n" * text[0].count("\n") + '"', script)
        for deed, pattern in _DEEDS.items():
            if found := re.search(pattern, bare):
                line = bare.count("\n", 0, found.start()) + 1
                raise refusal(f"{file}, line {line}", f"`{found[1] or found[2]}` {deed}")
        reads_more |= bool(re.search(r"\b(Include|Merge\w*|Plugin|\w*FileName)\b", bare))
    return reads_more


def refusal(place: str, deed: str) -> InputError:
    return InputError(f"{place}: {deed}. A script may only describe geometry, so remove that. {HOW_TO_TRUST}")
