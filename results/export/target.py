"""The file that is exported to. It appears only when it is whole, and replaces another only on request."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ecofem.core.errors import ComputationError, InputError

from ..folder import Folder

# What a GIS keeps beside a file, and would show in place of the new content.
_DERIVED = (".aux.xml", ".ovr", "-wal", "-shm")


def require_free(path: Path, overwrite: bool) -> None:
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Give --to the name of a file")
    if not os.path.lexists(path):
        return
    whole = path.parent.resolve() / path.name
    for folder in whole.parents:
        with suppress(OSError):
            if str(whole.relative_to(folder)) in Folder(folder).listed():
                raise InputError(f"{path} belongs to the results in {folder}. Choose another name with --to")
    if not overwrite:
        raise InputError(f"{path} exists already. Use --overwrite to replace it, or choose another name with --to")


@contextmanager
def writing(path: Path, overwrite: bool) -> Iterator[Path]:
    """A path to write to. It is a plain one, since GDAL's bindings read signs such as `!` as parts of a URL."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        drafts = tempfile.TemporaryDirectory(".draft", ".export.", path.parent)
    except OSError as error:
        raise InputError(f"cannot write to {path.parent}: {error.strerror}") from error
    with drafts as folder, tempfile.TemporaryDirectory(prefix="ecofem-") as elsewhere:
        (link := Path(elsewhere, "drafts")).symlink_to(Path(folder).absolute())
        draft = link / f"export{path.suffix.lower()}"
        try:
            yield draft
            require_free(path, overwrite)
            for ending in _DERIVED if path.exists() else ():
                Path(f"{path}{ending}").unlink(missing_ok=True)
            with suppress(FileNotFoundError):  # a coordinate system that GeoTIFF's own keys cannot express
                os.replace(f"{draft}.aux.xml", f"{path}.aux.xml")
            draft.replace(path)
        except (OSError, RuntimeError) as error:
            cause = getattr(error, "strerror", None) or f"{error.__cause__ or error}. Is the disk full?"
            raise ComputationError(f"{path} could not be written: {cause}") from error
