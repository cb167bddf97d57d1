"""What the model predicts for each observation, with derivatives from its sensitivity equations."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import sympy as sp

from compartmental.algebra.calculus import derivative
from compartmental.algebra.terms import collect
from compartmental.diagnostics import bad_request
from compartmental.language.compiler import parse_expression
from compartmental.numerics.source import matrix_function
from compartmental.numerics.switches import time_jumps
from compartmental.system import TIME, Quantity, System

MOST_CALLS = 200_000


class Failed(ArithmeticError):
    """The model cannot be solved at these values."""


def _series(system: System, text: str) -> tuple[sp.Expr, bool]:
    """What is observed, and whether it is a rate to be counted: flows, each with a factor such as a share reported."""
    rates = collect((sp.Symbol(f.name), f.rate) for f in system.flows if f.name)
    named = replace(system, parameters=(*system.parameters, *(Quantity(s.name) for s in rates)))
    expression = parse_expression(text, named)
    flows = expression.free_symbols & rates.keys()
    linear = not any(derivative(expression, s).has(*flows) for s in flows)
    if flows and not (linear and expression.xreplace(dict.fromkeys(flows, sp.S.Zero)) == 0):
        raise bad_request(
            f"cannot count {text}", "A count is a sum of flows, each with a factor, as in rho*infection."
        )
    return expression.xreplace(rates), bool(flows)


class Prediction:
    """A flow's name stands for its incidence since the row before; anything else is read at the row's time."""

    def __init__(self, system: System, observed: Sequence[str], estimated: Sequence[str], times: np.ndarray):
        if system.events:
            remedy = "Write the change as a rate that depends on t, with if ... then ... else."
            raise bad_request("fitting a model with events is not supported", remedy)
        self._system = system
        self._unknown = {name: sp.Dummy(name) for name in estimated}
        self._resolved: dict[sp.Symbol, sp.Expr] = {}
        unknowns, states = list(self._unknown.values()), list(system.states)
        field, start = [self._rate(f) for f in system.rhs], [self._value(x) for x in states]
        series = [_series(system, text) for text in observed]
        self.incidence = np.array([counted for _, counted in series])
        outputs = []
        for expression, counted in series:
            if counted:
                states.append(sp.Dummy())
                field.append(self._rate(expression))
                start.append(sp.S.Zero)
            outputs.append(states[-1] if counted else self._rate(expression))
        for condition in {c for f in field for c in f.atoms(sp.core.relational.Relational)}:
            if condition.has(*unknowns, *states):
                remedy = "Smooth the jump, for example with tanh, or make it depend on time alone."
                raise bad_request("a rate jumps at a point that depends on what is estimated", remedy)
        names = {TIME: "t"} | {x: f"x[{i}]" for i, x in enumerate(states)}
        names |= {p: f"p[{i}]" for i, p in enumerate(unknowns)}

        def compiled(rows: Sequence[sp.Expr]) -> Callable[..., np.ndarray]:
            """Each row: the value, its derivatives in the unknowns, and those in the states."""
            entries = [[e, *(derivative(e, s) for s in (*unknowns, *states))] for e in rows]
            return matrix_function("t, x, p", entries, names)

        self._field, self._start, self._outputs = compiled(field), compiled(start), compiled(outputs)
        self._counts = np.array([c.range.low == 0 for c in system.compartments])
        self._times, self._rows = np.unique(times, return_inverse=True)
        self._stops = sorted({0.0, *time_jumps(field, self._times[-1]), self._times[-1]})

    def _value(self, symbol: sp.Symbol) -> sp.Expr:
        """A parameter or initial value in terms of the unknowns."""
        if symbol == TIME:
            return sp.S.Zero
        if symbol.name in self._unknown:
            return self._unknown[symbol.name]
        if symbol not in self._resolved:
            if (value := self._system.quantities[symbol.name].value) is None:
                self._system.require([symbol])
            value = self._system.expand(value)
            self._resolved[symbol] = value.xreplace({s: self._value(s) for s in value.free_symbols})
        return self._resolved[symbol]

    def _rate(self, expression: sp.Expr) -> sp.Expr:
        expanded = self._system.expand(expression)
        return expanded.xreplace(
            {s: self._value(s) for s in expanded.free_symbols - {TIME, *self._system.states}}
        )

    def __call__(self, values: np.ndarray, rtol: float) -> np.ndarray:
        """Indexed by row, series and then the prediction followed by its derivatives."""
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                found = self._solve(values.tolist(), rtol)
        except (ArithmeticError, ValueError, TypeError) as error:
            raise Failed from error
        found[:, self.incidence] = np.diff(found[:, self.incidence], axis=0, prepend=0)
        if not np.abs(found).max() < 1e100:
            raise Failed
        return found[self._rows]

    def _solve(self, values: list[float], rtol: float) -> np.ndarray:
        from scipy.integrate import solve_ivp

        width, calls = len(values) + 1, 0
        state = self._start(0.0, None, values)[:, :width]
        if np.any(state[: len(self._counts), 0][self._counts] < 0):
            raise Failed

        def chained(function: Callable[..., np.ndarray], t: float, flat: np.ndarray) -> np.ndarray:
            table = flat.reshape(-1, width)
            parts = function(t, table[:, 0].tolist(), values)
            parts[:, 1:width] += parts[:, width:] @ table[:, 1:]
            return parts[:, :width]

        def slope(t: float, flat: np.ndarray, first: float, last: float) -> np.ndarray:
            nonlocal calls
            if (calls := calls + 1) > MOST_CALLS:
                raise Failed
            return chained(self._field, min(max(t, first), last), flat).ravel()

        smallest = min((abs(x) for x in state[:, 0] if x), default=1.0)
        atol = np.tile([rtol * smallest / 100 / (abs(v) or 1) for v in (1, *values)], len(state))
        flat = state.ravel()
        reached = {0.0: flat}
        for begin, end in pairwise(self._stops):
            wanted = np.union1d(self._times[(self._times > begin) & (self._times < end)], [end])
            inside = (begin + 1e-10 * (end - begin), end - 1e-10 * (end - begin))
            piece = solve_ivp(slope, (begin, end), flat, "LSODA", wanted, args=inside, rtol=rtol, atol=atol)
            if not piece.success:
                raise Failed
            reached.update(zip(wanted.tolist(), piece.y.T, strict=True))
            flat = piece.y[:, -1]
        return np.array([chained(self._outputs, t, reached[t]) for t in self._times.tolist()])
