"""The layout of local sensitivity indices."""

from collections.abc import Iterator

from compartmental.analysis.sensitivity import Sensitivity
from compartmental.present.blocks import Block, Conclusion, Section, Table, Text

_COLUMNS = 6


def describe(result: Sensitivity) -> Section:
    return Section("Sensitivity", [*_of_r0(result), *_of_levels(result)])


def _of_r0(result: Sensitivity) -> Iterator[Block]:
    if result.r0 is None:
        yield Conclusion(f"No indices of R0 as numbers: {result.reason}.")
        if result.formulas:
            yield Table(("parameter", "index of R0"), list(result.formulas.items()))
        return
    ranked = sorted(result.r0.items(), key=lambda pair: -round(abs(pair[1]), 10))
    if ranked:
        yield Conclusion(f"R0 is most sensitive to {ranked[0][0]}, with index ", ranked[0][1], ".")
    yield Text("The index of y to p is (p/y) dy/dp: the percent change of y for one percent more of p.")
    rows = [(name, index, result.formulas.get(name)) for name, index in ranked if index]
    yield Table(("parameter", "index of R0", "formula"), rows)
    if idle := [name for name, index in ranked if not index]:
        yield Text(f"The index is 0 for {', '.join(idle)}.")


def _of_levels(result: Sensitivity) -> Iterator[Block]:
    if result.endemic is None:
        yield Text(f"No indices of the endemic levels: {result.endemic_reason}.")
        return
    yield Text("Indices of the endemic levels, by the implicit function theorem:")
    names, levels, state = list(result.endemic), result.endemic, result.state or {}
    for start in range(0, len(names), _COLUMNS):
        shown = names[start : start + _COLUMNS]
        rows = [(p, *(levels[name][p] for name in shown)) for p in levels[names[0]]]
        yield Table(("parameter", *shown), [("(level)", *(state[name] for name in shown)), *rows])
