"""The audit of a model's claims. A claim holds only by an exact proof, and is refuted only by a witness."""

from dataclasses import replace

from compartmental.algebra import budget
from compartmental.algebra.signs import with_shares
from compartmental.analysis.lyapunov.candidate import STAR
from compartmental.certificates.records import Rejected
from compartmental.diagnostics import ModelError, SolverError
from compartmental.language.claims import Claim, read_claims, result
from compartmental.numerics.batches import Progress
from compartmental.studies.audit.dynamics import Dynamics, judge_function
from compartmental.studies.audit.meaning import Meaning
from compartmental.studies.audit.records import Audit, Judgement, Settled
from compartmental.studies.audit.relations import judge_equilibrium, judge_invariance, judge_relations
from compartmental.studies.audit.reproduction import judge_r0
from compartmental.system import System


def audit(system: System, progress: Progress | None = None) -> Audit:
    claims, found = read_claims(system), list[Judgement]()
    for claim in claims:
        try:
            with budget.step(3):
                judgement = _judged(system, claim)
        except Settled as settled:
            judgement = settled.judgement
        except (ModelError, SolverError) as error:
            judgement = Judgement("undecided", error.reason)
        except (budget.OutOfBudget, Rejected, ZeroDivisionError) as error:
            judgement = Judgement("undecided", str(error))
        found.append(replace(judgement, label=claim.label, claim=claim.text, line=claim.line))
        if progress:
            progress(len(found), len(claims))
    return Audit(tuple(found), with_shares(system.uncontrolled)[1] if claims else ())


def _judged(system: System, claim: Claim) -> Judgement:
    meaning = Meaning(system, claim)
    conditions = [scalar for c in claim.conditions for _, scalar in meaning.scalars(c)]
    if claim.kind == "relations":
        first = claim.relations[0]
        if (
            len(claim.relations) == 1
            and first.sign == "="
            and first.left == result("R0")
            and not claim.only_then
        ):
            return judge_r0(meaning, first, conditions)
        if len(claim.relations) == 1 and first.sign == ">" and first.right == 0 and first.left.func == STAR:
            if meaning.scalar(first.left) in meaning.stars.values() and (conditions or claim.settings):
                return Dynamics(meaning, replace(claim, kind="exists", subject="endemic"), conditions).judge()
        return judge_relations(meaning, claim.relations, conditions, claim.only_then)
    if claim.kind == "lyapunov":
        return judge_function(meaning, claim.subject, conditions)
    if claim.kind == "invariant":
        return judge_invariance(meaning, claim.relations, conditions)
    if claim.kind == "equilibrium" and not isinstance(claim.subject, str):
        return judge_equilibrium(meaning, claim.subject, conditions)
    return Dynamics(
        meaning, replace(claim, kind=claim.kind.replace("equilibrium", "exists")), conditions
    ).judge()
