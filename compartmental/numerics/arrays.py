"""Expressions evaluated for many runs at once: over NumPy's arrays, or over the vector lanes of a kernel."""

from collections.abc import Mapping
from functools import reduce
from operator import add, and_, eq, ge, gt, le, lt, mul, ne, or_
from typing import Any

import numpy as np
import sympy as sp

from compartmental.diagnostics import bad_request
from compartmental.numerics.source import as_float, divides
from compartmental.system import System

_COMPARISONS = {"<": lt, "<=": le, ">": gt, ">=": ge, "==": eq, "!=": ne}
_FUNCTIONS = {name: name for name in ("exp", "log", "sin", "cos", "tanh", "floor")} | {
    "Abs": "fabs",
    "ceiling": "ceil",
}


class Evaluation:
    """At one set of values. `library` is NumPy, or has the functions of the same names."""

    def __init__(self, system: System, values: Mapping[sp.Symbol, Any], library: Any = np) -> None:
        self._definitions = {sp.Symbol(d.name): d.expression for d in system.definitions}
        self._known: dict[sp.Basic, Any] = dict(values)
        self._library = library

    def __call__(self, e: sp.Basic) -> Any:
        if e not in self._known:
            self._known[e] = self._value(e)
        return self._known[e]

    def _value(self, e: sp.Basic) -> Any:
        library = self._library
        if e.is_Symbol:
            return self(self._definitions[e])
        if e is sp.true or e is sp.false:
            return library.float64(float(bool(e))) > 0
        if e.is_number:
            return library.float64(as_float(e))
        if e.is_Mul or divides(e):
            factors = sorted(sp.Mul.make_args(e), key=lambda f: not f.is_number)
            value = reduce(mul, [self(f) for f in factors if not divides(f)] or [library.float64(1.0)])
            for whole in (self(f.base**-f.exp) for f in factors if divides(f)):
                # An empty group, 0/0, contributes nothing.
                value = value / library.where((whole == 0) & (value == 0), 1.0, whole)
            return value
        if e.is_Pow:
            if e.exp.is_Integer and e.exp <= 8:
                return reduce(mul, [self(e.base)] * int(e.exp))
            return library.sqrt(self(e.base)) if e.exp == sp.S.Half else library.power(*map(self, e.args))
        if isinstance(e, sp.Piecewise):
            value = library.float64(np.nan)
            for piece, condition in reversed(e.args):
                value = library.where(self(condition), self(piece), value)
            return value
        parts, name = [self(part) for part in e.args], type(e).__name__
        if e.is_Relational:
            return _COMPARISONS[e.rel_op](*parts)
        folds = {"Add": add, "And": and_, "Or": or_, "Min": library.minimum, "Max": library.maximum}
        if name in folds:
            return reduce(folds[name], parts)
        if name in ("Not", "ITE"):
            return ~parts[0] if name == "Not" else parts[0] & parts[1] | ~parts[0] & parts[2]
        if name not in _FUNCTIONS:
            raise bad_request(f"{name} cannot be evaluated", "Use the functions of the language.")
        return getattr(library, _FUNCTIONS[name])(*parts)
