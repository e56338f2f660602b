"""The transposed derivative of a term that is not linear, as a term of its own, so that a stage can solve for it."""

from typing import Any

from ecofem.models.symbols import Expr

from ..linearisation import Link
from ..term import Action, NonlocalTerm


class Transposed(NonlocalTerm):
    """What the costate of the species `link.row` adds to that of `link.column`."""

    def __init__(self, link: Link) -> None:
        super().__init__(link.action.term.fields, link.row)
        self._link, self.reads = link, (link.row,)

    def value(self, action: Action) -> Expr:
        scale, operator = self._link.operator(transposed=True)
        return scale * self.fields.applied(operator, action.args[2], action.args[1])

    def derivative(self, action: Action, n: int, transposed: bool = False) -> tuple[Expr, Any]:
        return self._link.operator(not transposed)
