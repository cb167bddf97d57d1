"""The times at which a model's rates jump, bend or peak, so that no step passes over a short intervention."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations, pairwise

import numpy as np
import sympy as sp

from compartmental.diagnostics import ModelError
from compartmental.numerics.program import Program, Scope
from compartmental.system import TIME, Flow, System

_SCAN = 20_000


def first_change(changed: Callable[[float], bool], low: float, high: float) -> float:
    """By bisection, the time in (low, high] from which `changed` holds."""
    for _ in range(200):
        middle = (low + high) / 2
        if not low < middle < high:
            break
        low, high = (low, middle) if changed(middle) else (middle, high)
    return high


class Switches:
    """Each signal is a function of time alone that is constant between switching times."""

    def __init__(self, scope: Scope) -> None:
        system = scope.system
        self._scope = scope
        self._seen: set[sp.Basic] = set()
        written = [f.rate for f in system.flows] + [
            e.condition for e in system.events if e.condition is not None
        ]
        self.signals = signals = list(dict.fromkeys(signal for e in written for signal in self._signals(e)))
        self.forced = bool(self._seen)
        self.settable = any(scope.inputs(signal) - {TIME} for signal in signals)
        self._programs = [(Program(scope, [s]).floats, self._is_monotone(s)) for s in signals]

    def _signals(self, e: sp.Basic) -> Iterator[sp.Basic]:
        """Inner signals come first: an outer one is then scanned on both sides of each of their switches."""
        if e in self._seen or TIME not in self._scope.inputs(e):
            return
        self._seen.add(e)
        for part in [self._scope.definitions[e]] if e in self._scope.definitions else e.args:
            yield from self._signals(part)
        found: list[sp.Basic] = []
        if e.is_Relational:
            found = [sp.sign(e.lhs - e.rhs, evaluate=False)]
        elif isinstance(e, sp.Min | sp.Max):
            found = [sp.sign(a - b, evaluate=False) for a, b in combinations(e.args, 2)]
        elif isinstance(e, sp.Abs | sp.sign | sp.Heaviside | sp.tanh) or (e.is_Pow and e.exp.is_even):
            found = [sp.sign(e.args[0], evaluate=False)]
        elif isinstance(e, sp.floor | sp.ceiling):
            found = [e]
        elif isinstance(e, sp.Mod):
            found = [sp.floor(e.args[0] / e.args[1], evaluate=False)]
        yield from (s for s in found if not self._scope.inputs(s) & self._scope.states)

    def _is_monotone(self, signal: sp.Basic) -> bool:
        try:
            argument = self._scope.system.expand(signal.args[0])
        except ModelError:
            return False
        return bool(argument.is_polynomial(TIME)) and not argument.diff(TIME).has(TIME)

    def between(self, start: float, end: float, parameters: Sequence[float]) -> list[float]:
        found: list[float] = []
        for program, monotone in self._programs:
            grid = [start, end]
            if not monotone:
                sides = [t * side for t in found for side in (1 - 1e-14, 1 + 1e-14)]
                grid = np.union1d(np.linspace(start, end, _SCAN), np.clip(sides, start, end)).tolist()
            found += _changes(program, parameters, grid)
        # The shortest decimal nearby is the time that the author wrote.
        return sorted({short if abs((short := float(f"{t:.12g}")) - t) < 1e-14 * t else t for t in found})


def _changes(
    program: Callable[..., list[float]], parameters: Sequence[float], grid: list[float]
) -> list[float]:
    def signal(t: float) -> float:
        value = program(t, (), parameters)[0]
        return math.inf if math.isnan(value) else value

    def leaves(value: float) -> Callable[[float], bool]:
        return lambda t: signal(t) != value

    found: list[float] = []
    for (low, value), (high, last) in pairwise((t, signal(t)) for t in grid):
        while value != last and len(found) < 10 * _SCAN:
            low = first_change(leaves(value), low, high)
            value = signal(low)
            found.append(low)
    return found


def time_jumps(expressions: Iterable[sp.Expr], end: float) -> list[float]:
    """The switching times in (0, end) of expressions that have their values put in."""
    flows = tuple(Flow(None, None, e) for e in expressions if e.has(TIME))
    return [
        t for t in Switches(Scope(System("", (), (), flows))).between(0.0, end, ()) if 1e-30 * end < t < end
    ]
