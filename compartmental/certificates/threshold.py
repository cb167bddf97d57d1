"""The disease-free face: the solutions in it, and the infected equations to first order."""

from collections.abc import Collection

import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from compartmental.algebra import rational
from compartmental.algebra.calculus import derivative
from compartmental.algebra.domain import Domain
from compartmental.certificates.records import DiseaseFree, Rejected, require
from compartmental.certificates.reduction import Reduction
from compartmental.system import Formulas


def is_metzler(domain: Domain, matrix: sp.Matrix) -> bool:
    return all(domain.nonnegative(entry) for (i, j), entry in matrix.todok().items() if i != j)


def decays(domain: Domain, matrix: sp.Matrix) -> bool:
    """Whether the matrix is Hurwitz, with irreducible blocks that are Metzler."""
    blocks = [matrix.extract(b, b) for b in matrix.strongly_connected_components()] if matrix.rows else []
    return all(
        is_metzler(domain, block)
        and all(domain.sign(rational.det(-block[:k, :k])) == 1 for k in range(1, block.rows + 1))
        for block in blocks
    )


def is_irreducible(domain: Domain, matrix: sp.Matrix) -> bool:
    arcs = sp.Matrix(*matrix.shape, lambda i, j: int(i != j and domain.sign(matrix[i, j]) == 1))
    return len(arcs.strongly_connected_components()) == 1


def growth(domain: Domain, matrix: sp.Matrix) -> int | None:
    """The sign of the leading eigenvalue of a Metzler matrix of numbers, from the minors of its negative."""
    minors = [domain.sign(rational.det(-matrix[:k, :k])) for k in range(1, matrix.rows + 1)]
    if -1 in minors:
        return 1
    return -minors[-1] if minors[-1] is not None and set(minors[:-1]) <= {1} else None


def linearised(reduction: Reduction, field: Formulas, free: DiseaseFree, living: Formulas) -> sp.Matrix:
    """F - V, once the face without infection is shown to be invariant, with `free` attracting all of it."""
    matrix = first_order(reduction, field, free, living)
    healthy = dict.fromkeys(free.infected, sp.S.Zero)
    require_linear(
        reduction, {u: f.xreplace(healthy) for u, f in field.items() if u not in healthy}, field, free
    )
    return matrix


def first_order(reduction: Reduction, field: Formulas, free: DiseaseFree, living: Formulas) -> sp.Matrix:
    """F - V, once `free` is shown to be an equilibrium in an invariant face, and the rates to be smooth."""
    domain, infected, state = reduction.domain, free.infected, free.state
    healthy = dict.fromkeys(infected, sp.S.Zero)
    require(infected and len(healthy) == len(infected) and healthy.keys() <= field.keys(), "no infected set")
    require(set(state) == set(domain.field), "the disease-free state does not list the compartments")
    require(
        all(domain.is_constant(v) and domain.nonnegative(v) for v in state.values()), "it may be negative"
    )
    require(all(state[x] == 0 for x in infected), "the disease-free state has infection")
    smooth = all(domain.smooth(f.xreplace(living), domain.field) for f in reduction.whole.values())
    require(smooth and all(domain.sign(n.xreplace(state)) for n in living), "a rate is not smooth at 0")
    levels = [form.xreplace(state) - reduction.limits.get(n, n) for n, form in reduction.totals.items()]
    resting = [*levels, *(f.xreplace(state) for f in reduction.whole.values())]
    require(
        all(map(domain.vanishes, resting)), "the disease-free state could not be confirmed as an equilibrium"
    )
    require(all(domain.vanishes(field[x].xreplace(healthy)) for x in infected), "infection arises from none")
    rows = [[rational.factor(derivative(field[x], y).xreplace(state)) for y in infected] for x in infected]
    require(is_metzler(domain, sp.Matrix(rows)), "one infected class was not shown to feed the others")
    return sp.Matrix(rows)


def require_linear(reduction: Reduction, rest: Formulas, field: Formulas, free: DiseaseFree) -> None:
    """These equations are a stable linear system on their class, where all other compartments of the field are 0."""
    domain, empty = reduction.domain, dict.fromkeys(field.keys() - rest.keys(), sp.S.Zero)
    totals = {
        n: form.xreplace(empty)
        for n, form in reduction.totals.items()
        if n not in reduction.limits and reduction.members(form) <= field.keys()
    }
    for solved in ({}, reduction.eliminated(totals, sorted(rest, key=lambda u: free.state[u] == 0))):
        kept = [u for u in rest if u not in solved]
        matrix = sp.Matrix(
            [[rational.cancel(derivative(rest[u].xreplace(solved), v)) for v in kept] for u in kept]
        )
        if domain.is_constant(matrix) and decays(domain, matrix):
            return
    require(False, "the model without infection was not shown to be a stable linear system")


def dying_out(reduction: Reduction, field: Formulas, classes: Collection[sp.Symbol]) -> Formulas:
    """The field without these classes, once they are shown to fall to 0 from every bounded state.

    Block by block, each obeys x' <= A x + (terms in classes that have died out), with A a stable Metzler matrix.
    """
    domain = reduction.domain
    for _ in classes:
        terms = {x: reduction.terms(field[x]) for x in field if x in classes}
        gains = {
            x: {s: c for s, c in row.items() if s == x or domain.sign(c * s) != -1}
            for x, row in terms.items()
        }
        arcs = [(x, y) for x, row in gains.items() for y in terms if any(shape.has(y) for shape in row)]
        for block in strongly_connected_components((list(terms), arcs))[:1]:
            matrix = sp.Matrix([[gains[x].get(y, sp.S.Zero) for y in block] for x in block])
            linear = all(gains[x].keys() <= set(block) for x in block)
            require(linear and decays(domain, matrix), f"{block[0]} was not shown to die out by itself")
            field = {
                u: f.xreplace(dict.fromkeys(block, sp.S.Zero)) for u, f in field.items() if u not in block
            }
    return field


def require_convergent_face(reduction: Reduction, free: DiseaseFree, host: sp.Symbol | None = None) -> None:
    """Without infection every solution tends to `free`, or else has no `host`. The rates must be smooth.

    The face is a stable linear system. Or else the classes that are empty at `free` die out, and each of the others
    is in such a system or has an equation of its own, x' = x h(x), with h falling.
    """
    domain, whole = reduction.domain, reduction.whole
    face = {
        u: f.xreplace(dict.fromkeys(free.infected, sp.S.Zero))
        for u, f in whole.items()
        if u not in free.infected
    }
    try:
        require(host is None, "a host that grows logistically is not linear")
        require_linear(reduction, face, whole, free)
        return
    except Rejected:
        face = dying_out(reduction, face, [u for u in face if free.state[u] == 0])
    alone = [u for u, f in face.items() if reduction.members(f) == {u} and derivative(f, u).has(u)]
    for u in alone:
        falling = (
            domain.sign(rational.cancel(derivative(face[u] / u, u))) == -1 and domain.sign(free.state[u]) == 1
        )
        fed = domain.sign(face[u].xreplace({u: sp.S.Zero})) == (0 if u == host else 1)
        held = any(form.has(u) for form in reduction.totals.values())
        require(falling and fed and not held, f"without infection, {u} was not shown to tend to its level")
    require(host is None or host in alone, "the host does not grow logistically")
    require(
        not any(f.has(*alone) for u, f in face.items() if u not in alone), "a crowded class drives another"
    )
    require_linear(reduction, {u: f for u, f in face.items() if u not in alone}, whole, free)
