"""The two stages that need no conic program: infection that dies out, and equations that are linear."""

import numpy as np
from scipy import sparse
from scipy.linalg import solve_continuous_lyapunov

from compartmental.analysis.lyapunov.staged.linear import (
    LinearProgram,
    MonomialTable,
    relaxations,
    solved_together,
    weighted,
)
from compartmental.analysis.lyapunov.staged.view import View
from compartmental.certificates.records import Descent

_SLOWEST = 1e-6
"""The rate of decay that is asked for, as a share of the slowest rate of the equations."""


def extinction(view: View) -> Descent | None:
    """A sum of compartments that falls exponentially on the box, with as many members as it can have."""
    if not (count := len(view.absent)):
        return None
    sizes = np.array([view.reach(j) for j in view.absent])
    rates = [view.rates[j] for j in view.absent]
    pieces = [
        p
        for p in relaxations(view, (m for rate in rates for m in rate))
        if all(map(view.holds_absent, p.value))
    ]
    table = MonomialTable(
        view, [*rates, *({view.unit(j): 1.0} for j in view.absent), *(p.value for p in pieces)]
    )
    slopes, values, parts = np.split(table.matrix, [count, 2 * count], axis=1)
    linear = [abs(c) for j in view.absent for m, c in view.rates[j].items() if m == view.unit(j)]
    decay = _SLOWEST * min(linear, default=1.0)
    scales = np.abs(parts).max(axis=0, initial=0)
    # Each weight is a part up to 1, which is rewarded, and a remainder.
    pulls = -(slopes + decay * values) / sizes
    free = np.array([piece.part.kind == "identity" for piece in pieces], dtype=bool)
    program = LinearProgram(
        np.r_[-np.ones(count), np.full(count, 1e-9), np.zeros(len(pieces))],
        sparse.csr_array(np.c_[pulls, pulls, -parts / scales] * (_SLOWEST / decay) * 1e3),
        np.zeros(len(table.rows)),
        np.r_[np.zeros(2 * count), np.where(free, -np.inf, 0)],
        np.r_[np.ones(count), np.full(count + len(pieces), np.inf)],
    )
    if (x := solved_together([program])[0]) is not None:
        weights = {
            j: float(w / size)
            for j, w, size in zip(view.absent, x[:count] + x[count : 2 * count], sizes, strict=True)
            if w > 1e-7
        }
        if weights:
            top = max(weights.values())
            margins = tuple((j, decay * w / top) for j, w in weights.items())
            used = weighted(pieces, x[2 * count :] / scales / top)
            return Descent(tuple((j, w / top) for j, w in weights.items()), (), margins, used)
    return None


def linear_stage(view: View) -> Descent | None:
    """For the compartments that obey a closed linear system u' = A u: the form u'P u with A'P + P A = -I."""
    block = [
        j
        for j in view.open
        if j < view.variables.count
        and j not in view.absent
        and all(min(m) >= 0 and sum(m) <= 1 for m in view.rates[j])
    ]
    while outside := [j for j in block if not view.used_by(j) <= set(block)]:
        block.remove(outside[0])
    matrix = np.array([[view.rates[i].get(view.unit(j), 0.0) for j in block] for i in block])
    if not block or np.linalg.eigvals(matrix).real.max() > -1e-12 * np.abs(matrix).max():
        return None
    form = solve_continuous_lyapunov(matrix.T, -np.eye(len(block)))
    quadratic = (
        (i, j, float(form[a, b] + form[b, a]) / (1 + (a == b)))
        for a, i in enumerate(block)
        for b, j in enumerate(block[: a + 1])
    )
    return Descent((), tuple(term for term in quadratic if term[2]), tuple((j, 1.0) for j in block), ())
