"""The layout of the equations and their invariant region."""

from collections.abc import Iterator

import sympy as sp

from compartmental.analysis.region import Region
from compartmental.present.blocks import Block, Conclusion, Equation, Section, Table, Text


def describe(result: Region) -> Section:
    blocks: list[Block] = [Conclusion(_verdict(result))]
    blocks += [Equation(f"d{name}/dt", rate) for name, rate in result.equations.items()]
    if result.definitions:
        blocks.append(Text("where"))
        blocks += [Equation(sp.Symbol(name), value) for name, value in result.definitions.items()]
    return Section("Equations and invariant region", [*blocks, *_positivity(result), *_bounds(result)])


def _verdict(result: Region) -> str:
    if result.positive:
        return "Solutions stay nonnegative" + ("." if result.unbounded else " and bounded.")
    if result.positive is False:
        return f"Solutions can turn negative: see the rate of {', '.join(result.doubtful)} when empty."
    why = result.reason or f"the sign of the rate of {', '.join(result.doubtful)} when empty is unknown"
    return f"Positivity is undecided: {why}."


def _positivity(result: Region) -> Iterator[Block]:
    if result.at_zero:
        yield Text(
            "A compartment cannot turn negative if its rate of change is nonnegative when it is empty:"
        )
        rows = [
            (
                name,
                "undefined" if rate.has(sp.nan, sp.zoo) else rate,
                "not shown" if name in result.doubtful else "yes",
            )
            for name, rate in result.at_zero.items()
        ]
        yield Table(("empty", "rate of change", "nonnegative"), rows)
    if result.shares:
        yield Text(f"Taken as shares, between 0 and 1: {', '.join(s.name for s in result.shares)}.")


def _bounds(result: Region) -> Iterator[Block]:
    if result.balance is None:
        return
    yield Text("The sum ", result.total, " of all compartments obeys")
    yield Equation(f"d{result.total}/dt", result.balance)
    for total in result.conserved:
        value = () if total.value is None else (float(total.value),)
        yield Equation(total.symbol, total.expression, *value, note="conserved")
    for bound in result.bounds:
        if bound.limit is None:
            yield Text("The sum ", bound.total, " never grows.")
            continue
        slope = bound.inflow - sp.Mul(bound.rate, bound.total, evaluate=False)
        yield Text(
            "The rate of change of ",
            bound.total,
            " is at most ",
            slope,
            ", so this region is invariant and attracts every solution:",
        )
        note = "" if bound.value is None else f"the bound is {bound.value:.7g}"
        yield Equation(sp.Le(bound.total, bound.limit, evaluate=False), note=note)
    if result.unbounded and result.positive:
        yield Text(f"No bound was found for {', '.join(result.unbounded)}.")
