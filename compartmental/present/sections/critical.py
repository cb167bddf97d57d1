"""The layout of a critical parameter value."""

import sympy as sp

from compartmental.analysis.critical import Critical
from compartmental.present.blocks import Block, Conclusion, Equation, Section, Text


def describe(result: Critical) -> Section:
    name = result.parameter
    blocks: list[Block] = [
        Conclusion(f"No critical value of {name} as a number: {result.reason}.")
        if result.value is None
        else Conclusion(f"R0 = 1 at {name} = ", result.value, ".")
    ]
    if result.formula is not None:
        blocks.append(Equation(sp.Symbol(name), result.formula))
    for crossing in result.crossings:
        way = "rises above" if crossing.rising else "falls below"
        blocks.append(Text(f"R0 {way} 1 as {name} grows past ", crossing.value, "."))
    return Section("Critical value", blocks)
