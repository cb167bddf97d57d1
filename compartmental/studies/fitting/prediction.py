"""What the model predicts for each observation."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from compartmental.algebra.calculus import derivative
from compartmental.diagnostics import bad_request
from compartmental.language.compiler import parse_expression
from compartmental.numerics.compile.variation import Variation
from compartmental.numerics.integrate.solution import Solver
from compartmental.numerics.integrate.solve import solve
from compartmental.system import Quantity, System, tallied_name


def _series(system: System, text: str) -> tuple[sp.Expr, bool]:
    """What is observed, and whether it is a rate to be counted: flows, each with a factor such as a share reported."""
    rates = {sp.Symbol(name): rate for name, rate in system.named_rates.items()}
    named = replace(system, parameters=(*system.parameters, *(Quantity(s.name) for s in rates)))
    expression = parse_expression(text, named, tallies=True)
    flows = expression.free_symbols & rates.keys()
    linear = not any(derivative(expression, s).has(*flows) for s in flows)
    if flows and not (linear and expression.xreplace(dict.fromkeys(flows, sp.S.Zero)) == 0):
        raise bad_request(
            f"cannot count {text}", "A count is a sum of flows, each with a factor, as in rho*infection."
        )
    return expression.xreplace(rates), bool(flows)


def rates_not_counted(system: System, observed: Iterable[str]) -> Iterator[str]:
    """A note for each observed definition that is a share of a flow, and so might be taken for its count."""
    states = set(system.states)
    for name in {d.name for d in system.definitions}.intersection(map(str.strip, observed)):
        formula = system.expand(sp.Symbol(name))
        for flow, rate in system.named_rates.items() if len(formula.free_symbols & states) > 1 else ():
            if states.isdisjoint((formula / system.expand(rate)).free_symbols):
                yield f"{name} is read as a rate at each row's time. To count it, observe it in terms of {flow}."
                break


class Prediction:
    """A flow's name stands for its incidence since the row before; anything else is read at the row's time."""

    def __init__(self, system: System, observed: Sequence[str], estimated: Sequence[str], times: np.ndarray):
        series = {f"observed({j})": _series(system, text) for j, text in enumerate(observed)}
        self.incidence = np.array([counted for _, counted in series.values()])
        # A count is the growth of a tally, which is integrated with the model.
        read = sorted({symbol.name for formula, _ in series.values() for symbol in formula.free_symbols})
        system = system.accumulating(filter(None, map(tallied_name, read)))
        tallied = system.with_tallies({name: rate for name, (rate, counted) in series.items() if counted})
        self._estimated, self._variation = estimated, Variation(tallied, estimated)
        problem = self._variation.problem
        self._outputs = problem.program(
            tuple(sp.Symbol(name) if counted else formula for name, (formula, counted) in series.items())
        )
        self._variation.require([*problem.needed, *problem.symbols_read([self._outputs])])
        self._times, self._rows = np.unique(times, return_inverse=True)

    def __call__(self, unknowns: np.ndarray, rtol: float) -> np.ndarray:
        """Indexed by row, series and run, for a column of unknowns a run. A run that cannot be solved is NaN."""
        variation = self._variation
        values, valid = variation.values(dict(zip(self._estimated, unknowns, strict=True)))
        predicted = np.full((len(self._times), len(self.incidence), len(valid)), np.nan)
        if valid.any():
            solver = Solver(rtol)
            solution = solve(
                variation.problem, solver, self._times, values[:, valid], variation.data, native=True
            )
            predicted[..., valid] = np.stack(solution.observe(self._outputs), axis=1)
        predicted[:, self.incidence] = np.diff(predicted[:, self.incidence], axis=0, prepend=0)
        return np.where(np.abs(predicted) < 1e100, predicted, np.nan)[self._rows]
