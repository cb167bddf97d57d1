"""The weighted digraph of equilibrium fluxes and Kirchhoff's weights (Shuai and van den Driessche, 2013)."""

from collections.abc import Mapping

import numpy as np
import sympy as sp

from compartmental.algebra import budget, rational
from compartmental.algebra.terms import Terms
from compartmental.analysis.lyapunov.records import Arc, Digraph
from compartmental.analysis.lyapunov.setting import Setting
from compartmental.certificates.records import require
from compartmental.system import Formulas

_MOST_CYCLES = 12


def flux_matrix(setting: Setting, terms: Mapping[sp.Symbol, Terms]) -> sp.Matrix:
    """A loss by contact is driven by the other party; a gain, by the compartment that loses it."""
    losses = {x: {s for s, c in row.items() if setting.domain.sign(c) == -1} for x, row in terms.items()}
    drivers = {s: [x for x in terms if s.has(x)] for row in terms.values() for s in row}
    exposed = {x for x in terms if x not in setting.infected and any(len(drivers[s]) > 1 for s in losses[x])}
    vertices = list(terms)
    flux = sp.zeros(len(vertices))
    for i, (x, row) in enumerate(terms.items()):
        for shape, coefficient in row.items():
            tails = [y for y in drivers[shape] if y != x]
            if shape in losses[x]:
                coefficient = -coefficient
            elif shape in exposed:
                continue
            else:
                tails = [y for y in tails if shape in losses[y]] or tails
            if tails:
                flux[i, vertices.index(tails[0])] += coefficient * shape.xreplace(setting.stars)
    require(len(flux.strongly_connected_components()) == 1, "the digraph of fluxes is not strongly connected")
    return flux


def cofactors_at(flux: sp.Matrix, at: Formulas) -> list[sp.Float]:
    """The diagonal cofactors of the Laplacian at these numbers, over the largest."""
    matrix = np.array(flux.xreplace(at), dtype=float)
    laplacian = np.diag(matrix.sum(axis=1)) - matrix
    logs = np.array(
        [np.linalg.slogdet(np.delete(np.delete(laplacian, i, 0), i, 1))[1] for i in range(len(matrix))]
    )
    return [sp.Float(c) for c in np.exp(logs - logs.max())]


def digraph(names: tuple[str, ...], flux: sp.Matrix, cofactors: tuple[sp.Expr, ...] = ()) -> Digraph:
    """The cofactors are worked out unless names are given for them."""
    laplacian = sp.diag(*(sum(row) for row in flux.tolist())) - flux
    arcs = tuple(Arc(names[j], names[i], w) for (i, j), w in sorted(flux.todok().items()))
    minors = (laplacian.minor_submatrix(i, i) for i in range(len(names)))
    cofactors = cofactors or tuple(rational.det(m) if m.rows else sp.S.One for m in minors)
    return Digraph(names, arcs, _cycles(names, arcs), laplacian, cofactors)


def _cycles(names: tuple[str, ...], arcs: tuple[Arc, ...]) -> tuple[tuple[str, ...], ...]:
    found: list[tuple[str, ...]] = []
    paths: list[tuple[str, ...]] = [(name,) for name in names]
    while paths and len(found) < _MOST_CYCLES:
        budget.spend("the listing of cycles")
        steps = [(path, arc.head) for path in paths for arc in arcs if arc.tail == path[-1]]
        found += [path for path, head in steps if head == path[0]]
        paths = [(*p, h) for p, h in steps if h not in p and names.index(h) > names.index(p[0])]
    return tuple(found[:_MOST_CYCLES])
