"""The solution of a control problem."""

import numpy as np

from compartmental.present.blocks import Conclusion, Element, Grid, Section, Text
from compartmental.studies.control import OptimalControl

_ARCS = {
    "lower": "at its lower bound",
    "upper": "at its upper bound",
    "singular": "on a singular arc",
    "limit": "holding a limit",
}


def describe(result: OptimalControl) -> Section:
    blocks: list[Element] = [_conclusion(result), *(Text("Warning: ", w) for w in result.warnings)]
    starts = ", ".join(f"{cost:.4g}" for cost in result.start_costs)
    blocks.append(
        Text(
            f"Method: {result.method}. Relative to the cost, the residual of Pontryagin's conditions is "
            f"{result.residual:.1e} and the mesh error about {result.mesh_error:.1e}. "
            f"Before refinement the starts reached {starts}."
        )
    )
    for name, arcs in result.arcs.items():
        spans = (f"{_ARCS[arc.kind]} from t = {arc.start:.6g} to {arc.end:.6g}" for arc in arcs)
        blocks.append(Text(f"{name} is {', then '.join(spans)}."))
    for i, (spent, price) in enumerate(zip(result.spent, result.multipliers, strict=True), 1):
        blocks.append(Text(f"Budget {i}: ", spent, " is spent; one unit more would save ", price, "."))
    for limit, reached in result.binding.items():
        when = " and ".join(
            f"from t = {start:.4g} to {end:.4g}" if f"{start:.4g}" != f"{end:.4g}" else f"at t = {start:.4g}"
            for start, end in reached
        )
        blocks.append(Text(f"The limit {limit} is {f'reached {when}' if when else 'never reached'}."))
    series = {"t": result.times, **result.controls, **result.states}
    shown = np.linspace(0, result.times[-1], 11)
    rows = [[f"{np.interp(t, result.times, v):.4g}" for v in series.values()] for t in shown]
    blocks.append(Grid(list(series), rows))
    checks = [[h.statement, "proved" if h.proved else "not shown"] for h in result.hypotheses]
    blocks.append(Section("Existence of an optimum", [Grid(["hypothesis", "at these values"], checks)]))
    if result.strategies:
        blocks.append(_strategies(result))
    return Section("Optimal control", blocks)


def _conclusion(result: OptimalControl) -> Conclusion:
    if not result.converged:
        return Conclusion(f"NOT CONVERGED: {result.reason}. The last control tried costs ", result.cost, ".")
    cost = result.uncontrolled_cost
    without = (
        () if cost is None else (", against ", cost, " without control" + " or limits" * bool(result.binding))
    )
    return Conclusion("The least cost found is ", result.cost, *without, ". This optimum is local.")


def _strategies(result: OptimalControl) -> Section:
    rows = [
        [
            " + ".join(s.controls)
            + ("" if s.converged else " (not converged)" if s.feasible else " (breaks a limit)"),
            s.objective,
            s.averted,
            s.cost,
            s.acer,
            "dominated" if s.icer is None and s.averted is not None and s.feasible else s.icer,
        ]
        for s in result.strategies
    ]
    note = Text("The cost is what the controls add to the running cost. Cases are new infections.")
    table = Grid(["strategy", "objective", "cases averted", "cost", "ACER", "ICER"], rows)
    return Section("Strategies", [table, note])
