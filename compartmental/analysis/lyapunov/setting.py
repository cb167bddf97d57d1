"""What every search for a proof shares: the premises, the equilibrium equations, and the call to the checker."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from itertools import product
from typing import TypeVar

import sympy as sp

from compartmental.algebra import budget, rational
from compartmental.algebra.calculus import derivative, when_empty
from compartmental.algebra.domain import Domain
from compartmental.algebra.rational import Singular
from compartmental.algebra.signs import with_shares
from compartmental.algebra.terms import split
from compartmental.analysis.equilibria import Equilibrium
from compartmental.analysis.proving.relations import Relations, solve_equilibrium
from compartmental.analysis.structure.balanced import balanced
from compartmental.analysis.structure.components import joined
from compartmental.analysis.structure.conservation import conserved
from compartmental.analysis.structure.region import region
from compartmental.analysis.structure.siphons import infected_set
from compartmental.analysis.structure.special_cases import pinned_at_ends
from compartmental.certificates.checker import Finding, check, require_in_scope
from compartmental.certificates.lyapunov import equilibrium_equations
from compartmental.certificates.premises import domain_of
from compartmental.certificates.records import GlobalTheorem, Premises, Rejected
from compartmental.certificates.reduction import Reduction
from compartmental.naming import declared_names, fresh
from compartmental.scope import Scope
from compartmental.system import Formulas, System

T = TypeVar("T", bound=GlobalTheorem)
GIVEN_UP = (Rejected, budget.OutOfBudget, Singular)
_LONGEST_CONDITION = 25


class Hopeless(Rejected):
    """The widest family of functions has failed, so that no narrower search is worth its time."""


class Assuming(Domain):
    """A domain that takes a factor in the parameters to keep the sign that it has at the model's values."""

    def undecided(self, factor: sp.Expr) -> int | None:
        if not factor.free_symbols <= {p.symbol for p in self.system.parameters}:
            return None
        value = sp.S(factor.xreplace(self.system.values))
        # Without values, only a remaining share such as 1 - p - q has a sign that the author surely means.
        found = self._numerical_sign(value if value.is_number else factor.as_coeff_Add()[0])
        if found:
            self.conditions.append(found * factor)
            self.__dict__.pop("_shares", None)
        return found or None


@dataclass(frozen=True)
class Proved:
    theorem: GlobalTheorem
    finding: Finding

    @property
    def general(self) -> bool:
        """Whether it is for all parameters, under conditions that are short enough to state."""
        short = all(sp.count_ops(c) <= _LONGEST_CONDITION for c in self.theorem.premises.conditions)
        return short and getattr(self.theorem, "point", None) is None and self.finding.stages is None


def certify(system: System, theorem: T, in_scope: bool = True) -> Proved:
    """The theorem with the conditions that it needs, once the checker has accepted it as it then stands."""
    domains: list[Domain] = []

    class Watched(Assuming):
        def __init__(self, *arguments: object) -> None:
            super().__init__(*arguments)  # type: ignore[arg-type]
            domains.append(self)

    def under(conditions: Iterable[sp.Expr]) -> GlobalTheorem:
        return replace(theorem, premises=replace(theorem.premises, conditions=(*given, *conditions)))

    given = theorem.premises.conditions
    proved = Proved(theorem, check(system, theorem, Watched))
    # Where nothing was assumed, that run was the plain checker's.
    if assumed := list(dict.fromkeys(c for domain in domains for c in domain.conditions[len(given) :])):
        proved = Proved(under(assumed), check(system, under(assumed)))
        for condition in assumed[::-1]:
            fewer = [c for c in assumed if c != condition]
            try:
                proved, assumed = Proved(under(fewer), check(system, under(fewer))), fewer
            except Rejected:
                continue
    if in_scope:
        require_in_scope(system, proved.theorem, proved.finding)
    return proved


def populations(system: System) -> list[sp.Expr]:
    """The sums of the compartments that flows join."""
    return [sp.Add(*map(sp.Symbol, group)) for group in joined(system)]


def _capacities(system: System) -> Formulas:
    """For each population N whose births have a factor 1 - N/K, the level K beyond which they are negative."""
    found: Formulas = {}
    faces = [
        rational.factor(when_empty(slope, x)) for x, slope in zip(system.states, system.rhs, strict=True)
    ]
    factors = {
        factor for rate in (*system.rates, *faces) for factor in sp.Mul.make_args(rate) if factor.is_Add
    }
    for form, factor in product(populations(system), sorted(factors, key=sp.default_sort_key)):
        terms = split(factor, system.states)
        room = terms.pop(sp.S.One, None)
        if room is not None and terms.keys() == form.free_symbols and len(set(terms.values())) == 1:
            if (level := -room / terms.popitem()[1]).xreplace(system.values).is_positive:
                found[form] = level
    return found


class Setting:
    """The model under its premises. With `limits`, a population that tends to a level is taken at that level.

    The compartments in `keep` are not set aside.
    """

    def __init__(self, system: System, limits: bool = False, keep: Collection[sp.Symbol] = ()) -> None:
        self.system, self._keep = system, keep
        fixed = pinned_at_ends(system)
        for part in {node for rate in system.rates for node in rate.atoms(sp.Add)}:
            if part.free_symbols <= system.values.keys() and part.xreplace(system.values) == 0:
                fixed |= {p: system.values[p] for p in part.free_symbols}
        equal = {p: rate for p, rate in balanced(system)[1].fixed.items() if p not in fixed}
        fixed |= {p: sp.S(rate.xreplace(fixed)) for p, rate in equal.items()}
        shares = tuple(1 - p for p in with_shares(system)[1] if p not in fixed)
        self.premises = Premises(fixed, shares, {t.symbol: t.expression for t in conserved(system)})
        self.values = dict(system.values) | {
            t.symbol: t.value for t in conserved(system) if t.value is not None
        }
        self._confine()
        # A rate of 0 can make a population constant, too.
        if limits or fixed:
            self._add_totals(limits)
        self._reduce()
        self.premises = replace(self.premises, set_aside=self._cascade())
        self._reduce()
        self.core, self.stars = self.reduction.core, self.domain.stars
        self.infected = [x for x in map(sp.Symbol, infected_set(system)) if x in self.core]

    def _reduce(self) -> None:
        self.domain = domain_of(self.system, self.premises, kind=Assuming)
        self.reduction = Reduction(self.domain, self.premises)

    def _confine(self) -> None:
        """Where a compartment can turn negative in a crowded population, keep that below its usual ceiling."""
        try:
            self._reduce()
        except Rejected:
            ceilings = (region(self.system).positive_within or Scope()).region
            within = {ceiling.lhs: ceiling.rhs for ceiling in ceilings} or _capacities(self.system)
            within = {form: sp.S(level.xreplace(self.premises.fixed)) for form, level in within.items()}
            self.premises = replace(self.premises, within=within)

    def _add_totals(self, limits: bool) -> None:
        system = self.system
        names = {system.expand(sp.Symbol(d.name)): sp.Symbol(d.name) for d in system.definitions}
        taken = declared_names(system) | {n.name for n in self.premises.totals}
        for form in populations(system):
            if (
                any(total.has(*form.free_symbols) for total in self.premises.totals.values())
                or not form.is_Add
            ):
                continue
            symbol, before = names.get(form) or fresh("N", taken), self.premises
            self.premises = replace(before, totals=before.totals | {symbol: form})
            try:
                self._reduce()
            except Rejected:
                self.premises = before
                continue
            if symbol in self.reduction.limits and not limits:
                self.premises = before
            else:
                level = self.reduction.limits.get(symbol, form).xreplace({**system.values, **system.initial})
                self.values |= {} if level.free_symbols else {symbol: level}

    def _cascade(self) -> tuple[sp.Symbol, ...]:
        core, aside = dict(self.reduction.field), list[sp.Symbol]()

        def is_driven(x: sp.Symbol) -> bool:
            if x in self._keep or any(f.has(x) for y, f in core.items() if y != x):
                return False
            slope = derivative(core[x], x)
            return not slope.has(x) and self.domain.sign(slope, self.domain.field) == -1

        while len(core) > 1 and (x := next(filter(is_driven, core), None)) is not None:
            del core[x]
            aside.insert(0, x)
        return tuple(aside)

    def numbers_at(self, target: Equilibrium) -> Formulas:
        """The values, with the equilibrium's coordinates for the starred names."""
        return self.values | {star: sp.Float(target.state[x.name], 17) for x, star in self.stars.items()}

    def relations(self, point: Formulas, for_state: bool = False) -> Relations:
        names = {*self.reduction.inner_totals(), *self.core}
        equations = {n: f for n, f in equilibrium_equations(self.reduction, point).items() if n in names}
        return solve_equilibrium(domain_of(self.system, self.premises), equations, for_state)
