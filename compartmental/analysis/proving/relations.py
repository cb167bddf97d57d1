"""What the equations of an equilibrium say of its coordinates and of the parameters."""

from collections.abc import Iterable, Iterator
from functools import cache

import sympy as sp

from compartmental.algebra import budget, rational
from compartmental.algebra.domain import Domain
from compartmental.algebra.linear_solutions import solved_for
from compartmental.system import Formulas

Relations = tuple[tuple[tuple[sp.Symbol, sp.Symbol], ...], Formulas]
"""Each equation with the symbol for which it was solved, and the solutions."""


def solve_equilibrium(domain: Domain, pending: Formulas, for_state: bool) -> Relations:
    """Each equilibrium equation solved for a constant of its own, so that the symbols that remain are free.

    With `for_state` they are solved for the equilibrium's coordinates instead, as far as they are linear.
    """
    solve, stars = cache(lambda f, p: solved_for(domain, f, p)), set(domain.stars.values())
    order, known = [], Formulas()

    def solutions(for_stars: bool) -> Iterator[tuple[sp.Symbol, sp.Symbol, sp.Expr]]:
        """Each equation with a symbol for which it can be solved. Those that stand in the fewest come first."""
        pairs = [
            (n, p)
            for n, f in pending.items()
            for p in sorted(f.free_symbols, key=str)
            if (p in stars) == for_stars
        ]
        for name, p in sorted(pairs, key=lambda pair: sum(f.has(pair[1]) for f in pending.values())):
            if (value := solve(pending[name], p)) is not None:
                yield name, p, value

    def best(for_stars: bool) -> tuple[sp.Symbol, sp.Symbol, sp.Expr] | None:
        """One whose solution is positive, if there is such; for the state, among those with the fewest unknowns."""
        options: Iterable[tuple[sp.Symbol, sp.Symbol, sp.Expr]] = solutions(for_stars)
        if for_state and (options := list(options)):
            fewest = min(len(value.free_symbols & stars) for *_, value in options)
            options = [option for option in options if len(option[2].free_symbols & stars) == fewest]
        first = None
        for option in options:
            if domain.sign(option[2]) == 1:
                return option
            first = first or option
        return first

    while pending := {name: f for name, f in pending.items() if not domain.vanishes(f)}:
        budget.spend("the equilibrium equations")
        if (chosen := (None if for_state else best(False)) or best(True)) is None:
            break
        name, p, _ = chosen
        step = {p: solve(pending.pop(name), p)}
        order.append((name, p))
        known = {q: rational.cancel(v.xreplace(step)) if v.has(p) else v for q, v in known.items()} | step
        pending = {n: sp.S(f.xreplace(step)) for n, f in pending.items()}
    return tuple(order), known
