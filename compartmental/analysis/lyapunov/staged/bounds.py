"""Linear forms that obey F' <= r (L - F) on the box, and so narrow it. For each rate r that is a linear program."""

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from compartmental.algebra.laurent import Monomial, partial, product, times
from compartmental.analysis.lyapunov.staged.linear import (
    LinearProgram,
    MonomialTable,
    relaxations,
    solved_together,
    weighted,
)
from compartmental.analysis.lyapunov.staged.view import View, summed
from compartmental.certificates.records import Bound

_SLACK = 1e-3
"""By which a level is raised, so that it survives rounding."""
_STRICT = 1e-6
"""The coefficient that is sought for an unbounded monomial, which rounding must not turn negative."""
_HOPELESS, _SMALLEST = 1e7, 1e-6


class Target(NamedTuple):
    """That sign * z^power is to be bounded above, for one variable's ratio z."""

    variable: int
    sign: int
    power: int = 1


class BoundSearch:
    """It remembers the rate that did best for each target, and then tries only that and its neighbours."""

    def __init__(self) -> None:
        self._best: dict[Target, float] = {}
        self._turn = 0

    def proposals(self, view: View, block: Collection[int]) -> Iterator[Bound]:
        """For each side of each bounded variable of the block, the best bound that is found, if it is a gain."""
        # A sum such as 1 + a I follows its members.
        block = [j for j in block if view.one not in view.identities.get(j, ())]
        if not block:
            return
        self._turn += 1
        grid, step = _rates(view, block), 1.5 if self._turn % 2 else 3.0
        linear = _Forms(view, [view.unit(j) for j in block])
        trials: list[tuple[_Forms, Target, float]] = []
        for target in (side for j in block for side in _loose_sides(view, j)):
            forms = _Forms(view, [view.unit(target.variable, -1)]) if target.power < 0 else linear
            best = self._best.get(target)
            rates = [*grid, *_own_rates(view, target)] if best is None else [best, best * step, best / step]
            trials += [(forms, target, rate) for rate in dict.fromkeys(rates)]
        programs = [forms.program(target, rate) for forms, target, rate in trials]
        found: dict[Target, tuple[float, _Forms, float, np.ndarray]] = {}
        for (forms, target, rate), x in zip(trials, solved_together(programs), strict=True):
            end = math.inf if x is None else forms.end(x)
            if x is not None and end < found.get(target, (math.inf,))[0]:
                found[target] = (end, forms, rate, x)
        for target, (end, forms, rate, x) in found.items():
            if end + 3 * _SLACK * abs(end) + 1e-12 < forms.present_end(target):
                self._best[target] = rate
                yield forms.bound(target, rate, x)


def _loose_sides(view: View, j: int) -> Iterator[Target]:
    """The sides of the box that could come nearer to the equilibrium."""
    if view.high[j] > (_SMALLEST * max(view.units) if j in view.absent else 1 + 10 * _SLACK):
        yield Target(j, 1)
    if j not in view.absent and view.low[j] < 1 - 10 * _SLACK:
        # What grows in proportion to itself is kept from 0 through its reciprocal, as in the logistic equation.
        grows = all(m[j] > 0 for m in view.rates[j]) and max(view.high[i] for i in view.used_by(j)) < math.inf
        yield Target(j, 1, -1) if grows else Target(j, -1)


def _linear_rates(view: View, j: int) -> list[float]:
    """The constant rates per head at which a variable changes."""
    shares = view.identities.get(j, {view.unit(j): 1.0})
    return [abs(c / shares[m]) for m, c in view.rates[j].items() if m in shares and any(m)]


def _rates(view: View, block: Collection[int]) -> list[float]:
    """From just below the slowest rate of the model, which is that of its demography, to the fastest."""
    rates = [rate for j in block for rate in _linear_rates(view, j)] or [1.0]
    for n in view.identities_within(block).keys() - view.open:
        rates += [abs(float(c)) for m, c in view.variables.rates[n].items() if sum(m) == 1]
    return (np.geomspace(min(rates), max(rates), 4) * (1 - _SLACK)).tolist()


def _own_rates(view: View, target: Target) -> list[float]:
    j = target.variable
    rates = _linear_rates(view, j)[:1]
    if target.sign < 0:
        rates.append(sum(-c * view.magnitude(m) / view.reach(j) for m, c in view.rates[j].items() if c < 0))
    return [rate * (1 - _SLACK) for rate in rates if rate > 0]


class _Forms:
    """The programs for forms in some shapes, each a variable or a reciprocal, over its size.

    The unknowns are the level, the positive and the negative part of each coefficient, the weights of the parts,
    and how far above 0 each unbounded monomial's coefficient is.
    """

    def __init__(self, view: View, shapes: list[Monomial]) -> None:
        self.view, self.shapes = view, shapes
        self.sizes = np.array([view.magnitude(m) for m in shapes])
        self.least = np.array([1 / view.most(times(view.one, m, -1)) for m in shapes]) / self.sizes
        self.most = np.minimum([view.most(m) for m in shapes] / self.sizes, _HOPELESS)
        values = [{m: 1 / size} for m, size in zip(shapes, self.sizes, strict=True)]
        slopes = [summed((1.0, product(partial(p, j), f)) for j, f in view.rates.items()) for p in values]
        self.pieces = relaxations(view, (m for p in (*slopes, *values) for m in p))
        table = MonomialTable(
            view, [{view.one: 1.0}, *values, *slopes, *(piece.value for piece in self.pieces)]
        )
        self.constant, self.values, self.slopes, parts = np.hsplit(
            table.matrix, 1 + len(shapes) * np.arange(3)
        )
        self.scales = np.abs(parts).max(axis=0)
        unbounded = [i for m, i in table.rows.items() if not view.is_bounded(m)]
        self.rest = np.c_[-parts / self.scales, -np.eye(len(table.rows))[:, unbounded]]
        free = [-np.inf if piece.part.kind == "identity" else 0 for piece in self.pieces]
        # The target is at most the level, less the other terms at their least.
        self.cost = np.r_[1, -self.least, self.most, np.zeros(len(free)), np.full(len(unbounded), -1e3)]
        self.low = np.r_[-np.inf, np.zeros(2 * len(shapes)), free, np.zeros(len(unbounded))]
        self.high = np.r_[np.full(len(self.low) - len(unbounded), np.inf), np.full(len(unbounded), _STRICT)]
        self._matrices: dict[float, tuple[np.ndarray, sparse.csr_array]] = {}

    def _place(self, target: Target) -> int:
        return self.shapes.index(self.view.unit(target.variable, target.power))

    def program(self, target: Target, rate: float) -> LinearProgram:
        if rate not in self._matrices:
            pulls = -self.values - self.slopes / rate
            self._matrices[rate] = pulls, sparse.csr_array(np.c_[self.constant, pulls, -pulls, self.rest])
        pulls, matrix = self._matrices[rate]
        own, high = self._place(target), self.high.copy()
        # The target may be cancelled, at the cost of its present bound, so that every program has a solution.
        high[1 + own], high[1 + len(self.shapes) + own] = (0, 1) if target.sign > 0 else (1, 0)
        return LinearProgram(self.cost, matrix, -target.sign * pulls[:, own], self.low, high)

    def present_end(self, target: Target) -> float:
        return float((self.most if target.sign > 0 else -self.least)[self._place(target)])

    def end(self, x: np.ndarray) -> float:
        """The bound on the target that a solution gives."""
        priced = 1 + 2 * len(self.shapes)
        return float(self.cost[:priced] @ x[:priced])

    def bound(self, target: Target, rate: float, x: np.ndarray) -> Bound:
        view, count = self.view, len(self.shapes)
        (level,), plus, minus, weights, _ = np.split(x, np.cumsum([1, count, count, len(self.pieces)]))
        coefficients = plus - minus
        coefficients[self._place(target)] += target.sign
        form = tuple(
            (m, float(c / size * math.prod(view.units[j] ** -k for j, k in enumerate(m))))
            for m, c, size in zip(self.shapes, coefficients, self.sizes, strict=True)
            if abs(c) > 1e-13
        )
        room = max(_SLACK * abs(self.end(x)), _SMALLEST / 2 if target.variable in view.absent else 1e-11)
        return Bound(form, float(level + room), rate, weighted(self.pieces, weights / self.scales * rate))
