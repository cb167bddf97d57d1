"""SBML's mathematics as SymPy expressions, and back."""

from collections.abc import Callable, Mapping
from functools import reduce
from itertools import pairwise
from math import isfinite
from typing import Any

import sympy as sp

from compartmental.diagnostics import ModelError, bad_request
from compartmental.system import TIME

DEEPEST, MOST_NODES, LARGEST_EXPONENT = 120, 300_000, 1000


def unsupported(what: str) -> ModelError:
    return bad_request(
        f"the SBML model uses {what}, which is not supported", "Remove it, or write it another way."
    )


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    digits = len(str(base)) if base.is_number else 1
    if exponent.is_number and abs(exponent) * digits > 20 * LARGEST_EXPONENT:
        raise unsupported("a power too large to compute")
    return base**exponent


def _sinh(x: sp.Expr) -> sp.Expr:
    return (sp.exp(x) - sp.exp(-x)) / 2


def _cosh(x: sp.Expr) -> sp.Expr:
    return (sp.exp(x) + sp.exp(-x)) / 2


_NUMERIC: Mapping[str, Callable[..., sp.Expr]] = {
    "plus": sp.Add,
    "times": sp.Mul,
    "minus": lambda a, b=None: -a if b is None else a - b,
    "divide": lambda a, b: a / b,
    "power": _power,
    "root": lambda degree, x: _power(x, 1 / degree),
    "log": lambda base, x: sp.log(x) / sp.log(base),
    "tan": lambda x: sp.sin(x) / sp.cos(x),
    "sinh": _sinh,
    "cosh": _cosh,
}
_UNARY = {"exp": sp.exp, "ln": sp.log, "abs": sp.Abs, "sin": sp.sin, "cos": sp.cos, "tanh": sp.tanh}
_UNARY |= {"floor": sp.floor, "ceiling": sp.ceiling}
_EXTREMES = {"min": sp.Min, "max": sp.Max}
_RELATIONS = {"lt": sp.Lt, "leq": sp.Le, "gt": sp.Gt, "geq": sp.Ge, "eq": sp.Eq, "neq": sp.Ne}
_LOGIC = {"and": sp.And, "or": sp.Or, "not": sp.Not, "implies": lambda a, b: ~a | b}
_LOGIC["xor"] = lambda *parts: reduce(lambda a, b: (a & ~b) | (~a & b), parts, sp.false)
_CONSTANTS = {"pi": sp.pi, "exponentiale": sp.E, "true": sp.true, "false": sp.false}
_OPERATORS = {"+": "plus", "-": "minus", "*": "times", "/": "divide", "^": "power"}


def exact(value: float) -> sp.Expr:
    if not isfinite(value):
        raise unsupported("an infinite or undefined number")
    return sp.Rational(repr(value))


def number(value: sp.Basic) -> sp.Expr:
    return value if isinstance(value, sp.Expr) else sp.Piecewise((1, value), (0, True))


def truth(value: sp.Basic) -> sp.Basic:
    return sp.Ne(value, 0) if isinstance(value, sp.Expr) else value


class MathReader:
    """Reads libSBML's trees. Calls of the model's own functions are written out."""

    def __init__(self, functions: Mapping[str, Any]) -> None:
        self._functions, self._nodes = functions, 0

    def _is_rate(self, name: str) -> bool:
        """Before Level 3 Version 2, rateOf is a function without a body that an annotation explains."""
        function = self._functions.get(name)
        return function is not None and "wiki/Derivative" in function.getAnnotationString()

    def read(self, node: Any, scope: Mapping[str, sp.Basic], depth: int = 0) -> sp.Basic:
        import libsbml

        self._nodes += 1
        if node is None:
            raise unsupported("an element without mathematics")
        if depth > DEEPEST or self._nodes > MOST_NODES:
            raise unsupported("mathematics that is recursive, or too deep or too long")
        kind, name = node.getType(), node.getName()
        if node.isNumber():
            if node.isRational() and node.getDenominator():
                return sp.Rational(node.getNumerator(), node.getDenominator())
            return (
                sp.Integer(node.getInteger()) if node.isInteger() else exact(float(f"{node.getReal():.15g}"))
            )
        if kind == libsbml.AST_NAME_TIME:
            return TIME
        if kind == libsbml.AST_NAME_AVOGADRO:
            return exact(node.getReal())
        if kind == libsbml.AST_NAME:
            if name not in scope:
                raise unsupported(f"the undeclared name {name}")
            return scope[name]
        if kind == libsbml.AST_FUNCTION_DELAY:
            raise unsupported("the function delay")
        if kind == libsbml.AST_FUNCTION_RATE_OF or (kind == libsbml.AST_FUNCTION and self._is_rate(name)):
            if (key := f"rateOf({node.getNumChildren() and node.getChild(0).getName()})") not in scope:
                raise unsupported("the function rateOf, other than on a state in a trigger")
            return scope[key]
        parts = [self.read(node.getChild(i), scope, depth + 1) for i in range(node.getNumChildren())]
        if kind == libsbml.AST_FUNCTION:
            function = self._functions.get(name)
            if function is None or function.getNumArguments() != len(parts):
                raise unsupported(f"a call of {name} that fits no definition")
            bound = {function.getArgument(i).getName(): part for i, part in enumerate(parts)}
            return self.read(function.getBody(), bound, depth + 1)
        name = _OPERATORS[node.getCharacter()] if node.isOperator() else name
        try:
            return _apply(name, parts)
        except TypeError:
            raise unsupported(f"{name} with arguments that it does not take") from None


def _apply(name: str, parts: list[sp.Basic]) -> sp.Basic:
    if name in _CONSTANTS:
        return _CONSTANTS[name]
    if name in _LOGIC:
        return _LOGIC[name](*map(truth, parts))
    if name == "piecewise":
        # Where no piece applies SBML leaves the value undefined.
        cases = [(number(value), truth(test)) for value, test in zip(parts[::2], parts[1::2], strict=False)]
        return sp.Piecewise(*cases, (number(parts[-1]) if len(parts) % 2 else 0, True))
    values = [*map(number, parts)]
    if name in _RELATIONS:
        return sp.And(*(_RELATIONS[name](a, b) for a, b in pairwise(values)))
    if function := {**_NUMERIC, **_UNARY, **_EXTREMES}.get(name):
        return function(*values)
    raise unsupported(f"the function {name}")


_TAGS = {sp.Add: "plus", sp.Mul: "times", sp.Pow: "power", sp.And: "and", sp.Or: "or", sp.Not: "not"}
_TAGS |= {kind: tag for tag, kind in {**_UNARY, **_EXTREMES, **_RELATIONS}.items()}


def write(expression: sp.Basic, ids: Mapping[sp.Symbol, str]) -> str:
    """Content MathML."""

    def each(*parts: sp.Basic) -> str:
        return "".join(write(part, ids) for part in parts)

    if expression == TIME:
        return '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>'
    if expression.is_Symbol:
        return f"<ci>{ids[expression]}</ci>"
    if expression.is_Number:
        mantissa, _, exponent = repr(float(expression)).partition("e")
        if exact(float(expression)) != expression and expression.is_Rational and expression.q > 1:
            return f"<apply><divide/>{each(*expression.as_numer_denom())}</apply>"
        return (
            f'<cn type="e-notation">{mantissa}<sep/>{int(exponent)}</cn>'
            if exponent
            else f"<cn>{mantissa}</cn>"
        )
    for tag, constant in _CONSTANTS.items():
        if expression is constant:
            return f"<{tag}/>"
    if isinstance(expression, sp.Piecewise):
        cases = (
            f"<otherwise>{each(value)}</otherwise>"
            if test is sp.true
            else f"<piece>{each(value, test)}</piece>"
            for value, test in expression.args
        )
        return f"<piecewise>{''.join(cases)}</piecewise>"
    if isinstance(expression, sp.ITE):
        return each(expression.to_nnf())
    return f"<apply><{_TAGS[type(expression)]}/>{each(*expression.args)}</apply>"
