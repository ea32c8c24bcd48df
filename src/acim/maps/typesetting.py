"""A map as LaTeX, for notebooks."""

import math
from collections.abc import Sequence

import numpy as np
import sympy

from acim.branches.domain import Domain
from acim.branches.family import Family
from acim.formula.conditions import is_condition
from acim.formula.evaluation import value_of
from acim.formula.expression import COMPARISONS, INDEX, OUTER, Expr, X
from acim.formula.to_latex import to_latex

_MOST_LINES = 12


def _latex(expr: Expr, index_name: str | None = None) -> str:
    if expr.opaque:
        return r"\text{a Python function}"
    roots = [node for node in expr.nodes if node.op == "root"]
    if expr.size > 300 or any(node.variables for node in roots):
        return r"\cdots"
    symbols = {X: "x", INDEX: str(sympy.latex(sympy.Symbol(index_name or "i"))), OUTER: "k"}
    return to_latex(
        expr, symbols | {node: np.format_float_positional(value_of(node), 6, fractional=False) for node in roots}
    )


def _line(family: Family) -> str:
    formula, left, right = (_latex(part, family.index_name) for part in family.parts[:3])
    line = rf"{formula}, & x \in \left[{left},\ {right}\right)"
    if family.index_name is None:
        return line
    last = "" if family.count is None else f", {family.index_of(family.count)}"
    return (
        rf"{line},\ {sympy.latex(sympy.Symbol(family.index_name))} = {family.first}, {family.index_of(2)}, \dots{last}"
    )


def _has_indicators(rule: Expr) -> bool:
    """As in (x < 1/2) * 2x + (x >= 1/2) * (2 - 2x), which reads better by its branches."""
    products = (node for node in rule.nodes if node.op == "*" and not is_condition(node))
    return any(arg.op in COMPARISONS or (arg.op == "*" and is_condition(arg)) for node in products for arg in node.args)


def map_as_latex(families: Sequence[Family], rule: Expr | None, domain: Domain) -> str:
    if rule is not None and (domain.infinite or not _has_indicators(rule) or any(each.unsplit for each in families)):
        left, right = (
            _latex(domain.origin or end) if math.isfinite(value) else ("-" if value < 0 else "") + r"\infty"
            for end, value in zip((domain.left, domain.right), domain.ends, strict=True)
        )
        interval = rf"\left[{left}, {right}\right]"
        return rf"$\displaystyle \tau(x) = {_latex(rule)}, \qquad x \in {interval}$"
    lines = [_line(family) for family in families[:_MOST_LINES]] + [r"\vdots"] * (len(families) > _MOST_LINES)
    cases = r" \\ ".join(rf"\displaystyle {line}" for line in lines)
    return rf"$\displaystyle \tau(x) = \begin{{cases}} {cases} \end{{cases}}$"
