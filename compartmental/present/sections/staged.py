"""A computer-assisted proof of global stability: each function, the box on which it falls, and how to check it."""

from collections.abc import Iterator

import sympy as sp

from compartmental.analysis.lyapunov.records import Stage, StagedProof, Verdict
from compartmental.present.abbreviations import Abbreviations
from compartmental.present.blocks import Element, Equation, Grid, Text, listed

_MOST_TERMS_IN_A_LINE = 3


def staged_argument(proof: StagedProof, verdict: Verdict, names: Abbreviations) -> Iterator[Element]:
    state = {sp.Symbol(name): level for name, level in (verdict.state or {}).items()}
    yield Text(
        "This is a computer-assisted proof, in ball arithmetic. The interval Newton method encloses the equilibrium, "
        "and the Routh-Hurwitz test shows it to be a sink. Solutions stay nonnegative and exist for all time."
    )
    for total, level in verdict.limits.values():
        yield Text("The total ", total, " obeys a stable linear equation, so it tends to ", float(level), ".")
    yield Text(
        f"Each of {proof.bounds} functions F obeys F' < r (L - F) on the region found before it, and so ends below L. "
        "Together they show that every solution enters the boxes below and stays in them. Each box holds the "
        "equilibrium. Let u_x = x/x* - 1, or u_x = x where x* = 0."
    )
    for number, stage in enumerate(proof.stages, 1):
        letter = names.letter("V", "W", "U").name + (str(number) if len(proof.stages) > 1 else "")
        yield from _stage(stage, letter, state, number > 1 or bool(verdict.limits))
    yield Text(
        "So the equilibrium attracts every such solution, and as a sink it is stable. Numbers are rounded here. "
        "`compartmental lyapunov FILE --certificate proof.json` writes them exactly, and "
        "`compartmental verify FILE proof.json` checks every step."
    )


def _stage(stage: Stage, letter: str, state: dict[sp.Symbol, float], after_others: bool) -> Iterator[Element]:
    levels = {x: float(x.xreplace(state)) for x in stage.box}
    settled = listed(map(sp.Symbol, stage.settled))
    if not stage.weights:
        yield Text(
            "Then ",
            *settled,
            " obey" + "s" * (len(settled) == 1) + " a stable linear system, and converge too.",
        )
        return
    volterra = any(levels[x] for x in stage.weights)
    kinds = ["w (u - ln(1 + u))"] * volterra + ["w u"] * any(not levels[x] for x in stage.weights)
    yield Text(
        f"Let {letter} be the sum of {', or where x* = 0 of '.join(kinds)} over these variables",
        ", and of the quadratic form below." if stage.form else ".",
    )
    rows = [[x, levels[x], *ends, stage.weights.get(x)] for x, ends in stage.box.items()]
    yield Grid(["variable", "equilibrium", "least", "greatest", "weight w"], rows)
    if stage.form:
        yield from _form(stage)
    yield Text(
        "With what has converged so far at its limit, " if after_others else "On this box ",
        f"-d{letter}/dt is a sum of {stage.parts} nonnegative parts and a remainder that is positive unless ",
        *settled,
        " are at the equilibrium. ",
        f"{letter} grows without bound where a compartment with a logarithm nears 0, so the limit set of a solution "
        "keeps away from there. " * volterra,
        f"The limit set is invariant and {letter} does not rise on it, so by LaSalle's principle these converge.",
    )


def _form(stage: Stage) -> Iterator[Element]:
    u = {x: sp.Symbol(f"u_{x}") for *pair, _ in stage.form for x in pair}
    if len(stage.form) <= _MOST_TERMS_IN_A_LINE:
        yield Equation(sp.Add(*(sp.Float(c, 7) * u[x] * u[y] for x, y, c in stage.form)))
        return
    coefficients = {(x, y): c for x, y, c in stage.form}
    yield Grid(["times", *u.values()], [[u[y], *(coefficients.get((x, y)) for x in u)] for y in u])
