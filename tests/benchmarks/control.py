"""Optimal control beside CasADi with IPOPT: Radau collocation on the coarsest mesh that reaches 1e-5."""

import json
import statistics
import time
from pathlib import Path

import casadi
import numpy as np
import sympy as sp

import compartmental

DATA = Path(__file__).parents[1] / "data"


def collocation(system, intervals):
    n, m = len(system.states), len(system.controls)
    controls, objective = [c.symbol for c in system.controls], system.objective
    values = {s: v for s, v in system.values.items() if s not in controls}
    formulas = [
        system.expand(e).xreplace(values) for e in (*system.rhs, objective.running, objective.terminal)
    ]
    x, u = casadi.SX.sym("x", n), casadi.SX.sym("u", m)
    *field, running, terminal = sp.lambdify([*system.states, *controls], formulas)(
        *x.elements(), *u.elements()
    )
    f, end = (
        casadi.Function("f", [x, u], [casadi.vertcat(*field), running]),
        casadi.Function("e", [x], [terminal]),
    )
    slopes, _, weights = casadi.collocation_coeff(casadi.collocation_points(3, "radau"))
    h, start = (
        float(objective.horizon.xreplace(values)) / intervals,
        [float(v) for v in system.initial.values()],
    )
    xs, us = casadi.SX.sym("xs", n, 3 * intervals), casadi.SX.sym("us", m, 3 * intervals)
    rates, costs = f.map(3 * intervals)(xs, us)
    nodes = casadi.horzcat(casadi.DM(start), xs)
    gaps = [nodes[:, 3 * k : 3 * k + 4] @ slopes - h * rates[:, 3 * k : 3 * k + 3] for k in range(intervals)]
    cost = h * costs @ casadi.repmat(weights, intervals) + end(xs[:, -1])
    problem = {"x": casadi.veccat(xs, us), "f": cost, "g": casadi.veccat(*gaps)}
    solver = casadi.nlpsol("s", "ipopt", problem, {"print_time": 0, "ipopt": {"print_level": 0, "sb": "yes"}})
    low, high = (
        np.concatenate(
            [
                np.tile([float(getattr(q.range, side)) for q in group], 3 * intervals)
                for group in (system.compartments, system.controls)
            ]
        )
        for side in ("low", "high")
    )
    guess = np.concatenate([np.tile(start, 3 * intervals), np.zeros(3 * m * intervals)])
    return float(solver(x0=guess, lbx=low, ubx=high, lbg=0, ubg=0)["f"])


def timed(function, *arguments):
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start


if __name__ == "__main__":
    ozair = compartmental.load("ozair2021")
    cases = [("standard", ozair, 107.10613), ("hard", ozair.scenario("hard"), 26.734062)]
    for case in json.loads((DATA / "control.json").read_text()):
        cases.append(
            (
                case["name"],
                compartmental.load(DATA / "control" / f"{case['name']}.model"),
                case["optimal_cost"],
            )
        )
    collocation(cases[2][1].system, 5), cases[2][1].optimal_control()  # Both load their libraries untimed.
    ratios = []
    for name, model, expected in cases:
        result, ours = timed(model.optimal_control)
        for intervals in (25, 50, 100, 200, 400):
            cost, theirs = timed(collocation, model.system, intervals)
            if abs(cost / expected - 1) < 1e-5:
                break
        ratios.append(ours / theirs)
        print(
            f"{name}: {ours:.2f} s, error {abs(result.cost / expected - 1):.0e}; "
            f"CasADi {theirs:.2f} s, error {abs(cost / expected - 1):.0e}"
        )
    print(f"time as a share of CasADi's, geometric mean: {statistics.geometric_mean(ratios):.2f}")
