"""Fusion and the sharing of storage, on passes that are plain data."""

import itertools

import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from ecofem.codegen.fusion import fuse, share_storage
from ecofem.codegen.passes import Loop, Rate, Solve, Sum

a, b, c, d = sp.symbols("a:d")


def test_loops_join_unless_one_writes_what_either_reads_at_other_nodes():
    first, second = Loop(({b: a + 1},), frozenset({a})), Loop(({c: 2 * b},))
    assert fuse([first, second]) == [Loop(({b: a + 1}, {c: 2 * b}), frozenset({a}))]
    for apart in (Loop(({c: b},), frozenset({b})), Loop(({a: b},)), Loop(({b: d},)), Loop(({c: b},), alone=True)):
        assert fuse([first, apart]) == [first, apart]
    assert len(fuse([first, Solve(lambda _: print), second])) == 3


def test_a_sum_joins_the_rate_before_it_unless_it_overwrites_its_argument():
    rate, onward, back = Rate("K", "Y", 0), Sum("Z", ((1, "K"),)), Sum("Y", ((1, "K"),))
    assert fuse([rate, onward, onward]) == [Rate("K", "Y", 0, then=onward), onward]
    assert fuse([rate, back]) == [rate, back]


@given(st.lists(st.sets(st.integers(0, 9), max_size=4), max_size=12))
def test_states_share_a_slot_only_if_their_lives_do_not_overlap(uses):
    slots = share_storage(uses, range(1, 10))
    lives = {state: [n for n, some in enumerate(uses) if state in some] for state in slots}
    assert set(slots) == set().union(*uses) - {0}
    for one, other in itertools.combinations(slots, 2):
        assert slots[one] != slots[other] or lives[one][-1] < lives[other][0] or lives[other][-1] < lives[one][0]
    most = max((sum(life[0] <= n <= life[-1] for life in lives.values()) for n in range(len(uses))), default=0)
    assert len(set(slots.values())) == most
