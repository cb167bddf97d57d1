"""The equilibrium equations as polynomials, solved on each face of the nonnegative orthant."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from math import prod

import flint
import sympy as sp

from compartmental.algebra.budget import admit, spend
from compartmental.algebra.elimination import Component, Elimination, Undecided, lowest_terms, multiply
from compartmental.algebra.rational import Polynomial, Ratio
from compartmental.analysis.structure.conservation import Total
from compartmental.system import System

Support = frozenset[int]
"""The indices of the unknowns that are positive."""

_SHEARS = 4
_LARGEST_POWER = 24


class PolynomialEquations:
    """The equations f(x) = 0 on a conservation class, over one FLINT ring.

    Its generators are the compartments, an unknown for each radical, one for a force of infection, a few for
    changes of variable, and then whatever else the rates hold: parameters, totals, and atoms such as exp(-a).
    """

    def __init__(
        self,
        system: System,
        totals: Sequence[Total],
        values: Mapping[sp.Symbol, sp.Expr],
        infected: Sequence[str],
        extra: Sequence[sp.Expr] = (),
    ) -> None:
        admit("the model is", len(system.states), 24)
        self.system, self.size = system, len(system.states)
        self._states = set(system.states)
        self._radicals: dict[tuple[sp.Expr, int], sp.Symbol] = {}
        self._atoms: dict[sp.Expr, None] = {}
        frozen = {total.expression: total.symbol for total in totals}
        rates = [self._scan(rate.xreplace(frozen).xreplace(values)) for rate in system.rates]
        relations = [self._scan((total.expression - total.symbol).xreplace(values)) for total in totals]
        relations += [root**order - base for (base, order), root in self._radicals.items()]
        for expression in extra:
            self._scan(expression)
        self.radicals = list(self._radicals)
        self.force = self.size + len(self._radicals)
        helpers = [sp.Dummy() for _ in range(1 + _SHEARS)]
        self.generators = [*system.states, *self._radicals.values(), *helpers, *self._atoms]
        self.unknowns = self.force + len(helpers)
        self.constants = dict(enumerate(self._atoms, self.unknowns))
        self.ring = flint.fmpq_mpoly_ctx.get(("x", len(self.generators)), "lex")
        self._index = {g: i for i, g in enumerate(self.generators)}
        self._written, self._rates = rates, [self.ratio(rate) for rate in rates]
        self._relations = [self.ratio(relation) for relation in relations]
        self._infected = [system.names.index(name) for name in infected]
        signed = frozenset(i for i, atom in self.constants.items() if not self._positive(atom, totals))
        self.elimination = Elimination(self.unknowns, signed, spare=range(self.force + 1, self.unknowns))

    def _positive(self, atom: sp.Expr, totals: Sequence[Total]) -> bool:
        ranges = {q.symbol: q.range for q in self.system.quantities.values()}
        known = {
            s: sp.Dummy(positive=True) if r.low.is_nonnegative else sp.Dummy(real=True)
            for s, r in ranges.items()
        }
        written = atom.xreplace({total.symbol: total.expression for total in totals})
        return bool(written.xreplace(known).is_positive)

    def _scan(self, e: sp.Expr) -> sp.Expr:
        """Collect the atoms, and put an unknown in place of each radical."""
        if e.is_Rational or e in self._states:
            return e
        if e.is_Add or e.is_Mul:
            return e.func(*map(self._scan, e.args))
        if e.is_Pow and e.exp.is_Integer and abs(e.exp) <= _LARGEST_POWER:
            return self._scan(e.base) ** e.exp
        if e.has(sp.nan, sp.zoo, sp.oo):
            raise Undecided("a rate is undefined at these values")
        if not e.free_symbols & self._states:
            self._atoms[e] = None
            return e
        if e.is_Pow and e.exp.is_Rational and max(abs(e.exp.p), e.exp.q) <= _LARGEST_POWER:
            return self._radicals.setdefault((self._scan(e.base), e.exp.q), sp.Dummy()) ** e.exp.p
        raise Undecided("the rates are not algebraic functions of low degree in the compartments")

    def ratio(self, e: sp.Expr) -> Ratio:
        one = self.ring.constant(1)
        if e in self._index:
            return self.ring.gen(self._index[e]), one
        if e.is_Rational:
            return self.ring.constant(flint.fmpq(e.p, e.q)), one
        if e.is_Add:
            return self._sum([self.ratio(a) for a in e.args])
        if e.is_Mul:
            parts = [self.ratio(a) for a in e.args]
        elif e.is_Pow and e.exp.is_Integer:
            parts = [self.ratio(e.base)[:: 1 if e.exp > 0 else -1]] * abs(int(e.exp))
        else:
            raise Undecided("the rates could not be written as polynomials")
        top = bottom = one
        for a, b in parts:
            top, bottom = multiply(top, a), multiply(bottom, b)
        return lowest_terms(top, bottom)

    def _sum(self, ratios: Sequence[Ratio]) -> Ratio:
        top, bottom = self.ring.constant(0), self.ring.constant(1)
        for a, b in ratios:
            mine, theirs = lowest_terms(bottom, b)
            top, bottom = multiply(top, theirs) + multiply(a, mine), multiply(bottom, theirs)
        return top, bottom

    def expression(self, p: Polynomial, names: Mapping[int, sp.Expr]) -> sp.Expr:
        """The polynomial in SymPy, with `names` in place of some generators."""
        symbols = [names.get(i, g) for i, g in enumerate(self.generators)]
        return sp.Add(
            *(
                sp.Mul(
                    sp.Rational(int(c.p), int(c.q)),
                    *(s ** int(e) for s, e in zip(symbols, m, strict=True) if e),
                )
                for m, c in p.terms()
            )
        )

    def _balance(self, flows: Sequence[tuple[str | None, str | None, Ratio]]) -> list[Ratio]:
        terms: dict[str | None, list[Ratio]] = defaultdict(list)
        for source, target, (top, bottom) in flows:
            terms[source].append((-top, bottom))
            terms[target].append((top, bottom))
        return [self._sum(terms[name]) for name in self.system.names]

    def faces(self) -> list[Support]:
        """The faces on which no equation is a sum of terms of one sign. Their zero sets are siphons."""
        flows = [(f.source, f.target, rate) for f, rate in zip(self.system.flows, self._rates, strict=True)]
        rules = [(self._terms(a), self._terms(b)) for a, b in (*self._balance(flows), *self._relations)]

        def extend(x: int, positive: int, zero: int) -> Iterator[Support]:
            spend("the search for siphons")
            for top, bottom in rules:
                alive = [(mask, sign) for mask, sign in top if not mask & zero]
                signs = {sign for _, sign in alive}
                definite = len(alive) == 1 or signs in ({1}, {-1})
                if definite and all(any(not m & ~positive for m, _ in part) for part in (alive, bottom)):
                    return
            if x == self.force:
                yield frozenset(i for i in range(x) if positive >> i & 1)
            else:
                yield from extend(x + 1, positive, zero | 1 << x)
                yield from extend(x + 1, positive | 1 << x, zero)

        return sorted(extend(0, 0, 0), key=lambda face: (len(face), sorted(face)))

    def _terms(self, p: Polynomial) -> list[tuple[int, int]]:
        """For each term, its unknowns as a bit mask and its sign, or 0 where that is not known."""
        return [
            (
                sum(1 << i for i in range(self.force) if m[i]),
                0 if any(m[i] for i in self.elimination.signed) else 1 if c > 0 else -1,
            )
            for m, c in p.terms()
        ]

    def solve(self, face: Support) -> tuple[list[Component], Ratio | None]:
        """The components on a face, and what the unknown `force` stands for in them."""
        zeros = {i: 0 for i in range(self.force) if i not in face}
        merged: dict[tuple[str | None, str | None, str], list[Ratio]] = defaultdict(list)
        for flow, rate, (top, bottom) in zip(self.system.flows, self._written, self._rates, strict=True):
            top, bottom = top.subs(zeros), bottom.subs(zeros)
            if top.is_zero() and bottom.is_zero():
                if (rest := _without_empty_groups(rate, {self.generators[i] for i in zeros})) is None:
                    return [], None
                top, bottom = self.ratio(rest)
            if top.is_zero():
                continue
            if bottom.is_zero():
                return [], None
            merged[flow.source, flow.target, str(self._varying(bottom))].append((top, bottom))
        flows = [(source, target, self._sum(rates)) for (source, target, _), rates in merged.items()]
        relations = [(a.subs(zeros), b.subs(zeros)) for a, b in self._relations]
        if any(b.is_zero() for _, b in relations):
            raise Undecided("a radical is undefined on a face of the orthant")
        nonzero = [b for _, b in relations] + [b for _, _, (_, b) in flows]
        unknowns, late = sorted(face), [i for i in reversed(self._infected) if i in face]
        late.sort(
            key=lambda i: sum(
                a.degrees()[i] > 0 and len(self.elimination.variables(a)) > 1 for *_, (a, _) in flows
            )
        )
        if force := self._force(flows):
            unknown = self.ring.gen(self.force)
            flows = [
                (
                    s,
                    t,
                    lowest_terms(a * force[1] * unknown, b * force[0])
                    if self._per_head(s, (a, b)) == force
                    else (a, b),
                )
                for s, t, (a, b) in flows
            ]
            relations.append((unknown * force[1] - force[0], force[1]))
            unknowns.append(self.force)
            late.append(self.force)
        self.elimination.late = late
        equations = [top for top, _ in (*self._balance(flows), *relations)]
        return self.elimination.components(equations, unknowns, nonzero), force

    def _varying(self, p: Polynomial) -> Polynomial:
        """The product of the factors that hold an unknown."""
        parts = (f**k for f, k in p.factor()[1] if self.elimination.variables(f))
        return prod(parts, start=self.ring.constant(1))

    def _per_head(self, source: str | None, rate: Ratio) -> Ratio | None:
        if source is None or rate[0].is_zero():
            return None
        top, bottom = lowest_terms(rate[0], rate[1] * self.ring.gen(self.system.names.index(source)))
        return self._varying(top), self._varying(bottom)

    def _force(self, flows: Sequence[tuple[str | None, str | None, Ratio]]) -> Ratio | None:
        """A positive rate per head that several compartments share. Given it, their equations are linear."""
        rates = [(source, rate) for source, _, whole in flows if (rate := self._per_head(source, whole))]
        for source, rate in rates:
            compound = len(self.elimination.variables(rate[0] * rate[1])) > 1
            shared = any(other != source and theirs == rate for other, theirs in rates)
            if compound and shared and all(self.elimination.sign(p) == 1 for p in rate):
                return rate
        return None

    def support(self, face: Support) -> tuple[str, ...]:
        return tuple(name for i, name in enumerate(self.system.names) if i in face)


def _without_empty_groups(rate: sp.Expr, empty: set[sp.Symbol]) -> sp.Expr | None:
    """The rate where these are 0, or None if it has no value there.

    As in a simulation, the share of an empty group is 0, even as 0/0. The rest of a rate such as L*(1 - I/N) stays.
    """
    if not rate.args:
        return sp.S.Zero if rate in empty else rate
    parts = [_without_empty_groups(part, empty) for part in rate.args]
    if rate.is_Mul and any(part == 0 for part in parts):
        return sp.S.Zero
    if any(part is None for part in parts) or (value := rate.func(*parts)).has(sp.zoo, sp.nan):
        return None
    return value
