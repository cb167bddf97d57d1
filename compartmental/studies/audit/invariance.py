"""Claims that a region is invariant. It is the nonnegative states that meet some relations."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, islice

import sympy as sp
from sympy.core.relational import Relational

from compartmental.algebra import rational
from compartmental.algebra.calculus import when_empty
from compartmental.algebra.domain import Domain
from compartmental.analysis.structure.positivity import may_slip_past_zero, unsafe_corners
from compartmental.analysis.structure.region import region
from compartmental.language.claims import Relation
from compartmental.studies.audit.context import ClaimContext
from compartmental.studies.audit.records import Counterexample, Judgement, undecided
from compartmental.studies.audit.relations import decide, holds, proved, together
from compartmental.studies.audit.samples import Case
from compartmental.system import TIME


def judge_invariance(
    context: ClaimContext, relations: Sequence[Relation], conditions: Sequence[Relation]
) -> Judgement:
    """No solution may cross a side of the region, nor one of the orthant."""
    if context.system.events:
        raise undecided("events can move the state at a stroke")
    sides = [
        _oriented(context, Relation(r.sign, context.scalar(r.left), context.scalar(r.right)))
        for r in relations
    ]
    sides = [part for side in sides for part in _by_members(context, side)]
    found = [_judge_side(context, side, [s for s in sides if s is not side], conditions) for side in sides]
    return together([*found, *_judge_orthant(context, sides, conditions)])


def _oriented(context: ClaimContext, side: Relation) -> Relation:
    """The side as a gap against 0. A gap that is not 0, and has one sign inside the orthant, has that sign."""
    gap, sign = side.left - side.right, side.sign
    if sign == "!=":
        sign = {1: ">", -1: "<"}.get(Domain(context.symbols).sign(gap) or 0, sign)
    return Relation(sign.replace("<", ">"), -gap if "<" in sign else gap, sp.S.Zero)


def _by_members(context: ClaimContext, side: Relation) -> list[Relation]:
    """A sum of compartments is 0 just where each of them is."""
    weights = side.left.as_coefficients_dict()
    if (
        side.sign == "="
        and weights.keys() <= context.field.keys()
        and len({w > 0 for w in weights.values()}) == 1
    ):
        return [replace(side, left=x) for x in weights]
    return [side]


def _judge_side(
    context: ClaimContext, side: Relation, others: Sequence[Relation], conditions: Sequence[Relation]
) -> Judgement:
    gap = side.left
    if sp.Tuple(*gap.atoms(Relational)).has(TIME, *context.field):
        return Judgement("undecided", "its edge jumps, and may jump past a solution")
    pull, edge = context.finished(context.rate(gap)), context.finished(gap)
    # A level that no solution leaves is one that none reaches, where solutions are unique; and only such a level.
    both_ways = side.sign in ("=", "!=")
    inward = Relation("=" if both_ways else ">=", pull, sp.S.Zero)
    weak = [gap] if gap in context.field else context.field
    if side.sign != ">=" and not all(Domain(context.symbols).smooth(f, weak) for f in context.field.values()):
        return Judgement("undecided", "a rate is not smooth, so a solution may reach the edge or leave it")
    if gap in context.field:
        return _judge_face(context, gap, inward.sign, others, conditions)
    if _holds_a_face(context, gap):
        return Judgement("undecided", "its edge holds a face of the orthant, where the proofs do not reach")
    others = [replace(other, left=context.finished(other.left)) for other in others]
    if proved(context, inward, [*conditions, Relation("=" if both_ways else "<=", edge, sp.S.Zero)]):
        return holds(context)
    on_edge = decide(
        context, inward, [*conditions, Relation("=", edge, sp.S.Zero), *others], "the inward rate on the edge"
    )
    if on_edge.verdict == "refuted" and _lies_on_a_switch(context, gap, on_edge.witness):
        return Judgement("undecided", "a formula changes on its edge, where solutions may slide")
    return _if_regular(context, on_edge, [side])


def _lies_on_a_switch(context: ClaimContext, gap: sp.Expr, witness: Counterexample | None) -> bool:
    """At a corner of the edge or a jump of a rate, the rate on one side does not show that solutions leave."""
    switches = [c.lhs - c.rhs for c in sp.Tuple(gap, *context.field.values()).atoms(Relational)]
    switches += [part.args[0] for part in gap.atoms(sp.Abs)]
    switches += [a - b for part in gap.atoms(sp.Min, sp.Max) for a, b in combinations(part.args, 2)]
    given = {**witness.parameters, **witness.state} if witness else {}
    values = {**context.system.values, **{sp.Symbol(name): value for name, value in given.items()}}
    for switch in switches:
        terms = [sp.S(term.xreplace(values)) for term in sp.Add.make_args(context.finished(switch))]
        if not all(term.is_number for term in terms) or abs(sum(terms)) <= 1e-9 * sum(map(abs, terms)):
            return True
    return False


def _is_flat(context: ClaimContext, gap: sp.Expr) -> bool:
    return bool(gap.is_polynomial(*context.field) and sp.Poly(gap, *context.field).total_degree() <= 1)


def _holds_a_face(context: ClaimContext, gap: sp.Expr) -> bool:
    """Whether a curved edge, such as S*I = 0, is 0 wherever some compartments are."""
    members = [x for x in context.field if gap.has(x)]
    faces = (
        dict.fromkeys(some, sp.S.Zero)
        for size in range(1, len(members))
        for some in combinations(members, size)
    )
    return not _is_flat(context, gap) and any(
        rational.is_zero(sp.S(gap.xreplace(face))) for face in islice(faces, 300)
    )


def _if_regular(context: ClaimContext, found: Judgement, sides: Sequence[Relation]) -> Judgement:
    """Nagumo's condition on the region's own edge is enough only for flat sides, and where solutions are unique."""
    unique = all(f.is_polynomial(*context.field) for f in context.field.values())
    if found.verdict == "holds" and not (unique and all(_is_flat(context, side.left) for side in sides)):
        return Judgement("undecided", "no solution crosses its edge, but one may slide off it")
    return found


def _judge_face(
    context: ClaimContext, x: sp.Symbol, sign: str, sides: Sequence[Relation], conditions: Sequence[Relation]
) -> Judgement:
    """Where the compartment is empty: on the whole of that face, or else on the part that the region has."""
    inward = Relation(sign, context.finished(when_empty(context.field[x], x)), sp.S.Zero)
    if proved(context, inward, conditions):
        return holds(context)
    within = [replace(side, left=context.finished(side.left.xreplace({x: sp.S.Zero}))) for side in sides]
    if any(side.left.is_number and Case(context, context.system, {}).truth(side) is False for side in within):
        return holds(context)
    within = [side for side in within if not side.left.is_number]
    found = decide(context, inward, [*conditions, *within], f"d{x}/dt at {x} = 0")
    return _if_regular(context, found, sides) if within else found


def _judge_orthant(
    context: ClaimContext, sides: Sequence[Relation], conditions: Sequence[Relation]
) -> list[Judgement]:
    known = region(context.general)
    if known.positive and (context.at_values or not known.at_values):
        return []
    found = [_judge_face(context, x, ">=", sides, conditions) for x in context.field]
    if unsafe_corners(context.general, context.system.values if context.at_values else {}):
        found.append(Judgement("undecided", "a solution may reach a state at which a rate is 0/0"))
    if any(may_slip_past_zero(context.system, x, slope) for x, slope in context.field.items()):
        found.append(Judgement("undecided", "solutions are not unique where a compartment is empty"))
    return found
