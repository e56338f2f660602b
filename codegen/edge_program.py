"""A formula on edges, which is printed twice: Bernoulli's function needs no exponential where its argument is small."""

import copy
from collections.abc import Mapping, Sequence

import sympy as sp

from ecofem.models.symbols import Bernoulli, Expr

from .printing import Program, joined

# Up to this argument, the series is right to the last digit.
_SMALL = 0.25
_SERIES = "(1 - (x) / 2 + (x) * (x) * (1. / 12 + (x) * (x) * (-1. / 720 + (x) * (x) * (1. / 30240 + (x) * (x) * \
(-1. / 1209600 + (x) * (x) * (1. / 47900160))))))"
_EXACT = "((x) < 1e-100 ? 1. : (x) / vector_expm1(x))"
_CHOICE = """
void formula(long count, double *const *arrays, const double *scalars) {{
  formula0(count, arrays, scalars);
  const double *arguments = arrays[{output}];
  long large = 0;
  for (long i = 0; i < count; i++) large |= arguments[i] > {small};
  if (large) formula1(count, arrays, scalars);
}}
"""


class EdgeProgram(Program):
    """If its formulas hold `Bernoulli`, the argument must be one of the outputs, and no output may be an input."""

    def __init__(self, groups: Sequence[Mapping[Expr, Expr]]) -> None:
        super().__init__(groups)
        outputs = [key for group in groups for key in group]
        held = sp.Tuple(*(formula for group in groups for formula in group.values())).atoms(Bernoulli)
        self._output = next((outputs.index(one.args[0]) for one in held), None)

    @property
    def source(self) -> str:
        if self._output is None:
            return super().source
        variants = [copy.copy(self), copy.copy(self)]
        for variant, definition in zip(variants, (_SERIES, _EXACT), strict=True):
            variant.body = f"#undef bernoulli\n#define bernoulli(x) {definition}\n{self.body}"
        return joined(variants) + _CHOICE.format(output=self._output, small=_SMALL)
