"""The control problem with its values put in: the cost of a schedule, its gradient, and how far from optimal."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from compartmental.diagnostics import bad_request
from compartmental.language.printer import format_expression
from compartmental.numerics.compile.problem import compiled
from compartmental.numerics.compile.program import Program
from compartmental.numerics.integrate.switches import switches_of
from compartmental.studies.control.coordinates import Coordinates
from compartmental.studies.control.passes import passes_of, with_integrals
from compartmental.studies.control.schedule import Schedule
from compartmental.system import System

Floats = tuple[float, ...]
_MOST_STEPS_FOR_STATES = 100_000


class Breakdown(ArithmeticError):
    """The states or costates left the numbers, usually because the mesh is too coarse."""


@dataclass(frozen=True)
class Penalty:
    """The augmented Lagrangian of the budgets."""

    multipliers: np.ndarray
    stiffness: np.ndarray


@dataclass(frozen=True)
class Iterate:
    schedule: Schedule
    cost: float
    merit: float
    """The cost with the budgets' penalty."""
    gradient: np.ndarray
    spent: np.ndarray
    multipliers: np.ndarray
    _nodes: list[Floats]
    _costates: list[Floats]

    @property
    def path(self) -> np.ndarray:
        """At each node: the states, the cost so far, and what is spent of each budget."""
        return np.array(self._nodes)

    @property
    def costates(self) -> np.ndarray:
        return np.array(self._costates[::-1])


class ControlProblem:
    """`start`, and the paths and costates of its iterates, are in `coordinates`."""

    def __init__(self, system: System, scaled: tuple[sp.Symbol, ...] = ()) -> None:
        objective = system.objective
        assert objective is not None
        self.system, self.coordinates = system, Coordinates(system, scaled)
        self.controls, self.start = [c.symbol for c in system.controls], self.coordinates.start
        self._known = {s: v for s, v in system.values.items() if s not in self.controls}
        self.horizon = self._number(objective.horizon)
        if not 0 < self.horizon < np.inf:
            raise bad_request(f"the horizon is {self.horizon:g}", "Give a positive, finite horizon.")
        self.low = np.array([self._number(c.range.low) for c in system.controls])
        self.high = np.array([self._number(c.range.high) for c in system.controls])
        self.off = np.array([self._number(c.value) for c in system.controls])
        self.limits = np.array([self._number(limit) for _, limit in objective.budgets])
        self.field, self.running = [self.numeric(f) for f in system.rhs], self.numeric(objective.running)
        extended = with_integrals(self.coordinates.system)
        self._passes, self._compiled = passes_of(self.coordinates.system), compiled(extended)
        system.require(
            s
            for s in (*self._compiled.needed, *system.expand(objective.terminal).free_symbols)
            if s.name in system.quantities
        )
        self.values, self.data = self._compiled.values_of(extended), self._compiled.data_of(extended)
        self.linear = np.array([c.xreplace(self._known) == 0 for c in self._passes.curvature])
        self.statements = [f"{format_expression(a)} <= {format_expression(b)}" for a, b in objective.limits]
        """The limits, as text."""
        system.require(system.expand(sp.Tuple(*objective.limits)).free_symbols)
        self.steps_taken, self._value_list = 0, self.values.tolist()

    def switching_times(self) -> list[float]:
        return switches_of(self._compiled).between(0.0, self.horizon, self._value_list, self.data)

    def numeric(self, expression: sp.Expr) -> sp.Expr:
        """The expression in time, states and controls alone."""
        expanded = self.system.expand(expression)
        self.system.require(expanded.free_symbols)
        return expanded.xreplace(self._known)

    def _number(self, expression: sp.Expr) -> float:
        return float(self.numeric(expression).xreplace(self.system.initial))

    def _forward(self, schedule: Schedule) -> tuple[list[Floats], list[Floats]]:
        left, right = schedule.values.transpose(1, 0, 2)
        steps = np.column_stack([schedule.mesh[:-1], schedule.steps, left, (left + right) / 2, right])
        self.steps_taken += len(steps)
        start = (*map(float, self.start), *[0.0] * (1 + len(self.limits)))
        return self._passes.forward(self._value_list, self.data, steps.tolist(), start)

    def step(self, t: float, h: float, controls: Sequence[float], state: Floats) -> Floats:
        """The states and the integrals after one step with constant controls."""
        steps = [(t, h, *controls, *controls, *controls)]
        return self._passes.forward(self._value_list, self.data, steps, state)[0][1]

    def evaluate(self, schedule: Schedule, penalty: Penalty) -> Iterate:
        n, values = len(self.start), self._value_list
        nodes, stages = self._forward(schedule)
        last = np.array(nodes[-1])
        if not np.abs(last).max() < 1e150:
            raise Breakdown
        spent = last[n + 1 :]
        multipliers = np.maximum(0, penalty.multipliers + penalty.stiffness * (spent - self.limits))
        terminal, *end = self._passes.terminal.bind(values, self.data)(
            self.horizon, [*nodes[-1], *self.off.tolist()]
        )
        costates, slopes = self._passes.backward(values, self.data, stages, end, multipliers.tolist())
        gradient, cost = np.array(slopes).reshape(schedule.values.shape)[::-1], float(last[n] + terminal)
        if not (abs(cost) < 1e150 and np.abs(gradient).max() < 1e150):
            raise Breakdown
        merit = cost + float(np.sum((multipliers**2 - penalty.multipliers**2) / (2 * penalty.stiffness)))
        return Iterate(schedule, cost, merit, gradient, spent, multipliers, nodes, costates)

    def states(self, point: Iterate) -> np.ndarray:
        """The model's states at the nodes. The mesh suits the cost, so it is cut finer until they settle too."""
        path, pieces = point.path, np.ones(len(point.schedule.steps), dtype=int)
        doubtful = np.ones(len(pieces), dtype=bool)
        while doubtful.any() and pieces.sum() <= _MOST_STEPS_FOR_STATES:
            pieces[doubtful] *= 2
            nodes = np.array(self._forward(point.schedule.split(pieces))[0])
            coarser, path = path, nodes[np.append(0, np.cumsum(pieces))]
            # The error of a method of fourth order is a fifteenth of this difference.
            change = (path - coarser)[:, : len(self.start)] / self.coordinates.sizes(path)
            if np.abs(change).max() < 1e-6:
                break
            doubtful &= np.abs(np.diff(change, axis=0)).max(axis=1) > 1e-6 / len(pieces)
        return self.coordinates.states(path)

    def _at_ends(self, program: Program, point: Iterate) -> np.ndarray:
        schedule, count = point.schedule, len(point.schedule.steps)
        ends = np.add.outer(np.arange(count), np.arange(2))
        times = schedule.mesh[ends] + schedule.steps[:, None] * [1e-9, -1e-9]
        multipliers = np.broadcast_to(point.multipliers, (count, 2, len(self.limits)))
        state = np.dstack([point.path[ends], schedule.values, point.costates[ends], multipliers])
        found = program.table(times, state.transpose(2, 0, 1), self.values, self.data).transpose(1, 2, 0)
        if not np.isfinite(found).all():
            raise Breakdown
        return found

    def along(self, expressions: Sequence[sp.Expr], point: Iterate) -> np.ndarray:
        """The expressions at both ends of each interval."""
        return self._at_ends(
            self._passes.program([e.xreplace(self.coordinates.change) for e in expressions]), point
        )

    def slopes(self, point: Iterate) -> list[np.ndarray]:
        """The first and second derivative of the Hamiltonian in each control, at both ends of each interval."""
        return np.split(self._at_ends(self._passes.slopes, point), 2, axis=2)

    def best_response(self, point: Iterate, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, ...]:
        """The controls that minimise the Hamiltonian's quadratic model, each alone, and how far it falls."""
        slope, curvature = self.slopes(point)
        now = point.schedule.values
        reach = 10 * np.maximum(1, np.abs(now))
        down = np.where(np.isfinite(low), low - now, -reach)
        up = np.where(np.isfinite(high), high - now, reach)
        newton = np.divide(-slope, curvature, out=np.zeros_like(slope), where=curvature > 0).clip(down, up)
        moves = np.stack([newton, down, up])
        falls = -(slope + curvature * moves / 2) * moves
        best = np.take_along_axis(moves, falls.argmax(axis=0)[None], axis=0)[0]
        return now + best, falls.max(axis=0).sum(axis=2)
