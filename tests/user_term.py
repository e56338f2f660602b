"""A user's own term, as a script would add it: one class with one key."""

from contextlib import contextmanager

import ecofem
from ecofem.models.fluxes import FLUXES


class Climbing(ecofem.Flux):
    """Up the gradients of what the case names, each at a speed that may hold species."""

    key = "climbing"

    def flux(self, u, given):
        return sum((speed * u * ecofem.grad(target) for target, speed in given.items()), 0 * ecofem.grad(u))


@contextmanager
def registered():
    ecofem.register(Climbing)
    try:
        yield
    finally:
        del FLUXES[Climbing.key]
