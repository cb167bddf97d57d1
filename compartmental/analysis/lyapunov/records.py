"""Verdicts on global stability, and the proofs behind them."""

from dataclasses import dataclass, field
from typing import Literal

import sympy as sp

from compartmental.result import Result

Status = Literal["proved", "proved_at_values", "refuted", "undecided", "not_applicable"]


class NoProof(Exception):
    """A step of a proof did not go through. The message says which."""


@dataclass(frozen=True)
class Arc:
    """The equation of `head` is driven by `tail`, with this flux at the equilibrium."""

    tail: str
    head: str
    weight: sp.Expr


@dataclass(frozen=True)
class Digraph:
    vertices: tuple[str, ...]
    arcs: tuple[Arc, ...]
    cycles: tuple[tuple[str, ...], ...]
    """The shortest ones, where there are many."""
    laplacian: sp.Matrix
    cofactors: tuple[sp.Expr, ...]


@dataclass(frozen=True)
class Step:
    """One step of LaSalle's argument: these compartments are at their equilibrium values."""

    settled: tuple[str, ...]
    equation: str | None = None
    """The compartment whose equation shows it; None where dV/dt = 0 alone does."""


@dataclass(frozen=True)
class VolterraProof:
    """dV/dt <= -sum of coefficient * block, with equality where there are no `exchanges`.

    Blocks are in the ratios y = x/x*, and g(z) = z - 1 - ln z.
    """

    function: sp.Expr
    weights: dict[str, sp.Expr]
    blocks: tuple[tuple[sp.Expr, sp.Expr], ...]
    lasalle: tuple[Step, ...]
    ratios: dict[sp.Symbol, sp.Expr]
    squares: tuple[tuple[sp.Expr, sp.Expr], ...] = ()
    """Pairs (weight, linear form) of the quadratic terms of V."""
    exchanges: tuple[tuple[sp.Expr, sp.Expr], ...] = ()
    """Pairs (smaller, larger) of the inequalities that were used."""
    digraph: Digraph | None = None
    absent: tuple[str, ...] = ()
    """The compartments that are 0 at the equilibrium, whose terms in V are linear."""


@dataclass(frozen=True)
class PerronProof:
    """x' = (F - V) x - gap with gap >= 0 wherever every form is at most its ceiling."""

    function: sp.Expr | None
    """None where the Perron vector has no closed form."""
    infected: tuple[str, ...]
    ceilings: tuple[tuple[sp.Expr, sp.Expr], ...]
    gaps: tuple[sp.Expr, ...]
    at_threshold: bool
    """Whether the proof covers R0 = 1."""


@dataclass(frozen=True)
class ExtinctionProof:
    function: sp.Expr
    derivative: sp.Expr


@dataclass(frozen=True)
class Witness:
    kind: Literal["unstable", "other_equilibrium"]
    state: dict[str, float]
    eigenvalue: complex | None = None


@dataclass(frozen=True)
class Verdict:
    """Whether one equilibrium is globally asymptotically stable."""

    status: Status
    reason: str | None = None
    function: sp.Expr | None = None
    """With the values put in, so that only compartments remain."""
    weights: dict[str, float] | None = None
    state: dict[str, float] | None = None
    conditions: tuple[sp.Basic, ...] = ()
    """What the proof assumes beyond the ranges, and beyond R0 <= 1 or the equilibrium's existence."""
    totals: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)
    """The conserved totals that fix the class on which the statement holds."""
    set_aside: tuple[str, ...] = ()
    proof: VolterraProof | PerronProof | ExtinctionProof | None = None
    witness: Witness | None = None


@dataclass(frozen=True)
class GlobalStability(Result):
    topic = "lyapunov"

    disease_free: Verdict
    endemic: Verdict
    _outflows: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)
