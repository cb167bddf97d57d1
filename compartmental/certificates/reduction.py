"""The equations on the set where solutions end, and what holds of all solutions: positivity and bounds."""

from collections.abc import Collection, Iterable

import sympy as sp

from compartmental.algebra import rational
from compartmental.algebra.calculus import derivative, when_empty
from compartmental.algebra.domain import Domain
from compartmental.algebra.terms import Terms, split
from compartmental.certificates.records import Premises, require
from compartmental.system import Formulas


def rate_of(expression: sp.Expr, field: Formulas) -> sp.Expr:
    """The derivative along solutions."""
    return sp.Add(*(derivative(expression, x) * f for x, f in field.items() if expression.has(x)))


class Reduction:
    """`whole` is the model with its conserved totals as constants; `field` has the limiting ones so too.

    `core` is `field` less what is set aside. A compartment set aside obeys x' = p - k x, with p and k > 0
    continuous in those before it, so it is bounded if they are, and converges if they do.
    """

    def __init__(self, domain: Domain, premises: Premises) -> None:
        self.domain, self.totals, self.aside = domain, premises.totals, premises.set_aside
        self.within = premises.within
        self.limits: Formulas = {}
        for symbol, form in self.totals.items():
            require(self.is_sum(form), f"{symbol} is not a sum of compartments")
            terms = self.terms(rate_of(form, domain.field))
            if terms:
                x = min(self.members(form), key=str)
                inflow, decay = terms.get(sp.S.One, sp.S.Zero), -terms.get(x, sp.S.Zero) / form.diff(x)
                limiting = domain.vanishes(rate_of(form, domain.field) - inflow + decay * form)
                limiting = limiting and domain.sign(inflow) == domain.sign(decay) == 1
                require(limiting, f"{symbol} is not constant, and does not obey N' = a - k N")
                self.limits[symbol] = rational.factor(inflow / decay)
        self.whole = self._frozen(n for n in self.totals if n not in self.limits)
        self.field = self._frozen(self.totals)
        self.core = {x: f for x, f in self.field.items() if x not in self.aside}
        require(len(self.core) + len(self.aside) == len(self.field), "what is set aside is not compartments")
        require(not any(f.has(*self.aside) for f in self.core.values()), "what is set aside feeds back")
        inside = self.onto_region(premises.within)
        for x, f in self.whole.items():
            inward = when_empty(f.xreplace(inside), x) if inside else sp.S.NegativeOne
            stays = domain.nonnegative(when_empty(f, x)) or domain.nonnegative(inward)
            require(stays, f"the checker could not confirm that {x} stays nonnegative")

    def onto_region(self, within: Formulas) -> Formulas:
        """A map of the orthant onto the region where each sum is below its level, once no solution is shown to leave.

        With s > 0 a new variable, it takes x to level * x/(sum + s). Where s = 0 it covers the region's edge.
        """
        domain = self.domain
        inside: Formulas = {}
        for form, level in within.items():
            members = self.members(form)
            usable = self.is_sum(form) and domain.is_constant(level) and domain.sign(level) == 1
            require(usable and members.isdisjoint(inside), f"{form} is not a sum with a level")
            edge = rate_of(form, self.whole).xreplace({x: level * x / form for x in members})
            require(domain.nonnegative(rational.cancel(-edge)), f"{form} was not shown to stay below {level}")
            slack = domain.variable()
            inside |= {x: level * x / (form + slack) for x in members}
        return inside

    def _frozen(self, symbols: Iterable[sp.Symbol]) -> Formulas:
        names = {self.totals[n]: n for n in symbols if self.totals[n].is_Add}
        return {x: f.xreplace(names) for x, f in self.domain.field.items()}

    def members(self, form: sp.Expr) -> set[sp.Symbol]:
        return form.free_symbols & self.domain.field.keys()

    def terms(self, expression: sp.Expr) -> Terms:
        return {s: c for s, c in split(expression, self.domain.field).items() if not self.domain.vanishes(c)}

    def is_sum(self, form: sp.Expr) -> bool:
        terms = split(form, self.domain.field)
        return bool(terms) and all(
            x in self.domain.field and self.domain.sign(c) == 1 for x, c in terms.items()
        )

    def inner_totals(self) -> Formulas:
        """The totals that the core holds whole."""
        return {n: form for n, form in self.totals.items() if self.members(form) <= self.core.keys()}

    def eliminated(self, totals: Formulas, order: Iterable[sp.Symbol]) -> Formulas:
        """For each total, the first compartment of `order` that it can remove, written through the rest."""
        solved: Formulas = {}
        candidates = list(order)
        for symbol, form in totals.items():
            gap = sp.expand(form.xreplace(solved) - symbol)
            x = next((x for x in candidates if self.domain.sign(gap.diff(x))), None)
            require(x is not None, f"{symbol} removes no compartment")
            value = sp.expand(x - gap / gap.diff(x))
            solved = {y: v.xreplace({x: value}) for y, v in solved.items()} | {x: value}
        return solved

    def require_cascade(self, weak: Collection[sp.Symbol], living: Formulas | None = None) -> None:
        for k, x in enumerate(self.aside):
            f = self.field[x]
            slope = derivative(f, x)
            driven = not f.has(*self.aside[k + 1 :]) and not slope.has(x)
            require(
                driven and self.domain.sign(slope.xreplace(living or {}), weak) == -1,
                f"{x} cannot be set aside",
            )

    def living(self) -> Formulas:
        """A positive variable for each sum in a denominator that solutions keep away from 0.

        Such a sum has a constant inflow, and each of its losses is at most a multiple of the sum itself.
        """
        domain, everything = self.domain, set(self.whole)
        powers = {p for f in self.whole.values() for p in f.atoms(sp.Pow) if p.exp.is_negative}
        held = {x for form in (*self.totals.values(), *self.within) for x in self.members(form)}
        found: Formulas = {}
        for form in sorted({p.base for p in powers if p.base.is_Add and self.is_sum(p.base)}, key=str):
            terms, members = self.terms(rate_of(form, self.whole)), self.members(form)
            for shape, c in terms.items():
                factors = shape.as_powers_dict()
                inside = {base: k for base, k in factors.items() if base in members or base == form}
                rest = sp.Mul(*(base**k for base, k in factors.items() if base not in inside))
                small = all(k.is_Integer and (k > 0 or base == form) for base, k in inside.items())
                above = (
                    rest.as_numer_denom()[0] if all(b.is_polynomial(*everything) for b in factors) else rest
                )
                small = small and sum(inside.values()) >= 1 and self.members(above) <= held
                small = small and domain.smooth(rest.xreplace(found), everything)
                if not (small or domain.sign(c * shape) == 1):
                    break
            else:
                if sp.S.One in terms:
                    found[form] = domain.variable()
        return found

    def require_bounded(self, sums: Iterable[sp.Expr], living: Formulas) -> None:
        """Each sum obeys u' <= c - k u, with c continuous in the compartments that are bounded already.

        A member x that is crowded, by a term -c x^2, may also gain in proportion to itself.
        """
        domain = self.domain
        bounded = {x for form in self.totals.values() for x in self.members(form)}

        def is_tame(shape: sp.Expr) -> bool:
            return self.members(shape) <= bounded and domain.smooth(shape.xreplace(living), self.whole)

        for form in sums:
            require(self.is_sum(form), "a bound is not a sum of compartments")
            terms, new = self.terms(rate_of(form, self.whole)), self.members(form) - bounded
            crowded = {x for x in new if domain.sign(terms.get(x**2, sp.S.Zero)) == -1}
            falls = all(x in terms and domain.sign(terms[x]) == -1 for x in new - crowded) and all(
                is_tame(shape) or any(is_tame(shape / x) for x in crowded) or domain.sign(c * shape) == -1
                for shape, c in terms.items()
            )
            require(falls, f"{form} was not shown to stay bounded")
            bounded |= new
        require(bounded == set(self.whole), "the solutions were not shown to stay bounded")

    def spread(self, positive: Collection[sp.Symbol], field: Formulas, living: Formulas) -> set[sp.Symbol]:
        """The compartments that are positive from then on, once these are."""
        found = set(positive)

        def is_fed(x: sp.Symbol) -> bool:
            forms = dict.fromkeys((field[x].xreplace(living), field[x]))
            return any(
                self.domain.sign(f.xreplace({x: sp.S.Zero}), self.whole.keys() - found) == 1 for f in forms
            )

        while new := {x for x in field if x not in found and is_fed(x)}:
            found |= new
        return found
