"""The control problem in discrete time, with exact first and second derivatives.

The controls are constant on each interval of a mesh, and a step is one of the classical Runge-Kutta method. A point
z holds the compartments, the integrals of the cost and of the budgets, and then the controls. Arrays have a row for
each node; the last node has controls too, which move nothing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from compartmental.numerics.compile.derivatives import Derivatives, differentiate
from compartmental.numerics.compile.lowering import Slots
from compartmental.numerics.compile.program import Program
from compartmental.studies.control.passes import with_integrals
from compartmental.studies.control.problem import ControlProblem

_HALF_STEP = sp.Symbol("half the step")
_TIMES, _WEIGHTS = (1e-9, 0.5, 0.5, 1 - 1e-9), (1 / 6, 1 / 3, 1 / 3, 1 / 6)
_ADVANCES = (0.5, 0.5, 1.0)


class SmoothFunctions:
    """Functions of time, a point and the step, with their Jacobian and the Hessian of a weighted sum."""

    def __init__(self, problem: ControlProblem, formulas: Sequence[sp.Expr]) -> None:
        extended = with_integrals(problem.system)
        weights = [sp.Symbol(f"weight {k}") for k in range(len(formulas))]
        slots = Slots(extended, varying=(*problem.controls, _HALF_STEP, *weights))
        inputs = [("state", i) for i in range(len(extended.states) + len(problem.controls))]
        weighted = Program.of(slots, [sp.Add(*(w * f for w, f in zip(weights, formulas, strict=True)))])
        gradient = differentiate(weighted, inputs)
        self._problem, self._size, self._count = problem, len(inputs), len(formulas)
        self._program = Program.of(slots, formulas)
        self._first, self._second = (
            differentiate(self._program, inputs),
            differentiate(gradient.entries, inputs),
        )
        self._second_rows = np.array(gradient.columns, dtype=int)[np.array(self._second.rows, dtype=int)]

    def _table(self, program: Program, t: np.ndarray, *columns: np.ndarray) -> np.ndarray:
        if not program.outputs:
            return np.zeros((len(t), 0))
        return program.table(t, np.column_stack(columns).T, self._problem.values, self._problem.data).T

    def _matrices(self, found: Derivatives, rows: np.ndarray, height: int, *where: np.ndarray) -> np.ndarray:
        matrices = np.zeros((len(where[0]), height, self._size))
        matrices[:, rows, np.array(found.columns, dtype=int)] = self._table(found.entries, *where)
        return matrices

    def at(self, t: np.ndarray, z: np.ndarray, h: np.ndarray) -> np.ndarray:
        return self._table(self._program, t, z, h / 2)

    def jacobian(self, t: np.ndarray, z: np.ndarray, h: np.ndarray) -> np.ndarray:
        return self._matrices(self._first, np.array(self._first.rows, dtype=int), self._count, t, z, h / 2)

    def hessian(self, t: np.ndarray, z: np.ndarray, h: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self._matrices(self._second, self._second_rows, self._size, t, z, h / 2, weights)


class RungeKuttaStage(NamedTuple):
    t: np.ndarray
    z: np.ndarray
    of_start: np.ndarray
    """The derivative of the stage's point in that at the start of its step."""
    jacobian: np.ndarray


class Transcription:
    """`conditions` are the limits and then the budgets, each at most 0, and last the whole cost at the horizon."""

    def __init__(self, problem: ControlProblem) -> None:
        goal, extended = problem.system.objective, with_integrals(problem.system)
        assert goal is not None
        self.problem, self.states = problem, len(extended.states)
        slopes = extended.balance(flow.rate for flow in extended.flows)
        self._field = SmoothFunctions(problem, [*slopes, *[sp.S.Zero] * len(problem.controls)])
        # A limit that holds a control is kept at the middle of each interval, for an error of second order.
        halfway = {x: x + _HALF_STEP * slope for x, slope in zip(extended.states, slopes, strict=True)}
        gaps = [extended.expand(low - high) for low, high in goal.limits]
        self.on_state = np.array([not gap.has(*problem.controls) for gap in gaps], dtype=bool)
        gaps = [gap if pure else gap.xreplace(halfway) for gap, pure in zip(gaps, self.on_state, strict=True)]
        cost, *spent = extended.states[len(problem.start) :]
        overspent = [total - limit for total, (_, limit) in zip(spent, goal.budgets, strict=True)]
        terminal = extended.expand(goal.terminal).xreplace(
            {u: problem.system.values[u] for u in problem.controls}
        )
        self.conditions = SmoothFunctions(problem, [*gaps, *overspent, cost + terminal])
        self.sides = SmoothFunctions(problem, [side for pair in goal.limits for side in pair])

    def stages(self, mesh: np.ndarray, z: np.ndarray) -> tuple[list[RungeKuttaStage], np.ndarray]:
        """The stages of each step, and the derivative of the point after it in the point before."""
        h, start, identity = np.diff(mesh), z[:-1], np.eye(z.shape[1])
        point, of_start = start, np.broadcast_to(identity, (len(h), *identity.shape))
        stages, whole = [], of_start
        for time, weight, advance in zip(_TIMES, _WEIGHTS, (*_ADVANCES, 0.0), strict=True):
            t = mesh[:-1] + time * h
            stages.append(RungeKuttaStage(t, point, of_start, self._field.jacobian(t, point, h)))
            change = h[:, None, None] * stages[-1].jacobian @ of_start
            whole = whole + weight * change
            point = start + advance * h[:, None] * self._field.at(t, point, h)
            of_start = identity + advance * change
        return stages, whole

    def curvature(
        self, mesh: np.ndarray, stages: Sequence[RungeKuttaStage], costates: np.ndarray
    ) -> np.ndarray:
        """The Hessian of each step, weighted by the costates after it: the chain rule, from the last stage back."""
        h, total, later = np.diff(mesh), np.zeros_like(stages[0].jacobian), np.zeros_like(costates)
        for stage, weight, advance in zip(stages[::-1], _WEIGHTS, (0.0, *_ADVANCES[::-1]), strict=True):
            weights = h[:, None] * (weight * costates + advance * later)
            own = self._field.hessian(stage.t, stage.z, h, weights)
            total += stage.of_start.transpose(0, 2, 1) @ own @ stage.of_start
            later = np.einsum("kij,ki->kj", stage.jacobian, weights)
        return total
