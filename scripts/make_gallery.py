"""Runs the shipped examples, and draws a small picture of each for docs/gallery.md.

An example whose folder of results is complete is not run again. All of them take about twenty minutes.
"""

import argparse
import io
import json
import shlex
import subprocess
import sys
from pathlib import Path

from PIL import Image

import ecofem
from ecofem.configs import library
from ecofem.plotting.figures import chart, legend, panels, save, use_style

ROOT = Path(__file__).resolve().parent.parent
WIDTH, QUALITY = 900, 80
# Settings for a picture that the whole example would take too long for.
REDUCED = {
    "errors-in-space": ["time.step=1/896", "convergence.reference={cells: 6400}"],
    "errors-in-time": ["mesh.cells=400", "convergence.reference={step: 1/3584}"],
    "fractional-3d": ["mesh.upper=40", "mesh.cells=40"],
    "fractional-meshes": ["sweep={mesh.cells: [150, 200, 250]}"],
}
USUAL = {"ensemble": "bands.png", "run": "final.png", "converge": "convergence.png"}
# Options of `ecofem plot`, and the file that they make.
PLOTTED = {
    "reservoir": (["--time", "110"], "snapshot-t110.png"),
    "fractional-lake": (["--species", "u"], "overview.png"),
    "seeds": (["--time", "40"], "snapshot-t40.png"),
    "spirals": (["--species", "u", "--time", "400"], "snapshot-t400.png"),
    "water-column": (["--species", "N", "P"], "space-time.png"),
}


def command_of(name: str) -> list[str]:
    """The arguments on an example's second line, `# Run: ecofem ... (time)`."""
    line = library.example_path(name).read_text(encoding="utf-8").split("\n")[1]
    return shlex.split(line.removeprefix("# Run: ecofem").partition(" (")[0])


def call(*arguments: str | Path) -> None:
    subprocess.run([sys.executable, "-m", "ecofem", *map(str, arguments), "--quiet"], check=True)


def means(folder: Path) -> io.BytesIO:
    """Competitors are nearly uniform in place, so their story is in the series."""
    result, picture = ecofem.load(folder), io.BytesIO()
    use_style()
    figure, (axes,) = panels(1, 1, (8, 3), result.title)
    for name in result.names:
        axes.plot(result.series["t"], result.series[f"{name}_mean"], label=name, linewidth=0.8)
    chart(axes, "t", "mean density")
    legend(axes, loc="center left", bbox_to_anchor=(1, 0.5))
    save(figure, picture)
    return picture


def members_side_by_side(folder: Path) -> Image.Image:
    pictures = []
    for member in sorted(folder.glob("members/*")):
        call("plot", member, "--species", "u", "--time", str(ecofem.load(member).times[-1]))
        pictures.append(Image.open(next(member.glob("snapshot-*.png"))))
    sheet = Image.new("RGB", (pictures[0].width * len(pictures), pictures[0].height))
    for number, picture in enumerate(pictures):
        sheet.paste(picture, (number * picture.width, 0))
    return sheet


def picture_of(name: str, folder: Path) -> Image.Image:
    command, summary = command_of(name), folder / "summary.json"
    if not summary.is_file() or json.loads(summary.read_text(encoding="utf-8"))["status"] != "completed":
        call(*command, *(f"--set={setting}" for setting in REDUCED.get(name, ())), "-o", folder, "--overwrite")
    if name == "fractional-meshes":
        return members_side_by_side(folder)
    if name.startswith("competition") and command[0] == "run":
        return Image.open(means(folder))
    if name in PLOTTED:
        call("plot", folder, *PLOTTED[name][0])
        return Image.open(folder / PLOTTED[name][1])
    return Image.open(folder / USUAL.get(command[0], f"{command[0]}.png"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="the examples to draw (default: all)")
    parser.add_argument("--results", type=Path, default=ROOT / "out" / "gallery", help="the folder for the runs")
    arguments = parser.parse_args()
    for name in arguments.names or library.examples():
        picture = picture_of(name, arguments.results / name).convert("RGB")
        picture.thumbnail((WIDTH, WIDTH * 2 // 3), Image.Resampling.LANCZOS)
        picture.save(ROOT / "docs" / "images" / f"{name}.webp", quality=QUALITY, method=6)
        print(f"Drew {name}")


if __name__ == "__main__":
    main()
