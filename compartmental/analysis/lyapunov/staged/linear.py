"""Linear programs whose rows are monomials, and the parts with which they bound a nonlinear term on the box."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from compartmental.algebra import budget
from compartmental.algebra.laurent import Laurent, Monomial, product, times
from compartmental.analysis.lyapunov.staged.view import View, shifted
from compartmental.certificates.records import Part

_TANGENTS = (0.5, 1.0, 1.5, 3.0)
_MOST_ROWS, _MOST_PIVOTS, _LARGEST_COST = 3000, 20_000, 1e4


class ExpandedPart(NamedTuple):
    """A part with the weight 1, multiplied out."""

    part: Part
    value: Laurent


def relaxations(view: View, monomials: Iterable[Monomial]) -> list[ExpandedPart]:
    """Parts that trade each monomial for ones of lower degree, as in McCormick's (1976) envelopes."""
    pieces: dict[Part, Laurent] = {}
    seen, pending = set[Monomial](), list(monomials)
    while pending:
        if (monomial := pending.pop()) in seen:
            continue
        seen.add(monomial)
        for j, k in enumerate(monomial):
            if not k:
                continue
            pending.append(times(monomial, view.unit(j), -1 if k > 0 else 1))
            factor = pending[-1] if k > 0 else monomial
            for wall in view.walls([j]):
                part = view.part(factor, wall)
                pieces[part] = view.multiplier(part)
            for n, identity in view.identities.items():
                divides = monomial[n] < 0 or n == j or n not in view.open
                if view.unit(j) in identity and (k < 0 or divides):
                    pieces[_identity(view, factor, n)] = shifted(identity, factor)
    pieces |= {_identity(view, view.one, n): identity for n, identity in view.identities.items()}
    return [*map(ExpandedPart, pieces, pieces.values()), *_tangents(view, seen)]


def _identity(view: View, factor: Monomial, definition: int) -> Part:
    return Part("identity", 1.0, view.one, ((factor, 1.0),), definition=definition)


def _tangents(view: View, monomials: set[Monomial]) -> Iterator[ExpandedPart]:
    """Squares that bound a crowding term, such as -N^2, by its tangents."""
    forms = [({view.unit(j): 1.0}, j) for j in view.open if j not in view.absent]
    forms += [({m: c for m, c in h.items() if c > 0}, n) for n, h in view.identities.items()]
    for form, j in forms:
        square = product(form, form)
        for factor in {times(m, next(iter(square)), -1) for m in monomials}:
            if all(times(factor, m) in monomials for m in square) and _is_crowding(view, factor, form):
                for level in {*_TANGENTS, view.reach(j)}:
                    gap = form | {view.one: form.get(view.one, 0.0) - level}
                    yield ExpandedPart(
                        Part("square", 1.0, factor, tuple(gap.items())), shifted(product(gap, gap), factor)
                    )


def _is_crowding(view: View, factor: Monomial, form: Laurent) -> bool:
    return all(k >= 0 or j >= view.variables.count for j, k in enumerate(factor)) and any(map(any, form))


def weighted(pieces: Sequence[ExpandedPart], weights: Iterable[float]) -> tuple[Part, ...]:
    """The parts that a solution uses. An identity's weight may have either sign, so it goes into its polynomial."""
    parts = []
    for (part, _), weight in zip(pieces, map(float, weights), strict=True):
        if part.kind == "identity" and weight:
            parts.append(replace(part, terms=tuple((m, c * weight) for m, c in part.terms)))
        elif weight > 0:
            parts.append(replace(part, weight=weight))
    return tuple(parts)


class MonomialTable:
    """Polynomials as the columns of a matrix. Each row is scaled by its monomial's size on the box."""

    def __init__(self, view: View, columns: Sequence[Laurent]) -> None:
        self.rows: dict[Monomial, int] = {}
        cells = [
            (self.rows.setdefault(m, len(self.rows)), j, c)
            for j, p in enumerate(columns)
            for m, c in p.items()
        ]
        self.sizes = np.array([view.magnitude(m) for m in self.rows])
        self.matrix = np.zeros((len(self.rows), len(columns)))
        for i, j, c in cells:
            self.matrix[i, j] = c * self.sizes[i]


class LinearProgram(NamedTuple):
    """Minimise cost . x where matrix x >= floor and low <= x <= high."""

    cost: np.ndarray
    matrix: sparse.csr_array
    floor: np.ndarray
    low: np.ndarray
    high: np.ndarray


def solved_together(programs: Sequence[LinearProgram]) -> list[np.ndarray | None]:
    """The solution of each, if it has one. One call serves them all, since a call costs more than a small program."""
    from scipy.optimize import linprog

    if not programs:
        return []
    half = len(programs) // 2
    if half and sum(len(p.floor) for p in programs) > _MOST_ROWS:
        return [*solved_together(programs[:half]), *solved_together(programs[half:])]
    budget.spend("the search for bounds")
    # The solver gives up on large costs, so each program's are brought down.
    cost = np.concatenate([p.cost / max(1, np.abs(p.cost).max() / _LARGEST_COST) for p in programs])
    floor, low, high = (np.concatenate([p[k] for p in programs]) for k in (2, 3, 4))
    matrix = sparse.block_diag([p.matrix for p in programs], format="csc")
    options = {"maxiter": _MOST_PIVOTS, "presolve": False, "primal_feasibility_tolerance": 1e-9}
    answer = linprog(cost, -matrix, -floor, bounds=np.c_[low, high], method="highs-ds", options=options)
    if not answer.status:
        return list(np.split(answer.x, np.cumsum([len(p.cost) for p in programs[:-1]])))
    return [None] if not half else [solved_together([program])[0] for program in programs]
