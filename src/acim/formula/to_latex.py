"""An expression as LaTeX, in the form that it was written in.

SymPy's printer cannot do it: unevaluated, it drops the base of a logarithm, and brackets that a remainder needs.
"""

import re
from collections.abc import Mapping

from acim.formula.expression import COMPARISONS, UNDEFINED, Expr
from acim.formula.printing import ATOM, COMPARISON, MOD, POWER, PRODUCT, SIGN, SUM, Printed, is_choice, number_text

_RELATIONS = dict(zip(COMPARISONS, ("<", r"\le", ">", r"\ge", "=", r"\ne"), strict=True))
_AROUND = {
    "sqrt": r"\sqrt{%s}",
    "cbrt": r"\sqrt[3]{%s}",
    "abs": r"\left|%s\right|",
    "floor": r"\left\lfloor %s\right\rfloor",
}
_FUNCTIONS = {
    **{name: rf"\arc{name[1:]}" for name in ("asin", "acos", "atan")},
    **{"log2": r"\log_{2}", "log10": r"\log_{10}"},
    **{name: rf"\operatorname{{{name}}}" for name in ("sign", "erf", "erfc")},
}


def _within(printed: Printed, level: int) -> str:
    return printed[0] if printed[1] >= level else rf"\left({printed[0]}\right)"


def _number(node: Expr) -> Printed:
    text, level = number_text(node.value)
    if "/" not in text:
        return text, level
    top, bottom = text.lstrip("-").split("/")
    return ("-" if node.value < 0 else "") + rf"\frac{{{top}}}{{{bottom}}}", SIGN if node.value < 0 else POWER


def _cases(condition: str, then: str, otherwise: str) -> Printed:
    rows = rf"{then} & \text{{if }} {condition} \\ {otherwise} & \text{{otherwise}}"
    return rf"\begin{{cases}} {rows} \end{{cases}}", COMPARISON


def to_latex(expr: Expr, symbols: Mapping[Expr, str]) -> str:
    """`symbols` gives the LaTeX of each variable, and of each root that the expression holds."""
    whens: dict[Expr, tuple[str, str]] = {}

    def visit(node: Expr, args: list[Printed]) -> Printed:
        texts = [text for text, _ in args]
        if node in symbols:
            return symbols[node], SIGN if symbols[node].startswith("-") else ATOM
        if node.op == "number":
            return _number(node)
        if node.op == "constant":
            return r"\pi" if node.value == "pi" else "e", ATOM
        if node is UNDEFINED:
            return r"\text{undefined}", ATOM
        if node.op == "when":
            whens[node] = texts[0], texts[1]
            return _cases(*whens[node], "0")
        if is_choice(node):
            return _cases(*whens[node.args[0]], whens[node.args[1]][1])
        if node.op in _AROUND:
            return _AROUND[node.op] % texts[0], POWER if node.op.endswith("rt") else ATOM
        if node.op in COMPARISONS:
            return f"{_within(args[0], SUM)} {_RELATIONS[node.op]} {_within(args[1], SUM)}", COMPARISON
        if node.op == "mod":
            if node is expr:
                return rf"{_within(args[0], SUM)} \pmod{{{texts[1]}}}", MOD
            return rf"{_within(args[0], POWER)} \bmod {_within(args[1], POWER)}", MOD
        if node.op in ("+", "-"):
            right = _within(args[1], ATOM if texts[1].startswith("-") else PRODUCT)
            return f"{_within(args[0], SUM)} {node.op} {right}", SUM
        if node.op == "*":
            right = _within(args[1], ATOM if texts[1].startswith("-") else PRODUCT)
            dot = r" \cdot " if re.match(r"\d|\\frac|\\left\|", right) else " "
            return _within(args[0], PRODUCT) + dot + right, PRODUCT
        if node.op == "/":
            return rf"\frac{{{texts[0]}}}{{{texts[1]}}}", POWER
        if node.op == "neg":
            return "-" + _within(args[0], ATOM if texts[0].startswith("-") else PRODUCT), SIGN
        if node.op in ("^", "exp"):
            return f"{_within(args[0], ATOM) if node.op == '^' else 'e'}^{{{texts[-1]}}}", POWER
        name = _FUNCTIONS.get(node.op, "\\" + node.op)
        return rf"{name}\left({', '.join(texts)}\right)", POWER

    return expr.fold(visit)[0]
