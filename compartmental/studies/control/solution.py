"""The optimal control of a system, with what is known of its accuracy."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
import sympy as sp

from compartmental.accepting import accepts
from compartmental.analysis.structure.siphons import infected_set
from compartmental.diagnostics import SolverError, bad_request
from compartmental.dynamics import Dynamics
from compartmental.numerics.compile.problem import with_controls_at_rest
from compartmental.numerics.integrate.solution import Solver
from compartmental.numerics.run import solve_at_values
from compartmental.result import Result
from compartmental.studies.control.classical import forward_backward
from compartmental.studies.control.constrained import ConstrainedSearch
from compartmental.studies.control.coordinates import can_die_out
from compartmental.studies.control.descent import AIM, MOST_INTERVALS, Assessment, ControlSearch, simpson
from compartmental.studies.control.problem import Breakdown, ControlProblem
from compartmental.studies.control.referee import ExistenceCondition, hypotheses, objections
from compartmental.studies.control.schedule import Schedule
from compartmental.studies.control.strategies import Strategy, ranked
from compartmental.studies.control.switches import ControlArc, arcs_with_limits, binding_spans, sharpen
from compartmental.system import System

METHODS = ("quasi-newton", "forward-backward")
TOLERANCE = 1e-5
"""A solution has converged when its residual, mesh error and overspending are below this."""
_INFEASIBLE = 1e-2
_CHATTERING = (
    ". Under a limit that it reaches only through other compartments, a control that enters linearly may gain by "
    "switching ever faster; a quadratic term in the cost can stop that"
)
FIRST_INTERVALS = 24
MOST_STRATEGY_CONTROLS = 6


@dataclass(frozen=True)
class OptimalControl(Result):
    """A local optimum. `result["u"]` is a control or a compartment over `times`.

    Attributes
    ----------
    cost, uncontrolled_cost
        The objective, with the controls and without.
    converged, reason
        Whether the conditions are met to 1e-5 of the cost, and else how they are missed.
    residual
        The integral of how far the Hamiltonian lies above its minimum, relative to the cost.
    mesh_error
        The error of the integration, relative to the cost.
    method, start_costs
        The method, and the cost that each of its starts led to.
    times, states, costates, controls, uncontrolled_states
        The mesh, and the courses on it.
    arcs
        For a control that enters linearly, where it is at a bound, holds a limit or is singular.
    spent, multipliers
        What is used of each budget, and its price.
    hypotheses
        The sufficient conditions for an optimum to exist.
    warnings
        Controls that do not act as they seem meant to.
    strategies
        The subsets of the controls, ranked, if they were asked for.
    binding, limit_multipliers
        For each limit, the spans of time in which it is reached; and its multiplier over `times`.

    Examples
    --------
    >>> model = compartmental.parse(
    ...     "compartments:\\n x = 1\\ncontrols:\\n u in [0, 5]\\nflows:\\n x -> : u*x\\n"
    ...     "minimize:\\n running = x + u^2\\n horizon = 1"
    ... )
    >>> round(float(model.optimal_control()["u"][-1]), 3)
    0.0
    """

    topic = "optimal_control"

    cost: float
    converged: bool
    reason: str | None
    uncontrolled_cost: float | None
    residual: float
    mesh_error: float
    method: str
    start_costs: tuple[float, ...]
    times: np.ndarray
    states: Mapping[str, np.ndarray]
    costates: Mapping[str, np.ndarray]
    controls: Mapping[str, np.ndarray]
    uncontrolled_states: Mapping[str, np.ndarray]
    arcs: Mapping[str, tuple[ControlArc, ...]]
    spent: tuple[float, ...]
    multipliers: tuple[float, ...]
    hypotheses: tuple[ExistenceCondition, ...]
    warnings: tuple[str, ...]
    strategies: tuple[Strategy, ...]
    binding: Mapping[str, tuple[tuple[float, float], ...]] = field(default_factory=dict)
    limit_multipliers: Mapping[str, np.ndarray] = field(default_factory=dict)

    def _columns(self) -> dict[str, Any]:
        return {
            "t": self.times,
            **self.states,
            **self.controls,
            **{f"lambda_{x}": c for x, c in self.costates.items()},
        }

    def __getitem__(self, name: str) -> np.ndarray:
        return {**self.states, **self.controls}[name]


@accepts(Dynamics.TIMED, tallies=True)
def optimal_control(
    system: System, *, method: str = "quasi-newton", damping: float = 0.5, strategies: bool = False
) -> OptimalControl:
    """`damping` is the weight of the new control in the forward-backward sweep."""
    _check_request(system, method, damping, strategies)
    problem = ControlProblem(system)
    infected = () if problem.statements else can_die_out(system)
    try:
        if not _has_trough(
            _uncontrolled_states(system, np.linspace(0, problem.horizon, 50), 1e-4), infected, 1e-15
        ):
            solution = _optimum(problem, method, damping, strategies)
            if not _has_trough(solution.states, infected, 1e-200):
                return solution
        return _optimum(ControlProblem(system, infected), method, damping, strategies)
    except Breakdown:
        raise SolverError(
            f"the states or costates could not be integrated in {MOST_INTERVALS} steps: the system is too "
            "stiff for this horizon, blows up, or has a rate that is not defined on the way"
        ) from None


def _uncontrolled_states(system: System, times: np.ndarray, rtol: float = 1e-8) -> dict[str, np.ndarray]:
    """As `run` gives them; none if it gives up."""
    try:
        states = solve_at_values(with_controls_at_rest(system), Solver(rtol), times, native=False).states[
            ..., 0
        ]
    except SolverError:
        return {}
    return dict(zip(system.names, states, strict=True))


def _has_trough(states: Mapping[str, np.ndarray], infected: Sequence[sp.Symbol], depth: float) -> bool:
    if not (states and infected):
        return False
    total = np.sum([states[x.name] for x in infected], axis=0)
    return bool(total.min() < depth * total.max())


def _optimum(problem: ControlProblem, method: str, damping: float, strategies: bool) -> OptimalControl:
    descent, system = ControlSearch(problem, problem.low, problem.high), problem.system
    found, start_costs = _solve(descent, method, damping)
    baseline = _uncontrolled(problem, found.schedule.mesh)
    fine, size, reason = found.fine, descent.size(found.fine), _shortfall(descent, found)
    times, names, controls = fine.schedule.mesh, system.names, [c.name for c in system.controls]
    linear = np.flatnonzero(problem.linear & np.isfinite(problem.high - problem.low)) if not reason else ()
    levels = found.schedule.through_middles(times) if found.limits else fine.schedule.at_nodes()
    return OptimalControl(
        cost=fine.cost,
        converged=reason is None,
        reason=reason,
        uncontrolled_cost=baseline.fine.cost if baseline else None,
        residual=float(found.residuals.sum() / size),
        mesh_error=found.mesh_error / size,
        method=method,
        start_costs=start_costs,
        times=times,
        states=dict(zip(names, problem.states(fine).T, strict=True)),
        costates=dict(zip(names, problem.coordinates.costates(fine.costates, fine.path).T, strict=True)),
        controls=dict(zip(controls, levels.T, strict=True)),
        uncontrolled_states=_uncontrolled_states(system, times),
        arcs={controls[j]: arcs_with_limits(descent, found, int(j)) for j in linear},
        spent=tuple(fine.spent.tolist()),
        multipliers=tuple(fine.multipliers.tolist()),
        hypotheses=hypotheses(problem),
        warnings=tuple(objections(problem, fine)),
        strategies=ranked(list(_strategies(problem, baseline, found))) if strategies and baseline else (),
        binding={text: binding_spans(found, k) for k, text in enumerate(problem.statements)},
        limit_multipliers={text: found.limits[k].multiplier for k, text in enumerate(problem.statements)},
    )


def _check_request(system: System, method: str, damping: float, strategies: bool) -> None:
    if system.objective is None or not system.controls:
        raise bad_request("the model has no control problem", "Add `controls:` and `minimize:` sections.")
    if system.events:
        remedy = "Write the change as a rate that depends on t, with if ... then ... else."
        raise bad_request("optimal control of a model with events is not supported", remedy)
    system.require(system.states)
    if method not in METHODS:
        raise bad_request(f"there is no method {method}", f"Choose {' or '.join(METHODS)}.")
    if not 0 < damping <= 1:
        raise bad_request(f"a damping of {damping} cannot be used", "Give a number above 0, at most 1.")
    if method == "forward-backward" and (system.objective.budgets or system.objective.limits):
        raise bad_request(
            "the forward-backward sweep cannot keep a budget or a limit", "Use the default method."
        )
    if strategies and len(system.controls) > MOST_STRATEGY_CONTROLS:
        remedy = f"Keep at most {MOST_STRATEGY_CONTROLS} controls, and make the others parameters."
        raise bad_request("there are too many subsets of the controls to solve each", remedy)


def _first_mesh(problem: ControlProblem, intervals: int = FIRST_INTERVALS) -> np.ndarray:
    """Even steps, with a node wherever a condition on time alone changes."""
    return np.union1d(np.linspace(0, problem.horizon, intervals + 1), problem.switching_times())


def _solve(descent: ControlSearch, method: str, damping: float) -> tuple[Assessment, tuple[float, ...]]:
    mesh, off = _first_mesh(descent.problem), descent.problem.off
    if method == "forward-backward":
        found = forward_backward(descent, Schedule.constant(mesh, off), damping)
        return found, (found.fine.cost,)
    if descent.problem.statements:
        return ConstrainedSearch(descent, _first_mesh(descent.problem, 4 * FIRST_INTERVALS)).solve()
    if solved := _bang_bang_under_budget(descent):
        return solved
    top = np.where(np.isfinite(descent.high), descent.high, off + 1)
    explored = []
    for share in (0.0, 0.4, 0.95):
        try:
            explored.append(descent.explore(Schedule.constant(mesh, off + share * (top - off))))
        except Breakdown:
            continue
    if not explored:
        raise Breakdown
    best = min(explored, key=lambda a: (bool(np.any(descent.overspent(a.fine) > 0.01)), a.fine.cost))
    return sharpen(descent, descent.refine(best)), tuple(a.fine.cost for a in explored)


def _bang_bang_under_budget(descent: ControlSearch) -> tuple[Assessment, tuple[float, ...]] | None:
    """The quasi-Newton method finds a jump slowly, and blurs it into what looks like a singular arc."""
    problem = descent.problem
    jumps = problem.linear.all() and np.isfinite(descent.high - descent.low).all()
    if not (jumps and len(problem.limits)) or problem.coordinates.change:
        return None
    try:
        rough, start_costs = ConstrainedSearch(descent, _first_mesh(problem, 4 * FIRST_INTERVALS)).solve(3)
        found = sharpen(descent, descent.resolved(rough.schedule, AIM / 10, descent.fixed(rough.fine)))
    except Breakdown:
        return None
    return None if _shortfall(descent, found) else (found, start_costs)


def _broken_limit(problem: ControlProblem, found: Assessment, tolerance: float) -> str | None:
    for statement, course in zip(problem.statements, found.limits, strict=True):
        if (excess := course.excess.max()) > tolerance:
            return f"the limit {statement} is passed by {excess:.1e} of its size"
    return None


def _shortfall(descent: ControlSearch, found: Assessment) -> str | None:
    problem, size = descent.problem, descent.size(found.fine)
    if broken := _broken_limit(problem, found, _INFEASIBLE):
        return f"{broken}, and perhaps cannot be kept"
    if np.any(descent.overspent(found.fine) > TOLERANCE):
        return "a budget is not met, and perhaps cannot be"
    if not found.residuals.sum() <= TOLERANCE * size:
        return f"Pontryagin's conditions are missed by {found.residuals.sum() / size:.1e} of the cost"
    if not found.mesh_error <= TOLERANCE * size:
        reason = f"the mesh error is still {found.mesh_error / size:.1e} of the cost"
        chatters = found.limits and problem.linear.any()
        return reason + _CHATTERING if chatters else reason
    return _broken_limit(problem, found, TOLERANCE)


def _uncontrolled(problem: ControlProblem, mesh: np.ndarray) -> Assessment | None:
    try:
        return ControlSearch(problem, problem.off, problem.off).resolved(
            Schedule.constant(mesh, problem.off), AIM
        )
    except Breakdown:
        return None


def _strategies(problem: ControlProblem, baseline: Assessment, with_all: Assessment) -> Iterator[Strategy]:
    off = {u: problem.system.values[u] for u in problem.controls}
    effort, incidence = problem.running - problem.running.xreplace(off), _incidence(problem)

    def integral(integrand: sp.Expr, found: Assessment) -> float:
        return float(simpson(problem.along([integrand], found.fine), found.schedule).sum())

    for used in _subsets(range(len(problem.controls))):
        active = np.isin(range(len(problem.controls)), used)
        low, high = (np.where(active, bound, problem.off) for bound in (problem.low, problem.high))
        descent = ControlSearch(problem, low, high)
        found = with_all if active.all() else _solve(descent, METHODS[0], 1)[0]
        averted = None if incidence is None else integral(incidence, baseline) - integral(incidence, found)
        names = tuple(problem.controls[j].name for j in used)
        yield Strategy(
            names,
            found.fine.cost,
            not _shortfall(descent, found),
            integral(effort, found),
            averted,
            feasible=not _broken_limit(problem, found, _INFEASIBLE),
        )


def _subsets(items: Sequence[int]) -> Iterator[tuple[int, ...]]:
    for size in range(len(items)):
        yield from combinations(items, size + 1)


def _incidence(problem: ControlProblem) -> sp.Expr | None:
    """The rate of new infections: the flows named by `new:`, or else those into the infected set."""
    system = problem.system
    infected = infected_set(system.uncontrolled)
    if system.new:
        flows = [f for f in system.flows if f.name in system.new]
    else:
        flows = [f for f in system.flows if f.target in infected and f.source not in (None, *infected)]
    return problem.numeric(sp.Add(*(f.rate for f in flows))) if flows else None
