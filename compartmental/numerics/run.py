"""One run of a model, by any method."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from compartmental.diagnostics import bad_request
from compartmental.numerics import mickens, runge_kutta
from compartmental.numerics.adaptive import solve
from compartmental.numerics.course import Course
from compartmental.numerics.field import Field, levels
from compartmental.numerics.fixed_step import FixedStep, Scheme
from compartmental.numerics.patankar import Patankar
from compartmental.numerics.trajectory import Trajectory
from compartmental.system import Flow, Quantity, Range, System

_SCHEMES: dict[str, Callable[[Field], Scheme]] = {
    "euler": lambda field: partial(runge_kutta.euler, field),
    "rk4": lambda field: partial(runge_kutta.rk4, field),
    "irk4": lambda field: partial(runge_kutta.gauss_legendre, field),
    "patankar1": lambda field: Patankar(field).first_order,
    "patankar": lambda field: Patankar(field).second_order,
}
_RANDOM = ("stochastic", "tau-leap")
METHODS = ("auto", "nsfd", *_SCHEMES, *_RANDOM)
_MOST_STEPS = 10_000_000


def run(
    system: System,
    times: ArrayLike,
    method: str = "auto",
    step: float | None = None,
    rtol: float = 1e-8,
    atol: float | None = None,
    seed: int | None = None,
    accumulate: Sequence[str] = (),
    denominator: str | None = None,
) -> Trajectory:
    """Simulate from the initial values, which hold at time 0, and report at `times`.

    `method` is auto, stochastic, tau-leap, or one with a fixed `step`: nsfd, patankar, patankar1, euler, rk4, irk4.
    Each named flow in `accumulate` is also integrated, as `cumulative(NAME)`. `denominator` is the function of
    the step that nsfd uses, such as "(exp(mu*h) - 1)/mu".
    """
    grid = time_grid(times)
    _check(method, step, rtol, atol, denominator, grid[-1])
    if accumulate and method in _RANDOM:
        raise bad_request("a stochastic run cannot accumulate flows", "Send the flow to a compartment.")
    system = system.uncontrolled
    field = Field(_with_tallies(system, [accumulate] if isinstance(accumulate, str) else accumulate))
    if method in _RANDOM:
        return _random_run(field, grid, method, seed)
    with np.errstate(all="ignore"):
        if step is None:
            course = solve(field, lambda field: Course(field, grid), rtol, atol)
        else:
            course = Course(field, grid)
            scheme = mickens.scheme(field, denominator) if method == "nsfd" else _SCHEMES[method](field)
            course.follow(FixedStep(scheme, float(step)))
        return _trajectory(course, method, system.names, max(rtol, 1e-12), atol or 0.0)


def _random_run(field: Field, grid: np.ndarray, method: str, seed: int | None) -> Trajectory:
    from compartmental.numerics.stochastic import chosen_seed, simulate

    found = simulate(field, grid, 1, chosen_seed(seed), exact=method == "stochastic")
    values = {name: rows[0] for name, rows in found.items()}
    parameters = {p.name: values.pop(p.name, float(v)) for p, v in field.system.values.items()}
    return Trajectory(method, grid, field.system.names, values, (), (), {}, parameters)


def time_grid(times: ArrayLike) -> np.ndarray:
    remedy = "Give finite times from 0 on, in increasing order, as in [0, 10, 20]."
    try:
        grid = np.array(times, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise bad_request("the times are not numbers", remedy) from None
    if grid.ndim > 1 or not grid.size or not np.isfinite(grid).all() or (np.diff(grid, prepend=0) < 0).any():
        raise bad_request("these times cannot be used", remedy)
    return grid


def _check(
    method: str, step: float | None, rtol: float, atol: float | None, denominator: str | None, end: float
) -> None:
    if method not in METHODS:
        raise bad_request(f"there is no method {method}", f"Choose from {', '.join(METHODS)}.")
    if method in ("auto", *_RANDOM):
        if step is not None:
            raise bad_request(
                f"the method {method} takes no step", "Drop it, or choose a method such as rk4."
            )
    elif not (isinstance(step, Real) and 0 < step < math.inf):
        raise bad_request(f"the method {method} needs a positive step", "Give one, as in --step 0.1.")
    elif end / step > _MOST_STEPS:
        raise bad_request(f"a step of {step:g} needs {end / step:.3g} steps", "Take a longer step.")
    if denominator is not None and method != "nsfd":
        raise bad_request("only the method nsfd has a denominator function", "Add --method nsfd.")
    check_tolerances(rtol, atol)


def check_tolerances(rtol: float, atol: float | None) -> None:
    if not (isinstance(rtol, Real) and 0 < rtol < 1):
        raise bad_request(f"rtol cannot be {rtol}", "Give a number between 0 and 1, such as 1e-8.")
    if atol is not None and not (isinstance(atol, Real) and 0 <= atol < math.inf):
        raise bad_request(f"atol cannot be {atol}", "Give a small number that is not negative.")


def _with_tallies(system: System, names: Sequence[str]) -> System:
    """The system with one more compartment for each accumulated flow."""
    for name in dict.fromkeys(names):
        rates = [f.rate for f in system.flows if f.name and name in (f.name, f.name.partition("[")[0])]
        if not rates:
            raise bad_request(f"no flow is named {name}", f"Name one, as in `S -> I : beta*S*I as {name}`.")
        tally = Quantity(f"cumulative({name})", sp.S.Zero, Range(-sp.oo))
        flows = (*system.flows, *(Flow(None, tally.name, rate) for rate in rates))
        system = replace(system, compartments=(*system.compartments, tally), flows=flows)
    return system


def _trajectory(
    course: Course, method: str, compartments: tuple[str, ...], rtol: float, atol: float
) -> Trajectory:
    field, names, times = course.field, course.field.system.names, np.array(course.times)
    y, logged = (np.array([record[part] for record in course.records]) for part in (0, 1))
    warnings = list(course.notes)
    peak = np.maximum(np.abs(levels(y, logged)).max(axis=0), np.abs(field.initial))
    for i in np.flatnonzero(field.counts & ((y < 0) & ~logged).any(axis=0)):
        below = (y[:, i] < 0) & ~logged[:, i]
        lowest, first = y[below, i].min(), times[below][0]
        if method == "auto" and -lowest <= rtol * max(peak[i], 1e-3 * peak.max()) + 10 * atol:
            y[below, i] = 0.0
            warnings.append(
                f"{names[i]} is shown as 0 where it is below 0 within the tolerance ({lowest:.2g})."
            )
        else:
            cause = "An outflow goes on when it is empty" + (
                "" if method == "auto" else ", or the step is too long"
            )
            warnings.append(f"{names[i]} is negative at t = {first:g}, and falls to {lowest:.7g}. {cause}.")
    x = levels(y, logged)
    values = dict(zip(names, x.T, strict=True))
    if field.outputs:
        rows = zip(course.times, y, course.records, strict=True)
        table = np.array([field.observe(t, state, *record[1:]) for t, state, record in rows], dtype=float)
        values |= {
            name: column for name, column in zip(field.outputs, table.T, strict=True) if name not in values
        }
    logarithms = dict(zip(names, np.where(logged, y, np.log(x)).T, strict=True))
    parameters: dict[str, float | np.ndarray] = {s.name: float(v) for s, v in field.system.values.items()}
    for j, symbol in enumerate(field.scope.settable):
        parameters[symbol.name] = np.array([record[2][j] for record in course.records])
    return Trajectory(
        method, times, compartments, values, tuple(course.fired), tuple(warnings), logarithms, parameters
    )
