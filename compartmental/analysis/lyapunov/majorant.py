"""The disease-free state below a smaller threshold: each new infection is taken at the most that it can be.

A share such as S/N is at most 1, a class is at most the ceiling of its population, and a denominator is at least its
constant term or its floor. `certificates.majorant` states the theorem.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import sympy as sp

from compartmental.algebra import rational
from compartmental.analysis.lyapunov.perron import bounding_sums, disease_free_of
from compartmental.analysis.lyapunov.records import SmallerThreshold
from compartmental.analysis.lyapunov.setting import Setting, certify, populations
from compartmental.analysis.reproduction import r0
from compartmental.analysis.reproduction.spectrum import spectral_radius
from compartmental.certificates.checker import require_in_scope, scope_of
from compartmental.certificates.records import GlobalTheorem, Majorant, Rejected, require
from compartmental.certificates.reduction import rate_of
from compartmental.system import Formulas

_NO_BOUND = "a new infection was not bounded by a multiple of an infected class"


def smaller_threshold(setting: Setting) -> SmallerThreshold:
    """Raises `Rejected` without a proof."""
    system, free = setting.system, disease_free_of(setting)
    free = replace(free, infected=tuple(map(sp.Symbol, r0(system).infected)))
    bounds = _Bounds(setting, free.infected)
    new, moves = (sp.ImmutableMatrix(rows) for rows in zip(*map(bounds.row, free.infected), strict=True))
    require(any(new), "no infection is bounded by a smaller threshold")
    gains, transitions = (tuple(map(tuple, m.tolist())) for m in (new, moves))
    premises = replace(setting.premises, set_aside=())
    theorem = Majorant(
        premises, free, gains, transitions, bounds.ceilings, bounds.floors, bounding_sums(setting)
    )
    proved = certify(system, theorem, in_scope=False)
    require(proved.general, "its proof needs a condition that is too long to state")
    theorems: tuple[GlobalTheorem, ...] = ()
    with suppress(Rejected):
        require_in_scope(system, proved.theorem, proved.finding)
        theorems = (proved.theorem,)
    numbers = [m.xreplace(setting.values) for m in (new, moves)]
    known = not any(m.free_symbols for m in numbers)
    region = [sp.Le(form, level, evaluate=False) for form, level in bounds.ceilings.items()]
    region += [sp.Ge(form, level, evaluate=False) for form, level in bounds.floors.items()]
    return SmallerThreshold(
        _radius(new, moves),
        float(spectral_radius(*(np.array(m, dtype=float) for m in numbers))) if known else None,
        tuple(x.name for x in free.infected),
        new,
        moves,
        tuple(region),
        scope_of(proved.theorem, proved.finding),
        theorems if known else (),
    )


def _radius(new: sp.Matrix, moves: sp.Matrix) -> sp.Expr | None:
    """The spectral radius of G V^-1, from its characteristic polynomial where that leaves at most a quadratic."""
    rows = [i for i in range(new.rows) if any(new.row(i))]
    matrix = rational.solve_linear(moves.T, new[rows, :].T).T[:, rows]
    _, *coefficients = rational.charpoly(matrix)
    if any(coefficients[2:]):
        return None
    trace, determinant = -coefficients[0], coefficients[1] if len(rows) > 1 else sp.S.Zero
    if determinant == 0:
        return trace
    if len(rows) == 2 and matrix[0, 1] * matrix[1, 0] == 0:
        return sp.Max(matrix[0, 0], matrix[1, 1], evaluate=False)
    return sp.sqrt(-determinant) if trace == 0 else (trace + sp.sqrt(trace**2 - 4 * determinant)) / 2


class _Bounds:
    """The rows of G and V, and the ceilings and floors that they have used."""

    def __init__(self, setting: Setting, infected: tuple[sp.Symbol, ...]) -> None:
        self.setting, self.reduction, self.infected = setting, setting.reduction, infected
        self.ceilings: Formulas = {}
        self.floors: Formulas = {}

    def row(self, x: sp.Symbol) -> tuple[list[sp.Expr], list[sp.Expr]]:
        """Classes that share one bound, such as S and V in (S + r V)/N, count once, with the largest coefficient."""
        terms = self.reduction.terms(self.reduction.whole[x])
        rivals: dict[tuple[sp.Symbol, sp.Expr], list[sp.Expr]] = {}
        for shape, c in terms.items():
            if shape not in self.infected and self.setting.domain.sign(c * shape) != -1:
                driver, pool, most = self._bounded(shape)
                rivals.setdefault((driver, pool), []).append(c * most)
        gains = dict.fromkeys(self.infected, sp.S.Zero)
        for (driver, _), coefficients in rivals.items():
            gains[driver] += rational.factor(max(coefficients, key=self._size))
        return list(gains.values()), [-terms.get(y, sp.S.Zero) for y in self.infected]

    def _size(self, coefficient: sp.Expr) -> float:
        value = sp.S(coefficient.xreplace(self.setting.values))
        return float(value) if value.is_number else -sp.count_ops(coefficient)

    def _bounded(self, shape: sp.Expr) -> tuple[sp.Symbol, sp.Expr, sp.Expr]:
        """An infected factor, a name for the way in which the rest is bounded, and that bound."""
        powers = shape.as_powers_dict()
        above = [base for base, k in powers.items() if k == 1 and base.is_Symbol]
        below = [base for base, k in powers.items() if k == -1]
        infectious = sorted((x for x in above if x in self.infected), key=self.infected.index)
        require(infectious and len(above) + len(below) == len(powers), _NO_BOUND)
        above.remove(driver := infectious[-1])
        pool, most = sp.S.One, sp.S.One
        for denominator in below:
            parts = self.reduction.terms(denominator)
            if (member := next((x for x in above if x in parts), None)) is not None:
                above.remove(member)
                pool, most = pool * sp.Function("share")(denominator), most / parts[member]
            else:
                pool, most = (
                    pool / denominator,
                    most / (parts.get(sp.S.One) or self._level(denominator, self.floors)),
                )
        for x in above:
            population = next(form for form in populations(self.setting.system) if form.has(x))
            pool, most = pool * population, most * self._level(population, self.ceilings)
        return driver, pool, most

    def _level(self, form: sp.Expr, levels: Formulas) -> sp.Expr:
        """The inflow over the rate at which all members leave, or for a floor over all rates at which any does."""
        conserved = (
            n
            for n, total in self.reduction.totals.items()
            if total == form and n not in self.reduction.limits
        )
        if (total := next(conserved, None)) is not None:
            return levels.setdefault(form, total)
        terms = self.reduction.terms(rate_of(form, self.reduction.whole))
        rates = [
            {*sp.Add.make_args(sp.expand(-terms.get(x, sp.S.Zero)))} for x in self.reduction.members(form)
        ]
        rate = sp.Add(*(set.union(*rates) if levels is self.floors else set.intersection(*rates)))
        require(sp.S.One in terms and rate != 0, f"no level was found for {form}")
        return levels.setdefault(form, terms[sp.S.One] / rate)
