"""The layout of the basic reproduction number."""

from collections.abc import Iterator

import sympy as sp

from compartmental.analysis.next_generation import Reproduction
from compartmental.present.blocks import Block, Conclusion, Equation, Matrix, Section, Table, Text

_R0 = sp.Symbol("R0")
_MOST_SHOWN = 12
_VERDICTS = {True: "holds", False: "FAILS", None: "needs values"}


def describe(result: Reproduction) -> Section:
    blocks = [*_conclusion(result), *map(Text, result.notes), *_strains(result), *_derivation(result)]
    return Section("Basic reproduction number", blocks)


def _conclusion(result: Reproduction) -> Iterator[Block]:
    value = result.value
    if value is not None:
        if not all(h.holds for h in result.hypotheses):
            meaning = ", but it need not be a threshold: see the hypotheses below."
        elif abs(value - 1) < 1e-12:
            meaning = ": the model is at its threshold."
        else:
            meaning = " > 1: a few cases spread." if value > 1 else " < 1: a few cases die out."
        yield Conclusion("R0 = ", value, meaning)
    elif result.F is not None and not result.hypotheses:
        yield Conclusion(f"R0 has no number: {result.reason}.")
    else:
        yield Conclusion(f"No R0: {result.reason}.")
    if result.short_formula is not None:
        yield Equation(_R0, result.short_formula)
    if result.outflows:
        yield Text("The total outflow rates are")
        yield from (Equation(k, rate) for k, rate in result.outflows.items())
    if len(result.routes) > 1:
        yield Text("R0 is a sum over the routes of transmission:")
        rows = [(name, route, result.route_values.get(name)) for name, route in result.routes.items()]
        yield Table(("infections by", "contribution", "value"), rows)


def _strains(result: Reproduction) -> Iterator[Block]:
    if not result.strains:
        return
    yield Text("R0 is the largest of the numbers of the strains, or cycles of transmission:")
    rows = [(", ".join(s.compartments), s.formula, s.value) for s in result.strains]
    yield Table(("strain", "formula", "value"), rows)
    invasions = [(", ".join(s.compartments), *pair) for s in result.strains for pair in s.invasion.items()]
    if invasions:
        yield Text("A strain invades the endemic state of another when its invasion number exceeds 1:")
        yield Table(("invader", "resident", "invasion number"), invasions)


def _derivation(result: Reproduction) -> Iterator[Block]:
    names = result.infected
    if len(names) > _MOST_SHOWN:
        yield Text(f"There are {len(names)} infected compartments; --json gives the matrices and vectors.")
    elif names:
        yield Text(f"Infected compartments: {', '.join(names)}.")
        yield from _splitting(result)
    if result.hypotheses:
        rows = [(h.statement, _VERDICTS[h.holds]) for h in result.hypotheses]
        yield Table(("hypothesis (van den Driessche and Watmough, 2002)", "at these values"), rows)


def _splitting(result: Reproduction) -> Iterator[Block]:
    if result.disease_free:
        yield Text("The disease-free state has every compartment empty but for")
        yield from (Equation(sp.Symbol(name), v) for name, v in result.disease_free.items() if v != 0)
    if result.totals:
        yield Text("It is one of a family. The choice is a population that has never met the infection, with")
        yield from (
            Equation(t.symbol, t.expression, t.value, note="at the start")
            if t.value is not None
            else Equation(t.symbol, t.expression, note="at the start")
            for t in result.totals
        )
    if result.new:
        flows = (
            f"{f.source or ''} -> {f.target}".strip() + (f" ({f.name})" if f.name else "") for f in result.new
        )
        yield Text(f"New infections: {', '.join(flows)}. A `new:` line chooses others.")
    short = {rate: k for k, rate in result.outflows.items()}
    for name, matrix in (("F", result.F), ("V", result.V)):
        if matrix is not None:
            yield Matrix(name, [[short.get(entry, entry) for entry in row] for row in matrix.tolist()])
    if result.K is not None and len(result.infected) > 1 and sp.count_ops(result.K) < 300:
        yield Matrix("F V^-1", result.K.tolist())
    if result.formula is None and result.next_generation is not None:
        yield Matrix("F V^-1", result.next_generation.tolist())
        if result.right_vector and result.left_vector:
            rows = [(n, result.right_vector[n], result.left_vector[n]) for n in result.infected]
            yield Table(("Perron vectors", "share of new infections", "reproductive value"), rows)
