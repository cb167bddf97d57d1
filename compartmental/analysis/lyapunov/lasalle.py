"""LaSalle's principle: the only whole solution along which dV/dt = 0 is the equilibrium."""

from collections.abc import Iterable, Mapping

import sympy as sp

from compartmental.algebra import budget
from compartmental.analysis.lyapunov.records import NoProof, Step
from compartmental.analysis.lyapunov.setting import Setting, Terms, collect


def invariant_set(
    setting: Setting,
    terms: Mapping[sp.Symbol, Terms],
    level: Iterable[sp.Expr],
    sums: Iterable[sp.Expr] = (),
) -> tuple[Step, ...]:
    """Settle every compartment, given positive products and sums that keep their equilibrium values.

    A settled compartment has derivative 0. If the terms of its equation that may still vary are all
    multiples of one product, with one sign, that product keeps its equilibrium value too.
    """
    known = _Level(setting, list(level), list(sums), list(terms))
    steps = [Step(known.settle())]
    while len(known.settled) < len(terms):
        for x in known.settled:
            varying = {s: c for s, c in terms[x].items() if known.residue(s) != 1}
            together = collect((known.residue(s), sp.S.One) for s in varying)
            if len(together) == 1 and {setting.sign(c) for c in varying.values()} in ({1}, {-1}):
                known.products.append(next(iter(varying)))
                steps.append(Step(known.settle(), x.name))
                break
        else:
            raise NoProof("dV/dt <= 0, but the invariant set in dV/dt = 0 was not shown to be one point")
    return tuple(step for step in steps if step.settled)


class _Level:
    """Products that keep their equilibrium values; in logarithms they span a linear space."""

    def __init__(
        self, setting: Setting, products: list[sp.Expr], sums: list[sp.Expr], states: list[sp.Symbol]
    ) -> None:
        self.setting, self.products, self.sums, self.states = setting, products, sums, states
        self.settled: list[sp.Symbol] = []
        self._pivots: dict[sp.Expr, Terms] = {}

    def _free(self, shape: sp.Expr) -> list[sp.Symbol]:
        return [x for x in self.states if x not in self.settled and shape.has(x)]

    def _reduced(self, shape: sp.Expr) -> Terms:
        parts = (p.args if p.is_Pow and p.exp.is_Rational else (p, sp.S.One) for p in sp.Mul.make_args(shape))
        row = collect((base, power) for base, power in parts if self._free(base))
        for pivot, other in self._pivots.items():
            if pivot in row:
                row = collect([*row.items(), *((b, -row[pivot] * k) for b, k in other.items())])
        return row

    def residue(self, shape: sp.Expr) -> sp.Expr:
        """What is left of a product after dividing out those that are level."""
        return sp.Mul(*(base**power for base, power in self._reduced(shape).items()))

    def settle(self) -> tuple[str, ...]:
        before = len(self.settled)
        while True:
            budget.spend("LaSalle's argument")
            self._pivots = {}
            for shape in self.products:
                if row := self._reduced(shape):
                    pivot = next(iter(row))
                    self._pivots[pivot] = {base: power / row[pivot] for base, power in row.items()}
            new = {x for x in self.states if x not in self.settled and not self._reduced(x)}
            for shape in (*self.products, *self.sums):
                free = self._free(shape)
                if len(free) == 1 and free[0] not in new and self.setting.sign(shape.diff(free[0])):
                    new.add(free[0])
            if not new:
                return tuple(x.name for x in self.settled[before:])
            self.settled += [x for x in self.states if x in new]
