"""A linear program over Volterra, linear and quadratic terms, for equations that are polynomial.

It asks that -dV/dt be a nonnegative combination of blocks that are nonnegative on sight. Floating point only
chooses which terms and blocks occur. Their multipliers are then solved for, and the identity checked, exactly.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal

import flint
import numpy as np
import sympy as sp

from compartmental.algebra import budget, rational
from compartmental.analysis.lyapunov.lasalle import invariant_set
from compartmental.analysis.lyapunov.records import NoProof, VolterraProof
from compartmental.analysis.lyapunov.setting import Field, Setting, Terms, ball, collect, product, split
from compartmental.analysis.lyapunov.volterra import g, volterra_term

_ONE = sp.S.One


@dataclass(frozen=True)
class _Column:
    """The derivative of a term of V, or a block, as a sum of monomials in the ratios."""

    kind: Literal["weight", "square", "mean", "deviation", "absent"]
    subject: sp.Expr
    """A compartment, a sum of compartments, or the monomial that is 1 where the block vanishes."""
    terms: Terms
    block: sp.Expr | None = None


class Search:
    """One chart of the equations, about an equilibrium at which the compartments `absent` are 0."""

    def __init__(
        self, setting: Setting, core: Field, absent: list[sp.Symbol], at: Mapping[sp.Symbol, flint.arb]
    ) -> None:
        if len(core) > budget.allowance(6) or not all(f.is_polynomial(*core) for f in core.values()):
            raise NoProof("the search needs at most six polynomial equations")
        self.setting, self.core, self.absent, self.at = setting, core, absent, at
        self.present = [x for x in core if x not in absent]
        self.point = {x: sp.S.Zero if x in absent else setting.stars[x] for x in core}
        self.scaled = {x: x if x in absent else setting.stars[x] * x for x in core}
        solved = self._equilibrium_relations()
        self.rates = {x: split(sp.expand(f).xreplace(self.scaled), core) for x, f in core.items()}
        self.rates = {
            x: collect((s, rational.cancel(c.xreplace(solved))) for s, c in row.items())
            for x, row in self.rates.items()
        }

    def _equilibrium_relations(self) -> dict[sp.Symbol, sp.Expr]:
        """Solve each equilibrium equation for a parameter, so that the symbols that remain are free."""
        pending = [f.xreplace(self.point) for f in self.core.values()]
        solved: dict[sp.Symbol, sp.Expr] = {}
        coordinates = set(self.setting.stars.values())
        while pending := [top for f in pending if (top := rational.fraction(f)[0]) != 0]:
            options = []
            for f in pending:
                for p in sorted(f.free_symbols - coordinates, key=str):
                    if not (slope := f.diff(p)).has(p) and self.setting.sign(slope):
                        value = rational.cancel(p - f / slope)
                        spread = sum(other.has(p) for other in pending)
                        options.append(((self.setting.sign(value) != 1, spread), p, value))
            if not options:
                raise NoProof("the equilibrium equations were not solved for parameters")
            _, p, value = min(options, key=lambda option: option[0])
            solved = {q: v.xreplace({p: value}) for q, v in solved.items()} | {p: value}
            pending = [f.xreplace({p: value}) for f in pending]
        return solved

    def _form(self, total: sp.Expr) -> sp.Expr:
        return total - total.xreplace(self.point)

    def _columns(self) -> list[_Column]:
        columns = [
            _Column("weight", x, row if x in self.absent else product({_ONE: _ONE, 1 / x: -_ONE}, row))
            for x, row in self.rates.items()
        ]
        for size in range(1, len(self.core) + 1):
            for subset in combinations(self.core, size):
                total = sp.Add(*subset)
                form = split(self._form(total).xreplace(self.scaled), self.core)
                rate = collect((s, 2 * c) for x in subset for s, c in self.rates[x].items())
                columns.append(_Column("square", total, product(form, rate)))
                columns.append(_Column("deviation", total, product(form, form), self._form(total) ** 2))
        shapes = dict.fromkeys(s for column in columns for s in column.terms)
        ratios = {x: self.setting.ratios[x] for x in self.present}
        for s in shapes:
            if s.has(*self.absent):
                columns.append(_Column("absent", s, {s: _ONE}, s.xreplace(ratios)))
            elif s != 1:
                columns.append(_Column("mean", s, {s: _ONE, _ONE: -_ONE}, g(s.xreplace(ratios))))
        squares = {s**2: s for s in shapes}
        for a, b in combinations([s for s in shapes if not s.has(*self.absent)], 2):
            if (middle := squares.get(a * b)) is not None:
                block = (a + b - 2 * middle).xreplace(ratios)
                columns.append(_Column("mean", a / b, {a: _ONE, b: _ONE, middle: -2 * _ONE}, block))
        return columns

    def proofs(self, exact: Mapping[sp.Symbol, sp.Expr] | None) -> Iterator[tuple[VolterraProof, bool]]:
        """Each proof found, and whether it holds for all parameters. `exact` has rational values, if all are."""
        from scipy.linalg import qr
        from scipy.optimize import linprog

        columns = self._columns()
        shapes = list(dict.fromkeys(s for column in columns for s in column.terms))
        matrix = np.zeros((len(shapes), len(columns)))
        for j, column in enumerate(columns):
            budget.spend("the search for a Lyapunov function")
            for shape, coefficient in column.terms.items():
                value = ball(coefficient, self.at)
                matrix[shapes.index(shape), j] = float(value) if value > 0 or value < 0 else 0.0
        for axis in (0, 1, 0):
            largest = np.abs(matrix).max(axis=axis, keepdims=True)
            matrix /= np.where(largest > 0, largest, 1)
        cost = [1 if column.block is None else 1 + len(column.terms) for column in columns]
        for lead in (j for j, x in enumerate(self.core) if x in self.present):
            budget.spend("the search for a Lyapunov function")
            bounds = [(1, 1) if j == lead else (0, None) for j in range(len(columns))]
            answer = linprog(cost, A_eq=matrix, b_eq=np.zeros(len(shapes)), bounds=bounds, method="highs-ds")
            if answer.status != 0:
                continue
            support = [int(j) for j in np.flatnonzero(answer.x > 1e-11) if j != lead]
            if not 0 < len(support) <= len(shapes):
                continue
            rows = qr(matrix[:, support].T, pivoting=True)[-1][: len(support)]
            chosen, pivots = [columns[j] for j in (lead, *support)], [shapes[i] for i in rows]
            try:
                with budget.step(0.05 if exact else 1):
                    found = self._certify(chosen, pivots)
            except (NoProof, ZeroDivisionError, budget.OutOfBudget):
                if exact is None:
                    continue
                at_values = [
                    replace(c, terms={s: k.xreplace(exact) for s, k in c.terms.items()}) for c in chosen
                ]
                try:
                    found = self._certify(at_values, pivots)[0], False
                except (NoProof, ZeroDivisionError):
                    continue
            yield found

    def _certify(self, columns: list[_Column], rows: list[sp.Expr]) -> tuple[VolterraProof, bool]:
        setting = self.setting
        matrix = sp.Matrix([[column.terms.get(shape, 0) for column in columns] for shape in rows])
        multipliers = [_ONE, *rational.solve_linear(matrix[:, 1:], -matrix[:, 0])]
        used = [(m, column) for m, column in zip(multipliers, columns, strict=True) if m != 0]
        residual = collect((s, m * c) for m, column in used for s, c in column.terms.items())
        if not all(map(rational.is_zero, residual.values())):
            raise NoProof("the identity for dV/dt is not exact")
        doubtful = [m for m, _ in used if setting.sign(m) != 1]
        if not all(ball(m, self.at) > 0 for m in doubtful):
            raise NoProof("a multiplier is not positive")
        weights = {column.subject: m for m, column in used if column.kind == "weight"}
        squares = [(m, self._form(column.subject)) for m, column in used if column.kind == "square"]
        if not all(x in weights or any(form.has(x) for _, form in squares) for x in self.core):
            raise NoProof("V is not proper")
        # Only a Volterra term keeps its compartment away from 0, where a product says nothing.
        positive = set(weights) - set(self.absent)
        self._require_absence([c.subject for _, c in used if c.kind == "absent"], positive)
        means = [c for _, c in used if c.kind == "mean"]
        level = [c.subject for c in means if all(s.free_symbols <= positive for s in c.terms)]
        empty = dict.fromkeys(self.absent, sp.S.Zero)
        sums = [c.subject.xreplace(empty) for _, c in used if c.kind == "deviation"]
        terms = {x: split(sp.expand(self.core[x].xreplace(empty)), self.core) for x in self.present}
        parts = [m * (volterra_term(x, self.point[x]) if x in positive else x) for x, m in weights.items()]
        proof = VolterraProof(
            function=sp.Add(*parts, *(m * form**2 for m, form in squares)),
            weights={x.name: weights.get(x, sp.S.Zero) for x in setting.field},
            blocks=tuple((m, column.block) for m, column in used if column.block is not None),
            lasalle=invariant_set(setting, terms, level, sums),
            ratios={setting.ratios[x]: x / self.point[x] for x in self.present},
            squares=tuple(squares),
            absent=tuple(x.name for x in self.absent),
        )
        return proof, not doubtful

    def _require_absence(self, vanishing: list[sp.Expr], positive: set[sp.Expr]) -> None:
        """Where these monomials vanish throughout a solution, every absent compartment must."""
        gone: set[sp.Symbol] = set()
        while new := {x for s in vanishing for x in self.absent if s.free_symbols - positive == {x}} - gone:
            gone |= new
            for x in gone:
                gains = {s: c for s, c in self.rates[x].items() if not s.has(*gone)}
                if all(self.setting.sign(c) == 1 for c in gains.values()):
                    vanishing = [*vanishing, *gains]
        if gone != set(self.absent):
            raise NoProof("an absent compartment was not shown to die out")
