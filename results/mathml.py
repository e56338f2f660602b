"""A case's equations as MathML, with the user's own names and order of terms.

SymPy would sort the terms and write the parameters out, so the text of each expression is typeset instead.
"""

import ast
import re
import unicodedata
from collections.abc import Iterator, Mapping

from markupsafe import Markup

from ecofem.configs.case import Case
from ecofem.configs.data_schema import RasterSpec, RegionsSpec, TableSpec
from ecofem.configs.schema import FractionalSpec, SpeciesSpec
from ecofem.models.catalogue import CATALOGUE
from ecofem.models.errors import listing
from ecofem.models.parser import _TOKEN, _as_typed, is_name
from ecofem.models.symbols import Place

LONGEST = 600  # characters; a longer expression is cut short
_GREEK = {
    spelling(unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")): spelling(letter)
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
    for spelling in (str.lower, str.capitalize)
}
_SIGNS = {
    **{ast.Add: "+", ast.Sub: "−", ast.UAdd: "+", ast.USub: "−", ast.And: "and", ast.Or: "or"},
    **{ast.Lt: "<", ast.LtE: "≤", ast.Gt: ">", ast.GtE: "≥", ast.Eq: "=", ast.NotEq: "≠"},
}
# How tightly a piece holds together. One that is looser than its place asks gets brackets.
_LOGIC, _COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(6)
_THIN = Markup('<mspace width="0.17em"></mspace>')


def _tag(name: str, *parts: str) -> Markup:
    return Markup("<{0}>{1}</{0}>").format(name, Markup().join(parts))


def _row(*parts: str) -> Markup:
    return _tag("mrow", *parts)


def _mo(sign: str) -> Markup:
    return _tag("mo", sign)


def _tight(sign: str) -> Markup:
    return Markup('<mo lspace="0" rspace="0">{}</mo>').format(sign)


def _fenced(*parts: str, fences: str = "()") -> Markup:
    return _row(_mo(fences[0]), *parts, _mo(fences[1]))


def _words(text: str) -> Markup:
    return _tag("mtext", text.replace(" ", "\u00a0"))


def _math(*parts: str) -> Markup:
    return Markup('<math displaystyle="true">{}</math>').format(_row(*parts))


def _name(name: str) -> Markup:
    """`alpha` is α; `r1` and `K_max` have an index."""
    if match := re.fullmatch(r"([^\W\d_]+)(?:_([^\W_]+)|(\d+))", name):
        stem, index = match[1], match[2] or match[3]
        if len(stem) == 1 or stem in _GREEK:
            return _tag("msub", _name(stem), _tag("mn" if index.isdecimal() else "mi", index))
    return _tag("mi", _GREEK.get(name, name[:60]))


class _Expression:
    """Python's grammar reads the tokens, with a placeholder for each name and number. Nothing is evaluated."""

    def __init__(self, text: str | float, renamed: Mapping[str, str]) -> None:
        self._tokens = [renamed.get(token, token) for token in _TOKEN.findall(_as_typed(str(text)))]
        words = (
            f"_{i}" if is_name(token) or token[0] in ".0123456789" else token.replace("^", "**")
            for i, token in enumerate(self._tokens)
        )
        self.tree = ast.parse(" ".join(words), mode="eval").body

    def within(self, node: ast.expr, least: int = _LOGIC) -> Markup:
        markup, level = self._typeset(node)
        return markup if level >= least else _fenced(markup)

    def _token(self, node: ast.expr) -> str:
        return self._tokens[int(node.id[1:])] if isinstance(node, ast.Name) else ""

    def _typeset(self, node: ast.expr) -> tuple[Markup, int]:
        within = self.within
        match node:
            case ast.BinOp(left, ast.Div(), right):
                return _tag("mfrac", within(left), within(right)), _POWER
            case ast.BinOp(left, ast.Pow(), right):
                return _tag("msup", within(left, _ATOM), within(right)), _POWER
            case ast.BinOp(left, ast.Mult(), right):
                first = within(left, _SUM if isinstance(left, ast.UnaryOp) else _PRODUCT)
                second = within(right, _PRODUCT)
                # Side by side, words would run together, and so would digits.
                apart = re.search(r"<mi>[^<]{2,}</mi>(</mrow>)*$", first) or re.match(
                    r"(<mrow>|<msup>|<mfrac>)*(<mn>|<mi>[^<]{2,}</mi>(?!<mo>\u2061))", second
                )
                return _row(first, _mo("·") if apart else _THIN, second), _PRODUCT
            case ast.BinOp(left, sign, right):
                least = _SUM if isinstance(sign, ast.Add) and not isinstance(right, ast.UnaryOp) else _PRODUCT
                return _row(within(left, _SUM), _mo(_SIGNS[type(sign)]), within(right, least)), _SUM
            case ast.UnaryOp(sign, operand):
                return _row(_mo(_SIGNS[type(sign)]), within(operand, _PRODUCT)), _SUM
            case ast.Compare(left, signs, rest):
                pairs = zip(signs, rest, strict=True)
                links = (_mo(_SIGNS[type(sign)]) + within(one, _SUM) for sign, one in pairs)
                return _row(within(left, _SUM), *links), _COMPARISON
            case ast.BoolOp(sign, values):
                word = _words(f" {_SIGNS[type(sign)]} ")
                return _row(word.join(within(one, _COMPARISON) for one in values)), _LOGIC
            case ast.Call(function, arguments):
                return self._call(self._token(function).lower(), [within(one) for one in arguments])
        if is_name(token := self._token(node)):
            return _name(token), _ATOM
        digits, _, power = token.lower().partition("e")
        if not power:
            return _tag("mn", digits.removesuffix(".0") or "0"), _ATOM
        ten = _tag("msup", _tag("mn", "10"), _tag("mn", str(int(power)).replace("-", "−")))
        return (ten if digits == "1" else _row(_tag("mn", digits), _mo("×"), ten)), _PRODUCT

    @staticmethod
    def _call(name: str, arguments: list[Markup]) -> tuple[Markup, int]:
        if name == "sqrt":
            return _tag("msqrt", *arguments), _POWER
        if name == "abs":
            return _fenced(*arguments, fences="||"), _ATOM
        if name == "where":
            cases = (arguments[1], _row(_words("if "), arguments[0])), (arguments[2], _words("otherwise"))
            table = _tag("mtable", *(_tag("mtr", *(_tag("mtd", cell) for cell in row)) for row in cases))
            return _fenced(table, fences="{}"), _ATOM
        return _row(_tag("mi", name), _mo("\u2061"), _fenced(_mo(",").join(arguments))), _POWER


def _typeset(text: str | float, least: int = _LOGIC, renamed: Mapping[str, str] | None = None) -> Markup:
    if len(str(text)) > LONGEST:
        return _fenced(_words(f"{str(text)[:100]} …"))
    expression = _Expression(text, renamed or {})
    return expression.within(expression.tree, least)


def formula(text: str | float) -> Markup:
    return _math(_typeset(text))


def _is(text: object, number: int) -> bool:
    return str(text).strip() in (str(number), f"{number}.0")


def _spreading(u: Markup, given: SpeciesSpec, uniform: bool) -> Iterator[tuple[str, Markup]]:
    """The terms of transport, each with its sign."""
    diffusion, divergence = given.diffusion, _tight("∇") + _mo("·")
    text = diffusion.coefficient if isinstance(diffusion, FractionalSpec) else diffusion
    factor = Markup() if _is(text, 1) else _typeset(text, _PRODUCT) + _THIN
    if isinstance(diffusion, FractionalSpec):
        order = _tag("mn", f"{diffusion.order:g}")
        if diffusion.operator == "spectral":
            power = _row(order, _tight("/"), _tag("mn", "2"))
            yield "−", _row(factor, _tag("msup", _fenced(_mo("−"), _tight("Δ")), power), u)
        else:
            along = _tag("msup", _fenced(_tag("msub", _name("x"), _name("i")), fences="||"), order)
            riesz = _tag("mfrac", _row(_tag("msup", _tight("∂"), order), u), _row(_tight("∂"), along))
            yield "+", _row(factor, _tag("munder", _mo("∑"), _name("i")), riesz)
    elif not uniform:
        yield "+", _row(divergence, _fenced(factor, _tight("∇"), u))
    elif not _is(text, 0):
        yield "+", _row(factor, _tag("msup", _tight("∇"), _tag("mn", "2")), u)
    if given.velocity:
        velocity = _fenced(_mo(",").join(map(_typeset, given.velocity)), fences="[]")
        yield "−", _row(divergence, _fenced(velocity, _THIN, u))


def _reaction(case: Case, name: str) -> Markup | None:
    spec, names = case.spec, case.model.names
    if spec.species[name].reaction is None and spec.model:
        kinetics = CATALOGUE[spec.model](len(names))
        roles = names if set(names) == set(kinetics.species) else list(kinetics.species)
        text = kinetics.reactions[list(kinetics.species).index(roles[names.index(name)])]
        return _typeset(text, _SUM, dict(zip(roles, names, strict=True)))
    reaction = spec.species[name].reaction or 0
    return None if _is(reaction, 0) else _typeset(reaction, _SUM)


def equation(case: Case, name: str) -> Markup:
    given, u, mixed = case.spec.species[name], _name(name), case.spec.mesh.type == "point"
    diffusion = case.model.species[case.model.names.index(name)].diffusion
    terms = [] if mixed else list(_spreading(u, given, not diffusion.has(Place)))
    source = None if _is(given.source, 0) else _typeset(given.source, _SUM)
    made = None if given.exact is None else _tag("msub", _name("f"), u)
    terms += [("+", term) for term in (_reaction(case, name), source, made) if term]
    parts = []
    for sign, term in terms:
        signed = re.match("(<mrow>)*<mo>[−+]", term)  # the term brings its own sign
        if signed and parts:
            term = Markup(term.replace("<mo>", '<mo form="infix">', 1))
        parts.append(term if signed or (sign == "+" and not parts) else _mo(sign) + term)
    d = _tight("d" if mixed else "∂")
    rate = _tag("mfrac", _row(d, u), _row(d, _name("t")))
    return _math(rate, _mo("="), _row(*parts or [_tag("mn", "0")]))


def conditions(case: Case, name: str) -> Iterator[tuple[str, Markup]]:
    """Where or when each further condition on a species holds, and what it says."""
    given, u = case.spec.species[name], _name(name)
    is_u, is_flux = u + _mo("="), _words("inward flux") + _mo("=")
    if given.exact is not None:
        yield "exact solution, which fixes f", _math(is_u, _typeset(given.exact))
    if given.initial is not None:
        yield "at t = 0", _math(is_u, _typeset(given.initial))
    for boundary, condition in list(given.boundary.items())[:20]:
        if condition.value is not None:
            says = is_u + _typeset(condition.value)
        elif robin := condition.robin:
            gap = _fenced(_typeset(robin.value, _SUM), _mo("−"), u)
            says = is_flux + _typeset(robin.rate, _PRODUCT) + _THIN + gap
        else:
            says = is_flux + _typeset(condition.flux or 0)
        yield f"on {boundary[:60]}", _math(says)
    if case.spec.mesh.type != "point" and "all" not in given.boundary:
        where = "on other boundaries" if given.boundary else "on the boundary"
        if given.exact is not None and "boundary" not in given.model_fields_set:
            yield where, _math(is_u, _name("exact"))
        elif isinstance(riesz := given.diffusion, FractionalSpec) and riesz.operator == "riesz":
            yield where, _math(_words(riesz.edge))
        elif periodic := getattr(case.spec.mesh, "periodic", None):
            rest = ", else no flux" * (len(periodic) < getattr(case.spec.mesh, "dimension", 0))
            yield where, _math(_words(f"periodic in {listing(periodic)}{rest}"))
        else:
            yield where, _math(_words("no flux"))


def parameters(case: Case) -> Iterator[Markup]:
    spec = case.spec
    defaults = CATALOGUE[spec.model](len(spec.species)).parameters if spec.model else {}
    for name, given in (dict(defaults) | spec.parameters).items():
        if isinstance(given, RasterSpec):
            value = _words(f"the map {given.raster.name}")
        elif isinstance(given, TableSpec):
            value = _words(f"a series in {given.table.name}")
        elif isinstance(given, RegionsSpec):
            value = _words(listing((f"{v:g} in {region[:60]}" for region, v in given.regions.items()), 8))
        else:
            value = _typeset(given)
        yield _math(_name(name), _mo("="), value)
