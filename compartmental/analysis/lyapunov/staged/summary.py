"""A proof in stages as a reader needs it: each function, and the box on which it falls."""

import sympy as sp

from compartmental.analysis.lyapunov.records import Stage, StagedProof
from compartmental.analysis.lyapunov.setting import Proved
from compartmental.certificates.records import Bound, Descent, Staged
from compartmental.certificates.staged import Stages


def summary(proved: Proved) -> StagedProof:
    theorem, stages = proved.theorem, proved.finding.stages
    assert isinstance(theorem, Staged) and stages is not None
    descents = [step for step in theorem.steps if isinstance(step, Descent)]
    return StagedProof(
        tuple(_stage(stages, step, *box) for step, box in zip(descents, stages.boxes, strict=True)),
        sum(isinstance(step, Bound) for step in theorem.steps),
    )


def _stage(stages: Stages, step: Descent, low: list[float], high: list[float]) -> Stage:
    bases, absent = stages.variables.bases, stages.ratios.absent
    units = [float(unit) for unit in stages.ratios.units]
    ratios = [base / sp.Float(unit, 17) for base, unit in zip(bases, units, strict=True)]
    deviations = [bases[j] if j in absent else ratio - 1 for j, ratio in enumerate(ratios)]
    terms = [w * (deviations[j] - (0 if j in absent else sp.log(ratios[j]))) for j, w in step.weights]
    terms += [c * deviations[i] * deviations[j] for i, j, c in step.quadratic]
    used = {j for j, _ in step.margins}.union(j for part in step.parts for j in (*part.highs, *part.lows))
    return Stage(
        settled=tuple(bases[j].name for j, _ in step.margins if j < stages.variables.count),
        function=sp.Add(*terms),
        box={bases[j]: (low[j] * units[j], high[j] * units[j]) for j in sorted(used)},
        parts=len(step.parts),
        weights={bases[j]: w for j, w in step.weights},
        form=tuple((bases[j], bases[i], c) for i, j, c in step.quadratic),
    )
