"""The vector field of a model during one run."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from compartmental.diagnostics import SolverError
from compartmental.language.printer import format_expression
from compartmental.numerics.jet import Jet, lift
from compartmental.numerics.program import Program, Scope
from compartmental.numerics.source import as_float
from compartmental.system import System

_SAFE_LOGARITHM = -200.0
"""Above this, products of three compartments do not underflow."""


def jets(y: np.ndarray, logged: np.ndarray, slopes: Any = None) -> list[Jet]:
    """The compartments, of which those in `logged` are given by their logarithms."""
    parts = zip(y.tolist(), logged.tolist(), [0.0] * len(y) if slopes is None else slopes, strict=True)
    return [Jet(1.0, value, slope) if log else Jet(value, 0.0, slope) for value, log, slope in parts]


def levels(y: np.ndarray, logged: np.ndarray) -> np.ndarray:
    return np.exp(y, out=y.copy(), where=logged)


class Field:
    """Rates and derivatives. A state is `y`, with a mask `logged` of the entries that are logarithms."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.scope = Scope(system)
        named: dict[str, list[sp.Expr]] = {d.name: [d.expression] for d in system.definitions}
        for flow in system.flows:
            if flow.name:
                named.setdefault(flow.name, []).append(flow.rate)
        self.outputs = {name: sp.Add(*terms) for name, terms in named.items()}
        self.program = Program(self.scope, [f.rate for f in system.flows], list(self.outputs.values()))
        system.require([*system.states, *self.scope.settable, *self.program.unknown])
        self.initial = np.array([as_float(system.initial[s]) for s in system.states])
        self.parameters = [as_float(system.values[s]) for s in self.scope.settable]
        self.size = len(system.states)
        place: dict[str | None, int] = {name: i for i, name in enumerate(system.names)}
        self.sources = np.array([place.get(f.source, self.size) for f in system.flows], dtype=int)
        self.targets = np.array([place.get(f.target, self.size) for f in system.flows], dtype=int)
        self.counts = np.array([bool(c.range.low >= 0) for c in system.compartments])
        """Which compartments are meant to be nonnegative."""
        self.linear = np.zeros(self.size, dtype=bool)
        self.window = (-math.inf, math.inf)
        """The times at which rates are read: strictly between two switching times."""

    def clock(self, t: float) -> float:
        return float(min(max(t, self.window[0]), self.window[1]))

    def rates(self, t: float, x: np.ndarray) -> np.ndarray:
        return np.array(self.program.floats(self.clock(t), x.tolist(), self.parameters), dtype=float)

    def slope(self, t: float, x: np.ndarray) -> np.ndarray:
        change = self._balance(self.rates(t, x))
        if math.isnan(change.sum()) and (below := self.counts & (x < 0)).any():
            # A step may overshoot a zero at which a root, such as sqrt(S), ends the outflow.
            at_zero = self._balance(self.rates(t, np.where(below, 0.0, x)))
            if (at_zero[below] >= 0).all():
                return at_zero
        return change

    def _balance(self, rates: np.ndarray) -> np.ndarray:
        ends = self.size + 1
        return (np.bincount(self.targets, rates, ends) - np.bincount(self.sources, rates, ends))[:-1] * 1.0

    def derivative(self, t: float, y: np.ndarray, logged: np.ndarray) -> np.ndarray:
        if not logged.any():
            return self.slope(t, y)
        if y[logged].min() < _SAFE_LOGARITHM:
            return np.array([float(change) for change in self._changes(t, jets(y, logged), logged)])
        x = levels(y, logged)
        change = self.slope(t, x)
        return np.divide(change, x, out=change, where=logged)

    def jacobian(self, t: float, y: np.ndarray, logged: np.ndarray) -> np.ndarray:
        matrix = np.zeros((self.size, self.size))
        for i, change in enumerate(self._changes(t, jets(y, logged, np.eye(self.size)), logged)):
            matrix[i] = change.gradient
        return np.nan_to_num(matrix, posinf=0.0, neginf=0.0)

    def _changes(self, t: float, x: list[Jet], logged: np.ndarray) -> list[Jet]:
        net = [Jet(0.0)] * (self.size + 1)
        rates = self.program.jets(self.clock(t), x, self.parameters)
        for source, target, rate in zip(self.sources.tolist(), self.targets.tolist(), rates, strict=True):
            net[source] -= lift(rate)
            net[target] += rate
        return [net[i] / x[i] if log else net[i] for i, log in enumerate(logged.tolist())]

    def observe(
        self, t: float, y: np.ndarray, logged: np.ndarray, parameters: Sequence[float]
    ) -> list[float]:
        """The value of each of `outputs`."""
        if (y[logged] < _SAFE_LOGARITHM).any():
            return [float(value) for value in self.program.jets(t, jets(y, logged), parameters, True)]
        return self.program.floats(t, levels(y, logged).tolist(), parameters, True)

    def failure(self, t: float, x: np.ndarray, trouble: str, remedy: str) -> SolverError:
        """The error that names the time, the compartment and the term most to blame."""
        rates = self.rates(t, x)
        if np.isfinite(rates).all():
            worst = int(np.argmax(np.abs(self._balance(rates)) / (np.abs(x) + 1e-300)))
            touches = (self.sources == worst) | (self.targets == worst)
            flow = self.system.flows[int(np.argmax(np.where(touches, np.abs(rates), -1)))]
            name, term = self.system.names[worst], f"its largest term is {format_expression(flow.rate)[:200]}"
        else:
            flow = self.system.flows[int(np.argmin(np.isfinite(rates)))]
            name = flow.source or flow.target or ""
            term = f"the term is {format_expression(flow.rate)[:200]}"
            if np.abs(x).max() < 1e100:
                trouble = "a rate is undefined (a division by zero, an overflow, or a root or logarithm out of range)"
                remedy = "Change the values, or guard the term with `if`."
                if (part := self._undefined(flow.rate, t, x)) != flow.rate:
                    term += f", through {format_expression(part)[:200]}"
        level = x[self.system.names.index(name)]
        return SolverError(f"at t = {t:.7g}, {trouble}: {name} = {level:.7g}, and {term}. {remedy}")

    def _undefined(self, e: sp.Basic, t: float, x: np.ndarray) -> sp.Basic:
        """The innermost term of a sum or definition that has no finite value."""
        e = self.scope.definitions.get(e, e)
        parts = [a for a in e.args if isinstance(a, sp.Expr) and not a.is_Pow]
        values = Program(self.scope, parts).floats(self.clock(t), x.tolist(), self.parameters)
        bad = [part for part, value in zip(parts, values, strict=True) if not math.isfinite(value)]
        return self._undefined(bad[0], t, x) if bad else e
