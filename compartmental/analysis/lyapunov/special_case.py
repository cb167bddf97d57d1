"""The strongest special case: few parameters which, at 0, give a theorem for all the others.

Volterra's function fails through three kinds of term: deaths that unsettle a total in a denominator, returns to a
susceptible class, and nonlinear flows besides the first infection. All of these are switched off. Each parameter
is then put back if the theorem survives that.
"""

from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from typing import NamedTuple

import sympy as sp

from compartmental.algebra import budget
from compartmental.algebra.terms import split
from compartmental.analysis.lyapunov.records import SpecialCase, Verdict
from compartmental.analysis.lyapunov.setting import GIVEN_UP, populations
from compartmental.analysis.reproduction import r0
from compartmental.system import System

Zeros = frozenset[sp.Symbol]
_MOST_COMPARTMENTS, _MOST_FURTHER = 16, 4


class FlowTerm(NamedTuple):
    """One term of a flow, once products are multiplied out."""

    source: sp.Symbol | None
    target: sp.Symbol | None
    coefficient: sp.Expr
    shape: sp.Expr


def special_case(system: System, prove: Callable[[System], Verdict | None]) -> SpecialCase | None:
    """`prove` gives a theorem for all parameters of a model, if the quick methods find one."""
    found = r0(system)
    if (
        not found.disease_free
        or found.value is None
        or len(system.states) > budget.allowance(_MOST_COMPARTMENTS)
    ):
        return None

    def verdict_at(zeros: Zeros) -> Verdict | None:
        with suppress(*GIVEN_UP), budget.step(0.3):
            return prove(system.with_unchecked_values({p.name: sp.S.Zero for p in zeros})) if zeros else None
        return None

    with suppress(*GIVEN_UP), budget.step(0.8):
        for zeros in _Structure(system).candidates():
            if (verdict := verdict_at(zeros)) is None:
                continue
            for p in sorted(zeros, key=str):
                if (wider := verdict_at(zeros - {p})) is not None:
                    zeros, verdict = zeros - {p}, wider
            # A search that was cut short may have kept a parameter that is not needed.
            budget.spend("the search for a special case")
            return SpecialCase(
                tuple(p.name for p in system.parameters if p.symbol in zeros), "proved", verdict
            )
    return None


class _Structure:
    def __init__(self, system: System) -> None:
        self.system, found = system, r0(system)
        self.states = set(system.states)
        self.infected = set(map(sp.Symbol, found.infected))
        self.present = {sp.Symbol(name) for name, level in (found.disease_free or {}).items() if level != 0}
        self.free = [
            p.symbol
            for p in system.parameters
            if system.values.get(p.symbol) and p.range.low.is_number and p.range.low <= 0
            and not (p.range.low == 0 and p.range.low_open)
            and p.value is not None and p.value.is_number
        ]  # fmt: skip
        self.pieces = list(self._pieces())
        self.infections = [
            piece
            for piece in self.pieces
            if piece.target in self.infected
            and piece.shape.has(*self.infected)
            and self._meets_the_healthy(piece)
        ]

    def _pieces(self) -> Iterator[FlowTerm]:
        system = self.system
        off = {p: value for p, value in system.values.items() if value == 0}
        sums: dict[tuple[str | None, str | None], sp.Expr] = {}
        for flow, rate in zip(system.flows, system.rates, strict=True):
            sums[flow.source, flow.target] = sums.get((flow.source, flow.target), 0) + rate.xreplace(off)
        for ends, rate in sums.items():
            source, target = (sp.Symbol(name) if name else None for name in ends)
            for shape, coefficient in split(sp.S(rate), self.states).items():
                for term in sp.Add.make_args(sp.expand_mul(coefficient)):
                    yield FlowTerm(source, target, term, shape)

    def _factors(self, piece: FlowTerm) -> set[sp.Symbol]:
        return {
            base for base, k in piece.shape.as_powers_dict().items() if base in self.states and k.is_positive
        }

    def _meets_the_healthy(self, piece: FlowTerm) -> bool:
        factors = self._factors(piece)
        return len(factors - self.present) == 1 and bool(factors & self.present)

    def _running(self, zeros: Collection[sp.Symbol]) -> list[FlowTerm]:
        """The pieces that still flow at an endemic state, where a class without an inflow is empty."""
        running = [
            piece for piece in self.pieces if piece.coefficient.xreplace(dict.fromkeys(zeros, sp.S.Zero)) != 0
        ]
        while empty := {x for piece in running for x in self._factors(piece)} - {
            piece.target for piece in running
        }:
            running = [piece for piece in running if empty.isdisjoint(self._factors(piece))]
        return running

    def _is_viable(self, zeros: Zeros) -> bool:
        """Whether every rate has a value, infection goes on, and each class that is filled has a way out."""
        at = dict.fromkeys(zeros, sp.S.Zero)
        if any(sp.S(rate.xreplace(at)).has(sp.nan, sp.zoo) for rate in self.system.rates):
            return False
        running = self._running(zeros)
        filled, drained = (
            {getattr(piece, end) for piece in running} - {None} for end in ("target", "source")
        )
        vital = [
            piece
            for piece in self.pieces
            if piece.source in self.present and piece.shape == piece.source and not piece.target
        ]
        kept = {piece.source for piece in vital if piece in running} == {piece.source for piece in vital}
        return (
            kept and self.present <= filled <= drained and any(piece in running for piece in self.infections)
        )

    def _switched_off(self, piece: FlowTerm, zeros: Zeros) -> Zeros:
        """With the parameter that stops the piece, or makes it linear, and stops least else."""

        def is_gone(trial: Zeros) -> bool:
            shape = piece.shape.xreplace(dict.fromkeys(trial, sp.S.Zero))
            plain = shape != piece.shape and shape.as_independent(*self.states)[1].is_Symbol
            filled = {running.target for running in self._running(trial)}
            # A term in one empty class is outweighed by that class's own loss. One in two is not.
            stopped = piece.coefficient.xreplace(dict.fromkeys(trial, sp.S.Zero)) == 0
            return (
                (plain and not self._is_return(piece)) or stopped or len(self._factors(piece) - filled) == 1
            )

        if is_gone(zeros):
            return zeros
        trials = [trial for p in self.free if is_gone(trial := zeros | {p}) and self._is_viable(trial)]
        return max(trials, key=lambda trial: len(self._running(trial)), default=zeros)

    def _is_return(self, piece: FlowTerm) -> bool:
        """Into a susceptible class, from one that infection fills."""
        exposed = {x for infection in self.infections for x in self._factors(infection) & self.present}
        if piece.target not in exposed or piece.source is None or piece.source in exposed:
            return False
        reached = (self.states - self.present) | self.infected
        while more := {p.target for p in self.pieces if p.source in reached and p.target} - reached - exposed:
            reached |= more
        return piece.source in reached

    def _unsettles_a_total(self, piece: FlowTerm) -> bool:
        """Whether it is a death that not all members of a population in a denominator share."""
        below = {p.base for rate in self.system.rates for p in rate.atoms(sp.Pow) if p.exp.is_negative}
        if piece.target or piece.shape != piece.source:
            return False
        members = next(form.free_symbols for form in populations(self.system) if form.has(piece.source))
        sharing = {p.source for p in self.pieces if not p.target and p.coefficient == piece.coefficient}
        return any(len(base.free_symbols & members) > 1 for base in below) and not members <= sharing

    def candidates(self) -> Iterator[Zeros]:
        """The obstacles all switched off; then with a route of infection less, or a flow among the healthy."""
        zeros: Zeros = frozenset()
        for piece in self.pieces:
            crowding = piece.shape.free_symbols & self.states <= self.present
            contact = any(piece.shape == infection.shape for infection in self.infections)
            nonlinear = not (piece.shape.is_Atom or crowding or contact)
            # Infected births are taken from a class whatever its size.
            taken = piece.source is not None and not piece.shape.has(piece.source)
            if nonlinear or taken or self._is_return(piece) or self._unsettles_a_total(piece):
                zeros = self._switched_off(piece, zeros)
        yield zeros
        among_healthy = [p for p in self.pieces if p.source in self.present and p.target in self.present]
        awkward = sorted(self.infections, key=lambda piece: -sp.count_ops(piece.shape))
        further = (self._switched_off(piece, zeros) for piece in (*awkward, *among_healthy))
        yield from [trial for trial in dict.fromkeys(further) if trial != zeros][:_MOST_FURTHER]
