"""Conditions on the state: where a solution crosses one, and what it does where it is pushed back from both sides."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np
import sympy as sp
from sympy.core.relational import Relational

from compartmental.algebra.calculus import derivative
from compartmental.diagnostics import SolverError
from compartmental.language.printer import format_expression
from compartmental.numerics.field import Field, levels
from compartmental.numerics.program import Program, Scope
from compartmental.numerics.switches import first_change
from compartmental.system import TIME, System

LAYER = 1e-6
"""The relative width of the layer in which a sliding solution lies."""
_PROBES, _CHATTER = 8, 40


class Sliding(SolverError):
    """The solution crosses `gap` = 0 back and forth without end. `size` is that of the terms of the gap."""

    def __init__(self, gap: sp.Expr, t: float, size: float) -> None:
        where = f"{format_expression(gap)} = 0"
        super().__init__(
            f"From t = {t:.7g} the solution is pushed onto {where} from both sides, and slides along it."
        )
        self.gap, self.size = gap, size


def _gap(condition: Relational) -> sp.Expr:
    return condition.canonical.lhs - condition.canonical.rhs


def gaps(scope: Scope, expressions: Iterable[sp.Basic]) -> list[sp.Expr]:
    """The functions of the state at whose zeros a condition in these expressions changes."""
    found: list[sp.Expr] = []
    for expression in expressions:
        for condition in sorted(expression.atoms(Relational), key=sp.default_sort_key):
            if condition.rel_op not in ("==", "!=") and scope.inputs(condition) & scope.states:
                found += [_gap(condition), *(inner.args[0] for inner in condition.atoms(sp.Abs))]
    return list(dict.fromkeys(found))


def rate_gaps(scope: Scope) -> list[sp.Expr]:
    return gaps(scope, [*(f.rate for f in scope.system.flows), *scope.definitions.values()])


class Crossings:
    """A step that ends at each crossing cannot pass over a narrow band such as `100 < I < 102`."""

    def __init__(self, field: Field) -> None:
        self._field, self._gaps = field, rate_gaps(field.scope)
        self._in_rates = len(self._gaps)
        for event in field.system.events:
            if event.condition is not None and len(found := gaps(field.scope, [event.condition])) > 1:
                self._gaps += found
        self._values = Program(field.scope, self._gaps).floats
        self._short_steps = 0

    def first(
        self, start: float, end: float, state: Callable[[float], np.ndarray], logged: np.ndarray, span: float
    ) -> float | None:
        """The first crossing in this step of a run of length `span`."""
        field = self._field

        def signs(t: float) -> np.ndarray:
            return np.sign(self._values(field.clock(t), levels(state(t), logged).tolist(), field.parameters))

        if not self._gaps:
            return None
        self._short_steps = self._short_steps + 1 if end - start < 1e-5 * span else 0
        if self._short_steps % _CHATTER == _CHATTER - 1:
            for gap in self._gaps[: self._in_rates]:
                self._refuse_sliding(gap, field.clock(end), levels(state(end), logged))
        before = signs(start)
        for low, high in pairwise(np.linspace(start, end, _PROBES + 1).tolist()):
            if ((after := signs(high)) * before < 0).any():
                return first_change(lambda t: bool((signs(t) * before < 0).any()), low, high)  # noqa: B023
            before = after
        return None

    def _refuse_sliding(self, gap: sp.Expr, t: float, x: np.ndarray) -> None:
        """Raise `Sliding` if the state is at a zero of the gap, where the rates jump and push it back."""
        field = self._field

        def at(expressions: Iterable[sp.Expr]) -> np.ndarray:
            return np.array(Program(field.scope, [*expressions]).floats(t, x.tolist(), field.parameters))

        terms = at(sp.Add.make_args(gap))
        size = float(max(np.abs(terms).max(), 1e-4 * np.abs([x, field.initial]).max()))
        if not abs(terms.sum()) < LAYER * size:
            return
        slopes = at(derivative(field.system.expand(gap), s) for s in (TIME, *field.system.states))
        drift, normal = slopes[0], slopes[1:]
        near, far = (
            [
                side
                * (
                    drift
                    + normal @ field.slope(t, x + normal * (side * width - terms.sum()) / (normal @ normal))
                )
                for side in (1, -1)
            ]
            for width in (LAYER * size / 100, LAYER * size)
        )
        # Without a jump, the push would fade as the zero is neared.
        if max(near) < 0 and sum(near) < sum(far) / 2:
            raise Sliding(gap, t, size)


def smoothed(system: System, sliding: Sliding) -> System:
    """With the jump spread over a thin layer, in which the rates mix as in Filippov's (1988) sliding solution."""
    above = sp.tanh(sp.Max(sliding.gap, 0) / sp.Rational(f"{LAYER * sliding.size:.1e}"))

    def mixed(expression: sp.Expr) -> sp.Expr:
        own = [
            c for c in expression.atoms(Relational) if _gap(c) == sliding.gap and c.rel_op not in ("==", "!=")
        ]
        if not own:
            return expression
        high, low = (
            expression.xreplace({c: sp.S((">" in c.canonical.rel_op) == side) for c in own})
            for side in (True, False)
        )
        return above * high + (1 - above) * low

    return replace(
        system,
        flows=tuple(replace(f, rate=mixed(f.rate)) for f in system.flows),
        definitions=tuple(replace(d, expression=mixed(d.expression)) for d in system.definitions),
    )
