"""Expressions as MathML, with the user's own names and order of terms.

SymPy would sort the terms and write the parameters out, so the text of each expression is typeset instead.
"""

import ast
import re
import unicodedata
from collections.abc import Iterator, Mapping

from markupsafe import Markup

from ecofem.models.functions import FUNCTIONS
from ecofem.models.parser import TOKEN, is_name
from ecofem.models.spelling import as_typed

LONGEST = 600  # characters; a longer expression is cut short
_GREEK = {
    spelling(unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")): spelling(letter)
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
    for spelling in (str.lower, str.capitalize)
}
_SIGNS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "−", ast.UAdd: "+", ast.USub: "−", ast.And: "and", ast.Or: "or"},
    **{ast.Lt: "<", ast.LtE: "≤", ast.Gt: ">", ast.GtE: "≥", ast.Eq: "=", ast.NotEq: "≠"},
}
# How tightly a piece holds together. One that is looser than its place asks gets brackets.
LOGIC, COMPARISON, SUM, PRODUCT, POWER, ATOM = range(6)
_IN_PYTHON = {"^": "**", "%%": "@", "&": "and", "&&": "and", "|": "or", "||": "or"}
THIN = Markup('<mspace width="0.17em"></mspace>')


def tag(name: str, *parts: str) -> Markup:
    return Markup("<{0}>{1}</{0}>").format(name, Markup().join(parts))


def row(*parts: str) -> Markup:
    return tag("mrow", *parts)


def mo(sign: str) -> Markup:
    return tag("mo", sign)


def tight(sign: str) -> Markup:
    return Markup('<mo lspace="0" rspace="0">{}</mo>').format(sign)


def fenced(*parts: str, fences: str = "()") -> Markup:
    return row(mo(fences[0]), *parts, mo(fences[1]))


def words(text: str) -> Markup:
    return tag("mtext", text.replace(" ", "\u00a0"))


def math(*parts: str) -> Markup:
    return Markup('<math displaystyle="true">{}</math>').format(row(*parts))


def symbol(name: str) -> Markup:
    """`alpha` is α; `r1` and `K_max` have an index."""
    if match := re.fullmatch(r"([^\W\d_]+)(?:_([^\W_]+)|(\d+))", name):
        stem, index = match[1], match[2] or match[3]
        if len(stem) == 1 or stem in _GREEK:
            return tag("msub", symbol(stem), tag("mn" if index.isdecimal() else "mi", index))
    return tag("mi", _GREEK.get(name, name[:60]))


def _in_python(tokens: list[str]) -> Iterator[str]:
    """R's `!` may follow any sign, so each negation gets brackets. `waiting` counts them in each of the user's."""
    waiting = [0]
    for i, (token, after) in enumerate(zip(tokens, [*tokens[1:], ")"], strict=True)):
        if token == "!" or (token == "not" and (is_name(after) or after[0] in "(!.0123456789")):
            waiting[-1] += 1
            yield "(not"
            continue
        plain = f"_{i}" if is_name(token) or token[0] in ".0123456789'\"" else _IN_PYTHON.get(token, token)
        if plain in ("and", "or", ",", ")"):
            yield ")" * waiting.pop()
        waiting += [0] * (plain in ("and", "or", ",", "("))
        yield plain
    yield ")" * waiting.pop()


class _Expression:
    """Python's grammar reads the tokens, with a placeholder for each name and number. Nothing is evaluated."""

    def __init__(self, text: str | float, renamed: Mapping[str, str]) -> None:
        self._tokens = [renamed.get(token, token) for token in TOKEN.findall(as_typed(str(text)))]
        self.tree = ast.parse(" ".join(_in_python(self._tokens)), mode="eval").body

    def within(self, node: ast.expr, least: int = LOGIC) -> Markup:
        markup, level = self._piece(node)
        return markup if level >= least else fenced(markup)

    def _token(self, node: ast.expr) -> str:
        return self._tokens[int(node.id[1:])] if isinstance(node, ast.Name) else ""

    def _piece(self, node: ast.expr) -> tuple[Markup, int]:
        within = self.within
        match node:
            case ast.BinOp(left, ast.Div(), right):
                return tag("mfrac", within(left), within(right)), POWER
            case ast.BinOp(
                ast.BinOp(a, ast.Mult() | ast.Div() | ast.Mod() as sign, b) as left, ast.MatMult(), right
            ) if (
                left.col_offset == node.col_offset  # without brackets, R's %% binds more tightly than a product
            ):
                return self._piece(ast.BinOp(a, sign, ast.BinOp(b, ast.MatMult(), right, col_offset=-1)))
            case ast.BinOp(left, ast.Mod() | ast.MatMult(), right):
                return self._call("mod", [within(left), within(right)])
            case ast.UnaryOp(ast.Not(), operand):
                return row(words("not "), within(operand, SUM)), LOGIC
            case ast.BinOp(left, ast.Pow(), right):
                return tag("msup", within(left, ATOM), within(right)), POWER
            case ast.BinOp(left, ast.Mult(), right):
                first = within(left, SUM if isinstance(left, ast.UnaryOp) else PRODUCT)
                second = within(right, PRODUCT)
                # Side by side, words would run together, and so would digits.
                apart = re.search(r"<mi>[^<]{2,}</mi>(</mrow>)*$", first) or re.match(
                    r"(<mrow>|<msup>|<mfrac>)*(<mn>|<mi>[^<]{2,}</mi>(?!<mo>\u2061))", second
                )
                return row(first, mo("·") if apart else THIN, second), PRODUCT
            case ast.BinOp(left, sign, right):
                least = SUM if isinstance(sign, ast.Add) and not isinstance(right, ast.UnaryOp) else PRODUCT
                return row(within(left, SUM), mo(_SIGNS[type(sign)]), within(right, least)), SUM
            case ast.UnaryOp(sign, operand):
                return row(mo(_SIGNS[type(sign)]), within(operand, PRODUCT)), SUM
            case ast.Compare(left, signs, rest):
                pairs = zip(signs, rest, strict=True)
                links = (mo(_SIGNS[type(sign)]) + within(one, SUM) for sign, one in pairs)
                return row(within(left, SUM), *links), COMPARISON
            case ast.BoolOp(sign, values):
                word = words(f" {_SIGNS[type(sign)]} ")
                return row(word.join(within(one, COMPARISON) for one in values)), LOGIC
            case ast.Call(function, arguments):
                return self._call(self._token(function), [within(one) for one in arguments])
        if is_name(token := self._token(node)):
            return symbol(token), ATOM
        if token[0] in "'\"":
            return words(token[1:-1]), ATOM
        digits, _, power = token.lower().partition("e")
        if not power:
            return tag("mn", digits.removesuffix(".0") or "0"), ATOM
        ten = tag("msup", tag("mn", "10"), tag("mn", str(int(power)).replace("-", "−")))
        return (ten if digits == "1" else row(tag("mn", digits), mo("×"), ten)), PRODUCT

    @staticmethod
    def _call(written: str, arguments: list[Markup]) -> tuple[Markup, int]:
        name = written.lower() if written.lower() in FUNCTIONS else written  # a kernel keeps its capitals
        if name == "sqrt":
            return tag("msqrt", *arguments), POWER
        if fences := {"abs": "||", "floor": "⌊⌋", "ceil": "⌈⌉", "ceiling": "⌈⌉"}.get(name):
            return fenced(*arguments, fences=fences), ATOM
        if name in ("where", "ifelse") and len(arguments) == 3:
            cases = (arguments[1], row(words("if "), arguments[0])), (arguments[2], words("otherwise"))
            table = tag("mtable", *(tag("mtr", *(tag("mtd", cell) for cell in line)) for line in cases))
            return fenced(table, fences="{}"), ATOM
        return row(tag("mi", name), mo("\u2061"), fenced(mo(",").join(arguments))), POWER


def typeset(text: str | float, least: int = LOGIC, renamed: Mapping[str, str] | None = None) -> Markup:
    if len(str(text)) > LONGEST:
        return fenced(words(f"{str(text)[:100]} …"))
    expression = _Expression(text, renamed or {})
    return expression.within(expression.tree, least)


def formula(text: str | float) -> Markup:
    return math(typeset(text))
