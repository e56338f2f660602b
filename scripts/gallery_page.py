"""The text of the gallery: every example under the question that it answers."""

from fnmatch import fnmatch

from ecofem import Case
from ecofem.configs import library

# An example stands in the first group that has a pattern for its name.
GROUPS = {
    "How far and how fast does it spread?": "island mussels beetles forecast seeds porous-front fractional-lake",
    "Will it persist?": "smallest-reserve washout dryland",
    "What should a manager do?": "abatement harvest coexistence competition-harvesting competition-stocking",
    "Who wins, and who lives where?": "competition-s* segregation prey-taxis keller-segel reservoir water-column",
    "Which patterns form?": "lake invasion spiral spirals patches plankton line-* fractional fractional-3d",
    "Is the pattern real?": "spurious-spiral false-turing fractional-meshes",
    "How accurate is a scheme?": "errors-* *-orders limit-cycle",
    "What does a scheme preserve?": "lotka-volterra m-system rock-paper-scissors mass-action linear-exchange",
}


def _entry(name: str) -> list[str]:
    description, run = (line.removeprefix("# ") for line in library.example_path(name).read_text().split("\n")[:2])
    command, _, duration = run.removeprefix("Run: ").partition(" (")
    return [
        f"### {name}",
        description,
        f"`{command}` ({duration} · [case](../configs/examples/{name}.yaml)",
        f"![{Case.from_file(name).spec.title}](images/{name}.webp)",
    ]


def gallery() -> str:
    blocks, left = [], list(library.examples())
    for question, patterns in GROUPS.items():
        names = [name for pattern in patterns.split() for name in left if fnmatch(name, pattern)]
        blocks += [f"## {question}", *(block for name in names for block in _entry(name))]
        left = [name for name in left if name not in names]
    if left:
        raise ValueError(f"{', '.join(left)} must be put into one of the gallery's groups, in {__file__}")
    return "\n\n".join(blocks)
