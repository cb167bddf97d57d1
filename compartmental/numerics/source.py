"""Python source for an expression. Only the caller's names and numbers reach the text, never the user's."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from compartmental.diagnostics import bad_request

_MATH = "exp log sin cos tanh floor".split()
_CALLS = {name: f"math.{name}" for name in _MATH} | {"Abs": "abs", "ceiling": "math.ceil"}
_LONGEST_CHAIN = 50


def python_source(
    expr: sp.Basic, names: Mapping[sp.Symbol, str], special: Callable[[sp.Basic], str | None] | None = None
) -> str:
    """A scalar expression that needs only the module `math`.

    `special` may supply the source of any subexpression.
    """

    def write(e: sp.Basic) -> str:
        if special and (text := special(e)):
            return text
        if e.is_Symbol:
            return names[e]
        if e is sp.true or e is sp.false:
            return str(bool(e))
        if e.is_Atom:
            return literal(as_float(e))
        if e.is_Add:
            return _chain(" + ", [write(a) for a in e.args])
        if e.is_Mul or (e.is_Pow and divides(e)):
            factors = sp.Mul.make_args(e)
            above = _chain("*", [write(f) for f in factors if not divides(f)] or ["1.0"])
            below = [power(f.base, -f.exp) for f in factors if divides(f)]
            return f"({'/'.join([above, *below])})" if below else above
        if e.is_Pow:
            return power(e.base, e.exp)
        if isinstance(e, sp.Piecewise):
            return pieces(e.args)
        parts = [write(a) for a in e.args]
        if e.is_Relational:
            return f"({parts[0]} {e.rel_op} {parts[1]})"
        match type(e).__name__:
            case "And" | "Or" as word:
                return _chain(f" {word.lower()} ", parts)
            case "Not":
                return f"(not {parts[0]})"
            case "ITE":
                return f"({parts[1]} if {parts[0]} else {parts[2]})"
            case "Min" | "Max" as word:
                return f"{word.lower()}({', '.join(parts)})"
            case "Mod":
                return f"({parts[0]} % {parts[1]})"
            case "sign":
                return f"(1.0 if {parts[0]} > 0 else -1.0 if {parts[0]} < 0 else 0.0)"
            case "Heaviside":
                return f"(1.0 if {parts[0]} > 0 else 0.0 if {parts[0]} < 0 else 0.5)"
            case name if name in _CALLS:
                return f"{_CALLS[name]}({parts[0]})"
        raise bad_request(f"{type(e).__name__} cannot be evaluated", "Use the functions of the language.")

    def power(base: sp.Expr, exponent: sp.Expr) -> str:
        if exponent == 1:
            return write(base)
        if exponent == sp.S.Half:
            return f"math.sqrt({write(base)})"
        if exponent.is_Integer:
            return f"({write(base)}**{exponent})"
        # Unlike **, math.pow never answers with a complex number.
        return f"math.pow({write(base)}, {write(exponent)})"

    def pieces(pairs: tuple[sp.Tuple, ...]) -> str:
        if len(pairs) > _LONGEST_CHAIN:
            # Halving keeps a long table within the nesting that Python's compiler allows.
            first, rest = pairs[: len(pairs) // 2], pairs[len(pairs) // 2 :]
            among_first = " or ".join(write(condition) for _, condition in reversed(first))
            return f"({pieces(first)} if {among_first} else {pieces(rest)})"
        tests = "".join(f"{write(value)} if {write(c)} else " for value, c in pairs if c is not sp.true)
        return f"({tests}{write(pairs[-1][0]) if pairs[-1][1] is sp.true else 'math.nan'})"

    return write(sp.S(expr) if isinstance(expr, int | float) else expr)


def define(source: str) -> Callable[..., Any]:
    """The function `f` of a text that is made of `python_source`."""
    scope: dict[str, Any] = {"math": math}
    exec(compile(source, "<generated>", "exec"), scope)
    return scope["f"]


def matrix_function(
    arguments: str, rows: Iterable[Iterable[sp.Expr]], names: Mapping[sp.Symbol, str]
) -> Callable[..., np.ndarray]:
    text = ", ".join(f"[{', '.join(python_source(e, names) for e in row)}]" for row in rows)
    listed = define(f"def f({arguments}): return [{text}]")
    return lambda *values: np.array(listed(*values), dtype=float)


def divides(factor: sp.Expr) -> bool:
    return bool(factor.is_Pow and factor.exp.is_Number and factor.exp.is_negative)


def as_float(number: sp.Expr) -> float:
    """The nearest float; NaN for what is not real."""
    if number.is_Rational and number.p.bit_length() < 1000:
        return number.p / number.q
    return float(number) if number.is_extended_real else math.nan


def literal(value: float) -> str:
    size = repr(abs(value)) if math.isfinite(value) else f"math.{abs(value)}"
    return f"(-{size})" if value < 0 else size


def _chain(operator: str, parts: list[str]) -> str:
    while len(parts) > _LONGEST_CHAIN:
        parts = [
            _chain(operator, parts[i : i + _LONGEST_CHAIN]) for i in range(0, len(parts), _LONGEST_CHAIN)
        ]
    return parts[0] if len(parts) == 1 else f"({operator.join(parts)})"
