"""An expression as LaTeX, in the form that it was written in.

SymPy's printer cannot do it: unevaluated, it drops the base of a logarithm, and brackets that a remainder needs.
"""

import re
from collections.abc import Mapping

from acim.formula.conditions import is_condition
from acim.formula.expression import COMPARISONS, ONE, UNDEFINED, ZERO, Expr, build
from acim.formula.printing import ATOM, COMPARISON, MOD, POWER, PRODUCT, SIGN, SUM, Printed, is_choice, number_text

_RELATIONS = dict(zip(COMPARISONS, ("<", r"\le", ">", r"\ge", "=", r"\ne"), strict=True))
_REVERSED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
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


class _Cases:
    """Conditions in words, and choices within choices as one list of cases, of which the first that holds applies."""

    def __init__(self) -> None:
        self.printed: dict[Expr, Printed] = {}

    def _right(self, comparison: Expr) -> str:
        return _within(self.printed[comparison.args[1]], SUM)

    def _both(self, first: Expr, second: Expr) -> str:
        if first.op in _REVERSED and second.op in _REVERSED:
            if first.args[0] is second.args[0] and first.op[0] != second.op[0]:
                first, second = sorted((first, second), key=lambda each: each.op[0] == "<")
                return f"{self._right(first)} {_RELATIONS[_REVERSED[first.op]]} {self.words(second)}"
            if first.args[1] is second.args[0] and first.op[0] == second.op[0]:
                return f"{self.words(first)} {_RELATIONS[second.op]} {self._right(second)}"
        parts = (
            rf"\left({self.words(each)}\right)" if each.op == "+" else self.words(each) for each in (first, second)
        )
        return r" \text{ and } ".join(parts)

    def words(self, node: Expr) -> str:
        if node.op in ("when", "*") and is_condition(node):
            return self._both(*node.args)
        if node.op == "-" and is_condition(node):
            return rf"\text{{not }} \left({self.words(node.args[1])}\right)"
        if node.op == "+" and is_condition(node) and node.args[1].args[0].args == (ONE, node.args[0]):
            return rf"{self.words(node.args[0])} \text{{ or }} {self.words(node.args[1].args[1])}"
        return self.printed[node][0]

    def _rows(self, node: Expr) -> list[tuple[Expr, Expr | None]]:
        """Each value with its condition; the last has none."""
        if not is_choice(node):
            return [(node, None)]
        condition, then = node.args[0].args
        first = [(value, build("when", condition, own) if own else condition) for value, own in self._rows(then)]
        return [*first, *self._rows(node.args[1].args[1])]

    def listed(self, node: Expr) -> Printed:
        rows = self._rows(node) if is_choice(node) else [(node.args[1], node.args[0]), (ZERO, None)]
        lines, before = [], None
        for value, condition in rows[: -1 if rows[-1][0] is UNDEFINED else None]:
            text = self.words(condition) if condition else ""
            if before and condition and before.op[0] == condition.op[0] == "<" and before.args[0] is condition.args[0]:
                text = f"{self._right(before)} {_RELATIONS['<=' if before.op == '<' else '<']} {text}"
            shown = self.printed[value][0] if value in self.printed else "0"
            lines.append(rf"{shown} & \text{{if }} {text}" if text else rf"{shown} & \text{{otherwise}}")
            before = condition
        return r"\begin{cases} " + r" \\ ".join(lines) + r" \end{cases}", COMPARISON


def to_latex(expr: Expr, symbols: Mapping[Expr, str]) -> str:
    """`symbols` gives the LaTeX of each variable, and of each root that the expression holds."""
    cases = _Cases()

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
        if node.op == "when" or is_choice(node):
            return cases.listed(node)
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

    return expr.fold(lambda node, args: cases.printed.setdefault(node, visit(node, args)))[0]
