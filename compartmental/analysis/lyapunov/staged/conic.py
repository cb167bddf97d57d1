"""One conic program for V and the parts of -V', solved by Clarabel, and its solution as a step of a certificate.

The program asks that V' + t (the margins) + (the parts) = 0, monomial by monomial, and makes t as large as it can.
A solver leaves a residual of about 1e-9. The checker charges that to the margins, so no exact identity is needed;
but where ratios range over thousands the residual must first be projected down to the rounding of a float.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import flint
import numpy as np
from scipy import sparse

from compartmental.algebra import budget
from compartmental.algebra.laurent import Monomial, combined, product, times
from compartmental.analysis.lyapunov.staged.dictionary import ConicDictionary
from compartmental.analysis.lyapunov.staged.linear import weighted
from compartmental.certificates.records import Descent, Part

_ITERATIONS, _PROJECTIONS, _BITS, _ROUNDING = 80, 3, 100, 1e-15
_NEGLIGIBLE, _LEAST_MARGIN = 1e-16, 1e-7
_NORM = "norm"


class ConicProgram:
    """Its unknowns are t, the terms of V, the pieces, the steps of the means, and the triangles of the forms."""

    def __init__(self, dictionary: ConicDictionary) -> None:
        self.dictionary, view = dictionary, dictionary.view
        columns = list(self._columns())
        self.signed = np.array([signed for _, signed in columns])
        # Every column vanishes with its gradient at the equilibrium, which makes these rows follow from the rest.
        implied = {view.one, *(view.unit(j) for j in view.open if j not in view.absent)}
        rows: dict[Any, int] = {_NORM: 0}
        cells = [
            (rows.setdefault(key, len(rows)), j, c)
            for j, (column, _) in enumerate(columns)
            for key, c in column.items()
            if key not in implied
        ]
        down, across, entries = (np.array(part) for part in zip(*cells, strict=True))
        sizes = np.array([self._size_of(key) for key in rows])
        matrix = sparse.csc_array((entries * sizes[down], (down, across)), shape=(len(rows), len(columns)))
        largest = abs(matrix).max(axis=0).toarray().ravel()
        self.orders = [len(basis) for _, basis in dictionary.forms]
        ends = len(columns) - np.cumsum([0, *(math.comb(order + 1, 2) for order in self.orders[::-1])])[::-1]
        self.triangles = [slice(a, b) for a, b in zip(ends, ends[1:], strict=False)]
        for triangle in self.triangles:
            largest[triangle] = largest[triangle].max()
        self.scales = 1 / np.where(largest > 0, largest, 1)
        self.matrix = sparse.csc_array(matrix * self.scales)
        self.target = np.eye(1, len(rows)).ravel()
        self._unbounded = {m: i for m, i in rows.items() if isinstance(m[0], int) and not view.is_bounded(m)}

    def _size_of(self, key: Any) -> float:
        if key == _NORM:
            return 1.0
        return self.dictionary.view.magnitude(key if isinstance(key[0], int) else key[0].factor)

    def _columns(self) -> Iterator[tuple[dict[Any, float], bool]]:
        """Each with whether its unknown must be nonnegative."""
        dictionary, view = self.dictionary, self.dictionary.view
        yield dictionary.reserve(), False
        for j, slope in dictionary.volterra.items():
            # The weights are scaled so that the flows through the compartments add up to 1.
            if j in dictionary.compartments:
                yield {**slope, _NORM: dictionary.flow(j)}, True
            else:
                yield slope, not view.low[j]
        yield from ((slope, False) for slope in dictionary.quadratic.values())
        yield from ((piece.value, piece.part.kind != "identity") for piece in dictionary.pieces)
        for part, steps in dictionary.means:
            budget.spend("the search for a Lyapunov function")
            multiplier = view.multiplier(part)
            names = [(part, j) for j in range(view.size)]
            for step in steps:
                column: dict[Any, float] = product(multiplier, {step: 1.0, view.one: -1.0})
                yield column | {names[j]: k for j, k in enumerate(step) if k}, True
        for part, basis in dictionary.forms:
            scaled = [product(view.multiplier(part), p) for p in basis]
            for j, right in enumerate(basis):
                for i, left in enumerate(scaled[: j + 1]):
                    yield (
                        {m: c * (1 if i == j else math.sqrt(2)) for m, c in product(left, right).items()},
                        False,
                    )

    def solve(self, ceiling: float = 1e3) -> np.ndarray | None:
        """A solution whose t is positive, and at most the ceiling."""
        import clarabel

        budget.spend("the search for a Lyapunov function")
        rows, count = self.matrix.shape
        identity = sparse.eye_array(count, format="csr")
        signed, entries = identity[np.flatnonzero(self.signed)], identity[self.triangles[0].start :]
        cones = [
            clarabel.ZeroConeT(rows),
            clarabel.NonnegativeConeT(1 + signed.shape[0]),
            *map(clarabel.PSDTriangleConeT, self.orders),
        ]
        settings = clarabel.DefaultSettings()
        # A limit on iterations, unlike one on time, gives the same answer on a busy machine.
        settings.verbose, settings.max_threads, settings.max_iter = False, 1, _ITERATIONS
        settings.direct_solve_method = "qdldl"
        settings.tol_feas, settings.tol_gap_abs, settings.tol_gap_rel = 1e-13, 1e-12, 1e-12
        matrix = sparse.csc_matrix(sparse.vstack([self.matrix, identity[[0]], -signed, -entries]))
        sides = np.r_[self.target, ceiling, np.zeros(signed.shape[0] + entries.shape[0])]
        cost = -np.eye(1, count).ravel()
        answer = clarabel.DefaultSolver(
            sparse.csc_matrix((count, count)), cost, matrix, sides, cones, settings
        ).solve()
        x = np.array(answer.x)
        near = np.isfinite(x).all() and np.abs(self.matrix @ x - self.target).max() < 1e-2 * x[0]
        return x if near and x[0] > _LEAST_MARGIN else None

    def polished(self, x: np.ndarray) -> np.ndarray:
        """Nearer to the equations, by damped Newton steps that move no unknown by much of itself (Dikin, 1967)."""
        target = self.target.copy()
        for _ in range(_PROJECTIONS):
            budget.spend("the rounding of a certificate")
            for monomial, debt in self._debts(x).items():
                target[self._unbounded[monomial]] -= debt * self.dictionary.view.magnitude(monomial)
            residual = target - self.matrix @ x
            # No unknown need move much further than the residual, and that keeps the system well conditioned.
            far = 1e5 * (size := np.linalg.norm(residual) or 1.0)
            freedom = np.where(self.signed, np.clip(x, 0, far), far)
            for order, place in zip(self.orders, self.triangles, strict=True):
                freedom[place] = _packed(_room(_unpacked(x[place], order), far))
            moves = self.matrix * (freedom / size)
            normal = (moves @ moves.T).toarray() + 0.1 * np.eye(len(residual))
            x = x + freedom * (moves.T @ np.linalg.solve(normal, residual / size))
        return x

    def _debts(self, x: np.ndarray) -> dict[Monomial, float]:
        """For each inflow over its compartment, the surplus that it lacks to cover the unbounded monomials' residuals."""
        view, inflows = self.dictionary.view, self.dictionary.inflows
        shortfalls = self.matrix @ x + _ROUNDING * (abs(self.matrix) @ np.abs(x))
        debts = dict.fromkeys(inflows, 0.0)
        for monomial, row in self._unbounded.items():
            shortfall = shortfalls[row] / view.magnitude(monomial)
            multiples = {m: most for m in inflows if (most := view.most(times(monomial, m, -1))) < math.inf}
            if monomial in inflows:
                debts[monomial] += shortfall
            elif multiples and shortfall > 0:
                payer = min(multiples, key=lambda m: multiples[m] / inflows[m][1])
                debts[payer] += shortfall * multiples[payer]
        return {m: 1.5 * debt for m, debt in debts.items() if debt > 0}

    def descent(self, x: np.ndarray) -> Descent:
        """The solution, moved into the cone exactly: forms as sums of squares, and means with whole weights."""
        dictionary, x = self.dictionary, np.where(self.signed & (x < _NEGLIGIBLE), 0, x)
        counts = [1, len(dictionary.volterra), len(dictionary.quadratic), len(dictionary.pieces)]
        ends = np.cumsum([*counts, *(len(steps) for _, steps in dictionary.means)])
        volterra, quadratic, pieces, *means = (slice(a, b) for a, b in pairwise(ends))
        parts: list[Part] = []
        for (part, steps), place in zip(dictionary.means, means, strict=True):
            unit, whole = _balanced(steps, x[place] * self.scales[place])
            x[place] = [unit * whole.get(step, 0) for step in steps] / self.scales[place]
            parts += [replace(part, weight=unit, terms=tuple(whole.items()))] * bool(whole)
        for (part, basis), place in zip(dictionary.forms, self.triangles, strict=True):
            values, vectors = np.linalg.eigh(_unpacked(x[place], len(basis)))
            factor = (vectors * np.sqrt(np.maximum(values, 0)))[:, values > _NEGLIGIBLE]
            x[place] = _packed(factor @ factor.T)
            for shares in factor.T.tolist():
                root = combined(zip(shares, basis, strict=True))
                parts.append(
                    replace(
                        part, kind="square", weight=float(self.scales[place.start]), terms=tuple(root.items())
                    )
                )
        # A larger Volterra weight gives each inflow of its compartment a surplus.
        surpluses = dict.fromkeys(dictionary.volterra, 0.0)
        for monomial, debt in self._debts(x).items():
            j, share = dictionary.inflows[monomial]
            surpluses[j] = max(surpluses[j], debt / share)
        x = x * self.scales
        margin = float(x[0])
        parts += _merged((*weighted(dictionary.pieces, x[pieces]), *dictionary.identities_of_reserve(margin)))
        weights = x[volterra] + [
            margin * dictionary.least_weights.get(j, 0) + surpluses[j] for j in dictionary.volterra
        ]
        return Descent(
            tuple((j, w) for j, w in zip(dictionary.volterra, weights.tolist(), strict=True) if w),
            tuple(
                (*pair, c) for pair, c in zip(dictionary.quadratic, x[quadratic].tolist(), strict=True) if c
            ),
            tuple((j, margin * share) for j, share in dictionary.margins.items()),
            tuple(parts),
        )


def _triangle(order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The places and the scales with which Clarabel packs a symmetric matrix."""
    columns, rows = np.tril_indices(order)
    return rows, columns, np.where(rows == columns, 1, math.sqrt(2))


def _packed(matrix: np.ndarray) -> np.ndarray:
    rows, columns, scales = _triangle(len(matrix))
    return matrix[rows, columns] * scales


def _unpacked(entries: np.ndarray, order: int) -> np.ndarray:
    rows, columns, scales = _triangle(order)
    matrix = np.zeros((order, order))
    matrix[rows, columns] = matrix[columns, rows] = entries / scales
    return matrix


def _merged(parts: tuple[Part, ...]) -> Iterator[Part]:
    """With the identities of each sum as one."""
    identities: dict[int | None, Part] = {}
    for part in parts:
        if part.kind != "identity":
            yield part
        else:
            before = identities.get(part.definition)
            identities[part.definition] = (
                replace(part, terms=(*before.terms, *part.terms)) if before else part
            )
    yield from identities.values()


def _room(form: np.ndarray, far: float) -> np.ndarray:
    """About how far each entry of a form can move, up to `far`, while it stays positive semidefinite."""
    values, vectors = np.linalg.eigh(form)
    diagonal = 1 / (vectors**2 / np.clip(values, 1e-100, far)).sum(axis=1)
    return np.sqrt(np.outer(diagonal, diagonal))


def _balanced(steps: list[Monomial], shares: np.ndarray) -> tuple[float, dict[Monomial, int]]:
    """A unit and whole multiples of it with which the steps cancel exactly. The heaviest take up the rounding."""
    order = [k for k in np.argsort(-shares, kind="stable").tolist() if shares[k] > 0]
    while order:
        unit = 2.0 ** (math.frexp(shares[order[0]])[1] - _BITS)
        counts = [int(shares[k] / unit) for k in order]
        echelon, divisor, rank = flint.fmpz_mat([steps[k] for k in order]).transpose().rref()
        whole = [count * abs(int(divisor)) for count in counts]
        for row in ([*map(int, row)] for row in echelon.tolist()[:rank]):
            pivot = next(place for place, entry in enumerate(row) if entry)
            others = sum(
                entry * count for entry, count in zip(row[pivot + 1 :], counts[pivot + 1 :], strict=True)
            )
            whole[pivot] = -others if divisor > 0 else others
        if min(whole) > 0:
            return unit / abs(int(divisor)), {steps[k]: count for k, count in zip(order, whole, strict=True)}
        order = [k for k, count in zip(order, whole, strict=True) if count > 0]
    return 0.0, {}
