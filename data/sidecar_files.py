"""The further files that a mesh, outline or raster needs in order to be read."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from xml.etree import ElementTree

from ecofem.configs.text import read_text
from ecofem.core.errors import InputError

GEO_REFERENCE = re.compile(r'(\b(?:Include|Merge|ShapeFromFile)\s*+\(?\s*+)"([^"\n]+)"')

_SHAPEFILE = (".shx", ".dbf", ".prj", ".cpg")
_RASTER = (".prj", ".tfw", ".wld", ".hdr", ".stx", ".clr", ".ige", ".rdc", ".ref", ".sgrd", ".gri")
_AFTER_A_RASTER = (".aux.xml", ".msk", ".hdr", "w")


def sidecar_files(path: Path) -> list[Path]:
    """The existing files that `path` refers to, or that belong beside it. Its reader reports missing ones."""
    found = [Path(os.path.normpath(path))]
    for file in found:  # grows, since an included script may include others
        if file is found[0] or file.suffix.lower() == ".geo":
            with suppress(InputError, OSError):
                for other in (Path(os.path.normpath(other)) for other in _needed_by(file)):
                    if other not in found and other.is_file():
                        found.append(other)
    return found[1:]


@contextmanager
def plainly_named(path: Path) -> Iterator[Path]:
    """`path`, or a link to it with the files beside it. GDAL's bindings read signs such as `!` as parts of a URL."""
    if re.fullmatch(r"/[\w /.+-]*", str(path.absolute())):
        yield path.absolute()
        return
    with tempfile.TemporaryDirectory(prefix="ecofem-") as folder:
        for file in path.parent.iterdir():
            if file.name.casefold().startswith(f"{path.stem}.".casefold()) or file == path:
                link = Path(folder, "map" + file.name[len(path.stem) :])
                if file.name.startswith(path.stem) or not link.is_symlink():
                    link.unlink(missing_ok=True)
                    link.symlink_to(file.absolute())
        yield Path(folder, "map" + path.suffix)


def _needed_by(path: Path) -> Iterator[Path]:
    match path.suffix.lower():
        case ".geo":
            script = without_comments(read_text(path))
            yield from (path.parent / name for _, name in GEO_REFERENCE.findall(script))
            yield path.with_name(path.name + ".opt")
        case ".xdmf" | ".xmf":
            places = (heavy_data(path, item) for item in xml_root(path).iter("DataItem"))
            yield from (place[0] for place in places if place)
        case ".shp":
            yield from _beside(path, [path.stem + suffix for suffix in _SHAPEFILE])
        case ".node" | ".ele":
            yield from _beside(path, [path.stem + suffix for suffix in (".node", ".ele", ".poly", ".edge")])
        case ending:  # a raster may have any
            world = f"{ending[:2]}{ending[-1:]}w"
            beside = [path.stem + suffix for suffix in (*_RASTER, world)]
            yield from _beside(path, beside + [path.name + s for s in _AFTER_A_RASTER])


def without_comments(script: str) -> str:
    """A gmsh script with only the line ends of its comments."""
    parts = r'("[^"]*"|\'[^\']*\')|//[^\n]*|/\*.*?(?:\*/|\Z)'
    return re.sub(parts, lambda found: found[1] or " " + "\n" * found[0].count("\n"), script, flags=re.DOTALL)


def _beside(path: Path, names: list[str]) -> list[Path]:
    wanted = {name.casefold() for name in names}
    return sorted(file for file in path.parent.iterdir() if file.name.casefold() in wanted)


def xml_root(path: Path) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(read_text(path).lstrip())
    except ElementTree.ParseError as error:
        cause = str(error).partition(": line")[0]
        raise InputError(f"{path}, line {error.position[0]}: not valid XML, or cut off: {cause}") from error


def heavy_data(path: Path, item: ElementTree.Element) -> tuple[Path, str] | None:
    """The file and the dataset of a DataItem in the XDMF file `path`, unless it holds its numbers itself."""
    form, text = item.get("Format", "XML").upper(), (item.text or "").strip()
    if form == "HDF":
        file, _, dataset = text.rpartition(":")
        return path.parent / file, dataset
    return (path.parent / text, "") if form == "BINARY" else None
