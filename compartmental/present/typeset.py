"""Formulas as MathML, and in pieces short enough for a line."""

from collections.abc import Iterator

import sympy as sp
from sympy.printing.mathml import MathMLPresentationPrinter

from compartmental.formats.tex import name_parts

LONGEST = 12
"""A formula with more symbols and numbers than this is cut at its outermost operators."""


class _MathML(MathMLPresentationPrinter):
    def _element(self, tag: str, *children: object) -> object:
        element = self.dom.createElement(tag)
        for child in children:
            element.appendChild(self.dom.createTextNode(child) if isinstance(child, str) else child)
        return element

    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> object:
        from sympy.printing.pretty.pretty_symbology import greek_unicode

        stem, subscript, star = name_parts(symbol.name.rstrip("'"))
        node = self._element("mi", greek_unicode.get(stem.replace("ambda", "amda"), stem))
        if subscript:
            node = self._element("msub", node, self._element("mi", greek_unicode.get(subscript, subscript)))
        mark = "*" if star else "\u2032" * symbol.name.endswith("'")
        return self._element("msup", node, self._element("mo", mark)) if mark else node

    _print_Dummy = _print_Symbol


def mathml(expression: sp.Basic) -> str:
    return _MathML().doprint(expression).replace("<mo>-</mo>", "<mo>&#x2212;</mo>")


def pieces(expression: sp.Basic) -> Iterator[sp.Basic | str]:
    """Short formulas, and the signs between them at which a line may break."""
    if sum(node.is_Atom for node in sp.preorder_traversal(expression)) <= LONGEST:
        yield expression
    elif expression.is_Relational:
        yield from (*pieces(expression.lhs), expression.rel_op, *pieces(expression.rhs))
    elif expression.is_Add:
        terms = sorted(expression.as_ordered_terms(), key=lambda term: term.could_extract_minus_sign())
        for i, term in enumerate(terms):
            negative = term.could_extract_minus_sign()
            yield from ["-"] if negative else ["+"] * bool(i)
            yield from _factor(-term) if negative else pieces(term)
    elif expression.is_Mul:
        top, bottom = sp.fraction(expression, exact=True)
        for i, factor in enumerate(top.as_ordered_factors()):
            yield from ["*"] * bool(i)
            yield from _factor(factor)
        if bottom != 1:
            yield from ("/", "(", *pieces(bottom), ")")
    elif expression.is_Pow:
        yield from ("(", *pieces(expression.base), ")", "^", expression.exp)
    elif isinstance(expression, sp.Min | sp.Max | sp.log | sp.exp):
        yield from ("ln" if isinstance(expression, sp.log) else type(expression).__name__.lower(), "(")
        for i, argument in enumerate(expression.args):
            yield from (*[","] * bool(i), *pieces(argument))
        yield ")"
    else:
        yield expression


def _factor(factor: sp.Expr) -> Iterator[sp.Basic | str]:
    yield from ("(", *pieces(factor), ")") if factor.is_Add else pieces(factor)
