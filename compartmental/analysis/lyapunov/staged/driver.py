"""The stages in their order: a compact box first, then each block of equations after those that drive it."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from sympy.utilities.iterables import strongly_connected_components

from compartmental.algebra import budget
from compartmental.analysis.equilibria import Equilibrium
from compartmental.analysis.lyapunov.setting import Hopeless, Proved, Setting, populations
from compartmental.analysis.lyapunov.staged.bounds import BoundSearch
from compartmental.analysis.lyapunov.staged.conic import ConicProgram
from compartmental.analysis.lyapunov.staged.decay import extinction, linear_stage
from compartmental.analysis.lyapunov.staged.dictionary import ConicDictionary
from compartmental.analysis.lyapunov.staged.first_bounds import ceilings, floors
from compartmental.analysis.lyapunov.staged.opening import at_the_values
from compartmental.analysis.lyapunov.staged.view import View
from compartmental.certificates.checker import require_in_scope
from compartmental.certificates.records import Bound, Descent, Rejected, require
from compartmental.certificates.staged import Stages

_MOST_COMPARTMENTS, _MOST_UNKNOWNS, _MOST_ROUNDS = 20, 12_000, 12
_WORTH_A_ROUND = 0.03
"""The share by which some side of the box must have moved for another round of bounds to be tried."""


def staged_proof(setting: Setting, target: Equilibrium) -> Proved:
    """Raises `Rejected` with what stood in the way. The checker takes each step as it is found."""
    system = setting.system
    budget.admit("the model is", len(system.states), _MOST_COMPARTMENTS)
    theorem, opening = at_the_values(setting, target)
    assert opening.stages is not None
    search = _Search(opening.stages)
    groups = [*populations(system), *system.states]
    search.run([[j for j, x in enumerate(system.states) if group.has(x)] for group in dict.fromkeys(groups)])
    proved = Proved(replace(theorem, steps=tuple(search.steps)), opening)
    require_in_scope(system, proved.theorem, proved.finding)
    return proved


class _Search:
    def __init__(self, stages: Stages) -> None:
        self.stages, self.steps = stages, list[Bound | Descent]()
        self.view, self.bounds = View(stages), BoundSearch()

    def run(self, groups: Sequence[Collection[int]]) -> None:
        self._make_compact(groups)
        while any(j < self.view.variables.count for j in self.view.open):
            if not (self._take(extinction(self.view)) or self._take(linear_stage(self.view))):
                self._settle(_leading_block(self.view))

    def _take(self, step: Bound | Descent | None) -> bool:
        if step is None:
            return False
        try:
            self.stages.take(step)
        except Rejected:
            return False
        self.steps.append(step)
        if isinstance(step, Descent):
            self.view = View(self.stages)
        return True

    def _narrow(self, block: Collection[int]) -> float:
        """One round of bounds. Gives the largest share by which a side of the box has moved."""
        before = self.view
        for bound in self.bounds.proposals(before, block):
            self._take(bound)
        self.view = after = View(self.stages)
        tops = (1 - after.high[j] / before.high[j] for j in block if after.high[j] < math.inf)
        return max([0.0, *tops, *(1 - before.low[j] / after.low[j] for j in block if after.low[j])])

    def _make_compact(self, groups: Sequence[Collection[int]]) -> None:
        for _ in range(len(groups) + _MOST_ROUNDS):
            if (view := self.view).is_compact:
                return
            unbounded = [j for j in view.open if view.high[j] == math.inf]
            if any(map(self._take, ceilings(view, groups) if unbounded else floors(view))):
                self.view = View(self.stages)
            # A smaller box for the bounded variables may tame the others.
            elif self._narrow([j for j in view.open if j not in unbounded]) < _WORTH_A_ROUND:
                break
        if unbounded:
            raise Rejected(f"{view.variables.bases[unbounded[0]]} was not shown to stay bounded")
        require(self.view.is_compact, "a denominator was not shown to stay away from 0")

    def _settle(self, block: Sequence[int]) -> None:
        """Try ever larger programs on an ever smaller box, until a step is accepted."""
        shrinking = True
        for rounds, level in ((1, 0), (2, 0), (0, 1), (_MOST_ROUNDS, 0), (0, 2), (0, 3)):
            moved = not rounds
            for _ in range(rounds * shrinking):
                shrinking, moved = self._narrow(block) > _WORTH_A_ROUND, True
                if self._take(extinction(self.view)):
                    return
                if not shrinking:
                    break
            if moved and any(map(self._take, _descents(self.view, block, level))):
                return
        names = ", ".join(str(self.view.variables.bases[j]) for j in block if j < self.view.variables.count)
        raise Hopeless(
            f"no sum of Volterra and quadratic terms in {names} was shown to fall where solutions end"
        )


def _leading_block(view: View) -> list[int]:
    """Variables that depend on one another and on no others, with the totals of them."""
    arcs = [(j, i) for j in view.open for i in sorted(view.used_by(j))]
    block = strongly_connected_components((view.open, arcs))[0]
    totals = (n for n in view.open if n in view.identities and view.low[n] and view.used_by(n) <= {n, *block})
    return sorted({*block, *totals})


def _descents(view: View, block: Sequence[int], level: int) -> Iterator[Descent]:
    """The best solution lies on the cone's edge. One with less margin lies inside, and is found more accurately."""
    dictionary = ConicDictionary(view, block, level)
    if dictionary.unknowns > budget.allowance(_MOST_UNKNOWNS):
        return
    program = ConicProgram(dictionary)
    if (best := program.solve()) is not None:
        yield program.descent(best)
        if (inner := program.solve(best[0] / 2)) is not None:
            yield program.descent(program.polished(inner))
