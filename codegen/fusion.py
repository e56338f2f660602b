"""Joins passes that can share one sweep over the nodes, and lets states that never meet share their memory."""

from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import replace

from .passes import Loop, Pass, Rate, Sum


def fuse(passes: Iterable[Pass]) -> list[Pass]:
    """The same computation in as few passes as neighbours allow. The memory is then streamed less often."""
    fused: list[Pass] = []
    for one in passes:
        if fused and (both := _joined(fused[-1], one)):
            fused[-1] = both
        else:
            fused.append(one)
    return fused


def _joined(first: Pass, second: Pass) -> Pass | None:
    """A sweep reaches a node before some of its neighbours, so it must not write what it reads at other nodes."""
    if isinstance(first, Rate) and isinstance(second, Sum):
        return None if first.then or first.local or second.out == first.argument else replace(first, then=second)
    if isinstance(first, Loop) and isinstance(second, Loop) and not (first.alone or second.alone):
        both = Loop(first.groups + second.groups, first.across | second.across)
        return None if both.written & both.across or first.written & second.written else both
    return None


def share_storage(uses: Sequence[Collection[Hashable]], temporary: Collection[Hashable]) -> dict[Hashable, int]:
    """A slot for each `temporary` state, given the states that each pass uses. A slot is free after its last use."""
    last = {state: n for n, states in enumerate(uses) for state in states}
    slots: dict[Hashable, int] = {}
    for n, states in enumerate(uses):
        for state in (one for one in states if one in temporary and one not in slots):
            taken = {slot for other, slot in slots.items() if last[other] >= n}
            slots[state] = min(set(range(len(taken) + 1)) - taken)
    return slots
