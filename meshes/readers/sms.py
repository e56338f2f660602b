"""The `.2dm` file of SMS, in which each line begins with the name of its card."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ecofem.core.arrays import Ints
from ecofem.core.errors import InputError

from .elements import Block, Elements
from .plane_cells import along, by_label, cell_block, edge_block
from .records import Records, leading_numbers, words

_WIDTHS = {"E3T": 3, "E4Q": 4, "E6T": 6, "E8Q": 8, "E9Q": 9}
_CARD = re.compile(r"([^\s,;]*)[\s,;]*(.*)", re.DOTALL)
# The last node of a string is negative. Its number and its name may follow.
_LAST_NODE = re.compile(r"((?:\d+[\s,;]+)*-\d+)(?![^\s,;])[\s,;]*(\d+(?![^\s,;]))?[\s,;]*(.*)")


def read_sms(path: Path) -> Elements:
    cards = _cards(Records.read(path))
    if not {"MESH2D", "ND"} & set(cards):
        raise InputError(f"{path}: not a 2-D mesh of SMS, which begins with MESH2D")
    if "ND" not in cards or not set(_WIDTHS) & set(cards):
        last = max(cards.values(), key=lambda card: card.lines[-1])
        raise last.fault(-1, f"the file is cut off: it ends without {'elements' if 'ND' in cards else 'nodes'}")
    nodes = cards["ND"]
    values = nodes.numbers(4, "a node", more=True)
    numbers = nodes.node_numbers(values[:, 0])
    names = {}
    for row in cards["MAT"].rows if "MAT" in cards else []:
        if found := re.match(r'(\d+)\s+"([^"]+)"', row):
            names[found[1]] = found[2].strip()
    kinds = {card: width for card, width in _WIDTHS.items() if card in cards}
    materials = any(len(leading_numbers(cards[card].rows[0])) > 1 + width for card, width in kinds.items())
    cells = [_cells(cards[card], width, numbers, materials, names) for card, width in kinds.items()]
    notes = []
    if lines := sum(len(cards.get(card, ())) for card in ("E2L", "E3L")):
        notes.append(f"{lines} 1-D element(s) of {path.name} were left out.")
    strings = _nodestrings(cards["NS"], numbers) if "NS" in cards else {}
    return Elements(values[:, 1:3], [*cells, edge_block(cells, strings, notes)], notes, values[:, 3])


def _cards(records: Records) -> dict[str, Records]:
    """What follows the name of each card."""
    cards: dict[str, Records] = {}
    for place, (row, line) in enumerate(zip(records.rows, records.lines, strict=True)):
        name, rest = _CARD.findall(row)[0]
        if (name := name.upper()) not in cards:
            # The cards of models are passed over, but a mistyped element would leave a hole.
            if re.fullmatch(r"E\d.*|E.[TQ]", name) and name not in (*_WIDTHS, "E2L", "E3L"):
                raise records.fault(place, f"unknown element {name[:20]!r}. {', '.join(_WIDTHS)} are read")
            cards[name] = replace(records, rows=[], lines=[])
        cards[name].rows.append(rest or "=")
        cards[name].lines.append(line)
    return cards


def _cells(card: Records, width: int, numbers: Ints, materials: bool, names: dict[str, str]) -> Block:
    values = card.numbers(1 + width + materials, "an element", more=True)
    groups = by_label(values[:, -1]) if materials else {}
    for number, rows in list(groups.items()):
        if (name := names.get(number, "")) and not name.isdecimal():
            groups[name] = np.union1d(groups.get(name, rows), rows)
    return cell_block(card.nodes(values[:, 1 : 1 + width], numbers), groups)


def _nodestrings(card: Records, numbers: Ints) -> dict[str, Ints]:
    """The edges of each string, by its number and by its name."""
    named: dict[str, list[Ints]] = {}
    string, count = [], 0
    for row, text in enumerate(card.rows):
        line, last = card.pick([row]), _LAST_NODE.fullmatch(text)
        line = replace(line, rows=[last[1]]) if last else line
        values = line.numbers(max(len(words(line.rows[0])), 1), "a nodestring")
        string.append(line.nodes(np.abs(values), numbers)[0])
        if last:
            count += 1
            for name in {str(int(last[2] or count)), last[3].strip("\"' ")} - {""}:
                named.setdefault(name, []).append(along(np.concatenate(string)))
            string = []
    if string:
        raise card.fault(-1, "the file is cut off: this nodestring does not end in a negative node")
    return {name: np.vstack(named[name]) for name in sorted(named)}
