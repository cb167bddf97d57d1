"""A linear program over Volterra, linear and quadratic terms.

It asks that -dV/dt be a nonnegative combination of blocks that are nonnegative on sight. Floating point only
chooses which terms and blocks occur. Their multipliers are then solved for exactly: in symbols where that gives
a theorem for all parameters, and else at the model's values. The dictionary grows in stages.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property
from itertools import combinations, product
from typing import Any

import numpy as np
import sympy as sp

from compartmental.algebra import budget, rational
from compartmental.algebra.laurent import times
from compartmental.algebra.null_space import null_vector, rational_functions, residues
from compartmental.algebra.terms import collect
from compartmental.analysis.equilibria import Equilibrium
from compartmental.analysis.lyapunov.dictionary import Column, Dictionary, Exponents, Piece
from compartmental.analysis.lyapunov.setting import GIVEN_UP, Proved, Setting, certify
from compartmental.certificates.lyapunov import equilibrium_of
from compartmental.certificates.premises import domain_of
from compartmental.certificates.records import Incomplete, Lyapunov, Persistence, Rejected, Term, require

STAGES = 3
_VARIANTS = (("bare", "plainest", "plain", "whole", "any"), ("whole", "any"), ("any",))
_SIMPLEX_WORK = 400_000_000
"""Pivots times nonzero entries: about a second."""
_WHAT = "the search for a Lyapunov function"
_ALL_SUBSETS, _MOST_COLUMNS, _MOST_BITS, _LONGEST = 6, 40_000, 12_000, 120


class LinearSearch:
    """About one equilibrium. With `given`, V is fixed and only its blocks are sought."""

    def __init__(
        self,
        setting: Setting,
        target: Equilibrium,
        persistence: Persistence | None,
        given: Sequence[Term] = (),
    ) -> None:
        require(len(setting.core) <= budget.allowance(12), "the model is too large for the search")
        self.setting, self.target, self.persistence, self.given = setting, target, persistence, tuple(given)
        self._settled = False
        """Whether a proof at the values is of no further use."""
        self._in_reach = True
        """Where the formulas of one vertex outgrow the budget, those of the others do too."""
        self.absent = tuple(x for x in setting.stars if x.name not in target.support)
        self.point = equilibrium_of(setting.domain, self.absent)
        at = setting.numbers_at(target)
        self.floats = Dictionary(setting, self.point, lambda e: float(sp.S(e).xreplace(at)))
        core, size = list(setting.core), len(setting.core)
        sizes = [k for k in range(1, size + 1) if size <= _ALL_SUBSETS or min(k, size - k) <= 1 or k == 2]
        self.forms = [sp.Add(*subset) for k in sizes for subset in combinations(core, k)]
        self.forms += [t.form for t in given if t.kind == "square" and t.form not in self.forms]

    def proofs(self, stage: int, only_general: bool = False) -> Iterator[Proved]:
        self._settled = only_general
        terms = self._terms(stage)
        columns, common = self._with_blocks(terms, stage)
        solve = self._program(columns, common)
        core = list(self.setting.core)
        present = [x for x in self.setting.infected if x not in self.absent] or self.setting.infected or core
        leads = (
            [0] if self.given else [core.index(x) for x in (*present, *(x for x in core if x not in present))]
        )
        leads = [lead for lead in leads[: max(len(present), 2)] if solve(lead)]
        seen = []
        # Vertices differ in how far they reach, so several are tried, the plainest first.
        for variant, lead in product(_VARIANTS[stage], leads):
            if (first := solve(lead, variant)) is None or set(first) in seen:
                continue
            seen.append(set(first))
            rays = [first]
            for _ in core:
                try:
                    yield self._proved([[columns[j] for j in ray] for ray in rays], common)
                    self._settled = True
                    break
                except GIVEN_UP as failure:
                    budget.spend(_WHAT)
                    if self._settled and not isinstance(failure, Incomplete):
                        break
                # V is not proper, or its zero set is too large. A sum of solutions is a solution.
                used = {j for ray in rays for j in ray}
                wanted = (j for j in range(min(len(terms), 2 * len(core))) if j not in used)
                if (more := next(filter(None, map(solve, wanted)), None)) is None:
                    break
                rays.append(more)

    def _terms(self, stage: int) -> list[Column]:
        if self.given:
            return [self.given]
        one, core = sp.S.One, self.setting.core
        terms = [Term("linear" if x in self.absent else "volterra", one, x) for x in core]
        terms += [Term("square", one, form) for form in self.forms]
        for size in (base for base in self.floats.bases[len(core) :] if base in self.forms):
            terms += [Term("volterra", one, size)]
            terms += [Term("square", one, form, size) for form in self.forms if stage]
        return [(term,) for term in terms]

    def _with_blocks(self, terms: list[Column], stage: int) -> tuple[list[Column], Exponents]:
        floats, size = self.floats, len(self.setting.core)
        slopes = [floats.expand(term) for term in terms]
        plain = list(dict.fromkeys([floats.one, *(s for slope in slopes for s in slope)]))
        common = floats.common(plain)
        cleared = (s for slope in slopes for s in floats.clear(slope, common))
        shapes = dict.fromkeys([*plain, *(times(s, common, -1) for s in cleared)])
        ratio = {x: floats.shape(x) for x in self.setting.core}
        pieces: list[Piece] = []
        for form in self.setting.reduction.inner_totals().values():
            steps = [ratio[x] for x in sorted(form.free_symbols, key=str)]
            below = dict.fromkeys(times(s, step, -1) for s in shapes for step in steps)
            pieces += [
                Piece("total", m, form) for m in below if m in shapes or stage == 2 and min(m[:size]) >= -1
            ]
        plain += [s for piece in pieces for s in floats.expand(piece) if s not in shapes]
        shapes |= dict.fromkeys(plain)

        def lacking(shape: Exponents) -> Exponents:
            return tuple(shape[i] for i in floats.absent)

        pieces += [Piece("positive", s, s) for s in shapes if any(lacking(s))]
        pieces += [
            Piece("mean", floats.one, s) for s in dict.fromkeys(plain) if any(s) and not any(lacking(s))
        ]
        for form in self.forms:
            steps = [ratio[x] for x in form.free_symbols if x in ratio]
            pieces += [
                Piece("square", m, form) for m in shapes if all(times(m, k, 2) in shapes for k in steps)
            ]
        polynomial = [s for s in shapes if s[size:] == times(floats.one, common, -1)[size:]]
        require(
            len(polynomial) ** 2 * bool(stage) < budget.allowance(_MOST_COLUMNS), "the search grew too large"
        )
        for a, b in combinations(polynomial, 2):
            if lacking(a) == lacking(b):
                step = times(b, a, -1)
                pieces += [Piece("square", a, step)] if times(a, step, 2) in shapes else []
                pieces += [Piece("square", b, times(a, b, -1))] if times(b, step, -2) in shapes else []
                pieces += [Piece("mean", a, step), Piece("mean", b, times(a, b, -1))] if stage else []
        return [*terms, *dict.fromkeys(pieces)], common

    def _program(self, columns: list[Column], common: Exponents) -> Callable[..., list[int] | None]:
        """A solver that gives the columns of a vertex, the one that must occur first."""
        from scipy.optimize import linprog
        from scipy.sparse import coo_array

        rows: dict[Any, int] = {}
        cells = []
        for j, column in enumerate(columns):
            budget.spend(_WHAT)
            cells += [
                (rows.setdefault(key, len(rows)), j, c)
                for key, c in self.floats.entries(column, common).items()
            ]
        require(cells, "dV/dt is 0 everywhere, so V shows no attraction")
        down, across, entries = (np.array(part) for part in zip(*cells, strict=True))
        for index in (across, down, across):
            largest = np.zeros(index.max() + 1)
            np.maximum.at(largest, index, np.abs(entries))
            entries = entries / largest[index]
        matrix = coo_array((entries, (down, across)), shape=(len(rows), len(columns))).tocsc()
        free = np.array([isinstance(c, Piece) and c.kind == "total" for c in columns])
        plainness = [isinstance(c, Piece) and 1 + sum(map(abs, c.multiplier)) / 2 for c in columns]
        cost = (1 + np.array(plainness, dtype=float) * np.diff(matrix.indptr)) * ~free

        sums = self.forms[len(self.setting.core) : -1] if not self.given else []
        ornate = [
            isinstance(c, Piece)
            and c.kind == "square"
            and (any(c.multiplier) or isinstance(c.subject, tuple))
            for c in columns
        ]
        partial = [not isinstance(c, Piece) and c[0].form in sums for c in columns]
        squares = [not isinstance(c, Piece) and c[0].kind == "square" and not self.given for c in columns]
        barred = {
            "bare": np.array(squares),
            "plainest": np.logical_or(ornate, partial),
            "whole": np.array(partial),
            "plain": np.array(ornate),
        }

        @cache
        def solve(lead: int, variant: str = "any") -> list[int] | None:
            bounds = np.column_stack(
                [
                    np.where(free, -np.inf, 0),
                    np.where(barred.get(variant, False), 0, np.full(len(cost), np.inf)),
                ]
            )
            bounds[lead] = 1
            budget.spend(_WHAT)
            # A limit on pivots, unlike one on time, gives the same answer on a busy machine.
            pivots = budget.allowance(_SIMPLEX_WORK) // (matrix.nnz + 1000)
            options = {"primal_feasibility_tolerance": 1e-9, "maxiter": min(max(pivots, 50), 2**30)}
            answer = linprog(
                cost, None, None, matrix, np.zeros(len(rows)), bounds, "highs-ds", options=options
            )
            return (
                None
                if answer.status
                else [lead, *(k for k in np.flatnonzero(answer.x).tolist() if k != lead)]
            )

        return solve

    @cached_property
    def _relations(self) -> tuple[tuple[tuple[sp.Symbol, sp.Symbol], ...], dict[sp.Symbol, sp.Expr]]:
        return self.setting.relations(self.point)

    @cached_property
    def _in_symbols(self) -> Dictionary:
        return self._exact(self._relations[1])

    def _exact(self, known: dict[sp.Symbol, sp.Expr]) -> Dictionary:
        """The dictionary over the rational functions of what is left once `known` is put in."""
        given = [e for t in self.given for e in (t.weight, t.form)]
        parts = [*self.setting.core.values(), *self.point.values(), *self.floats.bases, *given]
        read = rational_functions(
            sp.S(sp.S(e.xreplace(self.point)).xreplace(known)) for e in self._constants(parts)
        )
        return Dictionary(self.setting, self.point, lambda e: read(sp.S(e).xreplace(known)))

    def _constants(self, expressions: list[sp.Expr]) -> set[sp.Expr]:
        atoms = {a for e in expressions for a in e.atoms(sp.Symbol, sp.Pow, sp.Function, sp.NumberSymbol)}
        return {a for a in atoms if not (a.is_Pow and a.exp.is_Integer)}

    def _proved(self, rays: list[list[Column]], common: Exponents) -> Proved:
        system, point = self.setting.system, self.target._point
        in_symbols = None
        try:
            require(self._in_reach, "the multipliers were not found in symbols")
            with budget.step(0.15):
                in_symbols = self._theorem(rays, common, self._in_symbols, self._in_parameters)
                return certify(system, replace(in_symbols, relations=self._relations[0]))
        except Incomplete:
            raise
        except budget.OutOfBudget:
            self._in_reach = False
        except (*GIVEN_UP, KeyError):
            pass
        require(not self._settled, "there is a proof at these values already")
        require(point is not None, "the equilibrium is not known exactly")
        assert point is not None
        premises = replace(self.setting.premises, fixed=dict(system.values), conditions=())
        known = domain_of(system, premises, point).known
        try:
            if point.root is None:
                exact = self._exact(known)
            else:
                read = residues(point.root.polynomial, point.root.symbol)
                exact = Dictionary(self.setting, self.point, lambda e: read(sp.S(e).xreplace(known)))
            theorem = self._theorem(rays, common, exact, lambda e: e)
        except KeyError:
            if in_symbols is None:
                raise Rejected("the multipliers were not found exactly") from None
            theorem = in_symbols
        numbers = sp.Tuple(*(t.weight for t in theorem.terms), *(b.weight for b in theorem.blocks)).atoms(
            sp.Rational
        )
        require(
            all(max(abs(n.p), n.q).bit_length() < _MOST_BITS for n in numbers), "the multipliers are too long"
        )
        return certify(system, replace(theorem, premises=premises, point=point))

    def _in_parameters(self, multiplier: sp.Expr) -> sp.Expr:
        """With a parameter back in place of each sum that the equilibrium equations gave for it."""
        domain = self.setting.domain
        for base, power in multiplier.as_powers_dict().items():
            for p, value in self._relations[1].items() if base.is_Add else ():
                rest = rational.factor(base / value) if base.free_symbols <= value.free_symbols else base
                shorter = sp.count_ops(rest) + 1 < sp.count_ops(base)
                if rest != base and (shorter or not domain.sign(base)) and domain.sign(rest):
                    multiplier *= (p * rest / base) ** power
                    break
            else:
                if base.has(*self.setting.stars.values()) and not domain.sign(base):
                    # A condition in parameters alone can be stated, such as that a rival cannot invade.
                    closed = rational.factor(base.xreplace(self._coordinates))
                    multiplier *= (closed / base) ** power if domain.sign(closed) else 1
        return multiplier

    @cached_property
    def _coordinates(self) -> dict[sp.Symbol, sp.Expr]:
        return self.setting.relations(self.point, for_state=True)[1]

    def _theorem(
        self,
        rays: list[list[Column]],
        common: Exponents,
        exact: Dictionary,
        tidy: Callable[[sp.Expr], sp.Expr],
    ) -> Lyapunov:
        used: list[tuple[Any, sp.Expr]] = []
        for ray in rays:
            vector = null_vector(
                [exact.entries(column, common) for column in ray], exact.unit, budget.allowance(_LONGEST)
            )
            require(vector is not None, "the identity for dV/dt is not exact")
            pairs = zip(ray, vector or (), strict=True)
            used += [(c, tidy(m.expression())) for c, m in pairs if m and getattr(c, "kind", "") != "total"]
        total = collect(used).items()
        terms = [replace(t, weight=m * t.weight) for c, m in total if not isinstance(c, Piece) for t in c]
        blocks = [exact.block(c, m) for c, m in total if isinstance(c, Piece)]
        return Lyapunov(
            self.setting.premises, self.absent, (*terms,), (*blocks,), persistence=self.persistence
        )
