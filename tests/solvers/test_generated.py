"""A slice of the random models of `make verify`: one of each kind of kinetics."""

import pytest

import generated
from support import TWO_AND_THREE


@pytest.mark.parametrize("seed", range(len(generated.KINETICS)))
def test_auto_agrees_with_scipy(seed):
    error, warned = generated.against_scipy(seed)
    assert error < generated.ALLOWED
    assert not warned


@pytest.mark.parametrize("seed", [6, 10, 15])
def test_units_and_the_order_of_species_change_nothing(seed):
    assert generated.under_other_units(seed) < generated.UNCHANGED


@pytest.mark.parametrize("ranks", TWO_AND_THREE)
@pytest.mark.ranks
def test_ranks_change_nothing(ranks):
    assert max(generated.on_ranks([2, 15, 16], ranks)) < generated.UNCHANGED
