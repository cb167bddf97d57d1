"""The theorems on either side of R0 = 1 that stand beside global stability: a smaller threshold, and persistence."""

from collections.abc import Iterator

import sympy as sp

from compartmental.analysis.lyapunov.records import SmallerThreshold, UniformPersistence
from compartmental.present.abbreviations import Abbreviations
from compartmental.present.blocks import Element, Equation, Inline, Matrix, Text, listed
from compartmental.scope import provisos


def _symbol(names: Abbreviations) -> sp.Symbol:
    return names.letter("R_max", "R_upper", "R_bound")


def threshold_headline(found: SmallerThreshold, names: Abbreviations) -> list[Inline]:
    number = _symbol(names)
    here: list[Inline] = [] if found.value is None else [" Here ", number, " = ", found.value, "."]
    return [
        "The disease-free state is globally asymptotically stable whenever ",
        sp.Lt(number, 1, evaluate=False),
        ", for parameters inside their ranges",
        *provisos(found.scope),
        " (proved). That number takes each rate of infection at its greatest, and equality is not covered.",
        *here,
    ]


def threshold_argument(found: SmallerThreshold, names: Abbreviations) -> Iterator[Element]:
    where = (
        ["Every solution ends where ", *listed(found.region), ". There"]
        if found.region
        else ["At every state"]
    )
    yield Text(*where, f" x = ({', '.join(found.infected)}) obeys x' <= (G - V) x, with")
    for label, matrix in (("G", found.G), ("V", found.V)):
        yield Matrix(label, [[names(entry) for entry in row] for row in matrix.tolist()])
    yield Text("Let ", number := _symbol(names), " be the spectral radius of G V^-1.")
    if found.formula is not None:
        yield Equation(number, names(found.formula))
    yield Text(
        "If it is below 1 then G - V is stable, so x = 0 on the limit set of every solution, by comparison. Without "
        "infection all solutions tend to the disease-free state. That state is stable, since its own linearisation "
        "is at most G - V."
    )
    yield from names.legend()


def persistence_headline(found: UniformPersistence) -> list[Inline]:
    if not found.status.startswith("proved"):
        return [f"Persistence of infection is {found.status}: {found.reason}."]
    when = (
        "at these values" if found.scope.at_values else "whenever R0 > 1, for parameters inside their ranges"
    )
    return [f"Infection persists uniformly {when}", *provisos(found.scope), " (proved)."]


def persistence_argument(found: UniformPersistence) -> Iterator[Element]:
    if not found.status.startswith("proved"):
        return
    total = sp.Add(*map(sp.Symbol, found.infected))
    each = (
        [" So does each of ", *listed(map(sp.Symbol, found.filled)), "."]
        if {*found.filled} - {str(total)}
        else []
    )
    yield Text(
        "Theorem. There is one e > 0 such that, from every such state, ", total, " ends above e.", *each
    )
    if any(isinstance(relation, sp.Eq) for relation in found.scope.region):
        yield Text("The statement is for each level of the conserved totals apart.")
    if found.scope.at_values:
        yield Text("This follows from the global stability of the endemic state.")
        return
    yield Text(
        "All solutions end in one compact set. Without infection they tend to the disease-free state",
        f", unless {found.host} = 0. Without {found.host} infection dies out, and near the equilibrium that is then "
        f"reached {found.host} grows. So the two equilibria on the boundary form no cycle" * bool(found.host),
        ". If R0 > 1, the Perron vector of F - V shows infection to grow near the disease-free state, so no solution "
        "with infection tends to it. By the theorem of Thieme (1993) all such solutions end at one distance from the "
        "boundary. They end in one compact invariant set, on which any compartment that infection fills is positive.",
    )
