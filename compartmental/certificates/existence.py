"""That solutions exist for all time: in a finite time nothing grows without bound, and no sum falls to 0.

Both follow from Gronwall's inequality, since a quotient is at most a multiple of its numerator over any one
term of its denominator.
"""

from collections.abc import Iterator, Sequence

import sympy as sp

from compartmental.algebra import budget
from compartmental.algebra.isolation import sign_of_number
from compartmental.algebra.laurent import Laurent, Monomial, times, unit
from compartmental.certificates.records import require
from compartmental.certificates.variables import Variables


def majorants(variables: Variables, monomial: Monomial) -> Iterator[Monomial]:
    """Monomials in the compartments, without denominators, of which this one is at most a multiple."""
    budget.spend("the proof that solutions exist")
    j = next((j for j in variables.definitions if monomial[j] < 0), None)
    if j is None:
        yield monomial
        return
    for term in variables.definitions[j]:
        reduced = times(times(monomial, unit(j, variables.size)), term, -1)
        if min(reduced[: variables.count]) >= 0:
            yield from majorants(variables, reduced)


def grows_linearly(variables: Variables, population: Laurent, finite: set[int]) -> bool:
    """Whether u' <= C (1 + u) for this sum u, where the compartments of `finite` are bounded."""
    members = _members(population)

    def is_linear(monomial: Monomial) -> bool:
        free = {i: k for i, k in enumerate(monomial) if k and i not in finite}
        return free.keys() <= members and sum(free.values()) <= 1

    gains = (m for m, c in variables.rate_of(population).items() if sign_of_number(c) != -1)
    return all(any(map(is_linear, majorants(variables, gain))) for gain in gains)


def _stays_positive(variables: Variables, form: Laurent) -> bool:
    """Whether u' >= -C u for this sum u, while the compartments are bounded."""
    members = _members(form)
    losses = (m for m, c in variables.rate_of(form).items() if sign_of_number(c) != 1)
    return all(any(m[i] for m in majorants(variables, loss) for i in members) for loss in losses)


def _members(form: Laurent) -> set[int]:
    return {i for monomial in form for i, k in enumerate(monomial) if k}


def _is_linear_sum(form: Laurent) -> bool:
    return all(min(m) >= 0 and sum(m) == 1 and sign_of_number(c) == 1 for m, c in form.items())


def require_existence(variables: Variables, populations: Sequence[sp.Expr]) -> None:
    """Raise `Rejected` unless each nonnegative solution whose sums start positive goes on for ever."""
    finite: set[int] = set()
    for written in populations:
        population = variables.table(written)
        require(_is_linear_sum(population), f"{written} is not a sum of compartments")
        require(grows_linearly(variables, population, finite), f"{written} was not shown to stay finite")
        finite |= _members(population)
    require(len(finite) == variables.count, "the solutions were not shown to stay finite")
    for j, terms in variables.definitions.items():
        if variables.one not in terms:
            # A linear sum and the plain sum of its members are within constant multiples of each other.
            forms = (terms, dict.fromkeys(terms, sp.S.One)) if _is_linear_sum(terms) else ()
            lasts = any(_stays_positive(variables, form) for form in forms)
            require(lasts, f"{variables.bases[j]} was not shown to stay positive")
