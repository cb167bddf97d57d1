"""The terms of V and the blocks of -dV/dt as polynomials in the ratios y = x/x*, over any kind of number.

A shape is a tuple of exponents: one for each ratio, then one for each denominator of the rates. A compartment
that is 0 at the equilibrium is its own ratio. The search works in floats, and the proof again in exact numbers.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any, Literal

import sympy as sp

from compartmental.algebra.laurent import times
from compartmental.algebra.terms import split
from compartmental.analysis.lyapunov.setting import Setting
from compartmental.certificates.records import Block, Term, require
from compartmental.system import Formulas

Exponents = tuple[Any, ...]
Sum = dict[Exponents, Any]


@dataclass(frozen=True)
class Piece:
    """A shape times a block, or times a total's deviation, which is 0. `subject` is a ratio or a linear form."""

    kind: Literal["mean", "square", "positive", "total"]
    multiplier: Exponents
    subject: Exponents | sp.Expr


Column = tuple[Term, ...] | Piece


def _total(pairs: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    found: dict[Any, Any] = {}
    for key, c in pairs:
        if key in found:
            old = found.pop(key)
            c = old + c
            if isinstance(c, float) and abs(c) < 1e-12 * abs(old):
                continue
        if c:
            found[key] = c
    return found


def _product(left: Sum, right: Sum) -> Sum:
    return _total((times(a, b), c * d) for a, c in left.items() for b, d in right.items())


def denominators(setting: Setting) -> list[sp.Expr]:
    shapes = (s for f in setting.core.values() for s in split(f, setting.core))
    return list(
        dict.fromkeys(b for s in shapes for b in s.as_powers_dict() if b not in setting.core and b != 1)
    )


class Dictionary:
    """`read` turns an expression in the parameters and the equilibrium into a number."""

    def __init__(self, setting: Setting, point: Formulas, read: Callable[[sp.Expr], Any]) -> None:
        self.core, self.point, self.read = setting.core, point, cache(read)
        self.bases = [*self.core, *denominators(setting)]
        self.one: Exponents = (0,) * len(self.bases)
        self.absent = [i for i, x in enumerate(self.core) if point[x] == 0]
        self.unit = self.read(sp.S.One)
        self.sum, self._rate, self._clearing = cache(self._sum), cache(self._rate_of), cache(self._cleared)
        for base in self.bases[len(self.core) :]:
            polynomial = base.is_Add and all(
                set(s.as_powers_dict()) <= {*self.core, 1} for s in split(base, self.core)
            )
            require(
                polynomial and base.xreplace(point) != 0,
                "the search needs rates that are quotients of polynomials",
            )

    def shape(self, monomial: sp.Expr) -> Exponents:
        powers = monomial.as_powers_dict()
        exponents = [sp.S(powers.get(base, 0)) for base in self.bases]
        whole = all(k.is_Integer and k <= 0 for k in exponents[len(self.core) :])
        require(
            whole and all(k.is_Rational for k in exponents), "the search needs exponents that are numbers"
        )
        return tuple(int(k) if k.is_Integer else Fraction(k.p, k.q) for k in exponents)

    def _scale(self, shape: Exponents) -> sp.Expr:
        levels = (base.xreplace(self.point) for base in self.bases)
        return sp.Mul(*(level ** sp.S(k) for level, k in zip(levels, shape, strict=True) if k and level != 0))

    def written(self, shape: Exponents) -> sp.Expr:
        return sp.Mul(*(base ** sp.S(k) for base, k in zip(self.bases, shape, strict=True))) / self._scale(
            shape
        )

    def _sum(self, expression: sp.Expr) -> Sum:
        terms = ((self.shape(s), c) for s, c in split(expression, self.core).items())
        return _total((shape, self.read(c * self._scale(shape))) for shape, c in terms)

    def _deviation(self, form: sp.Expr) -> Sum:
        return self.sum(form - form.xreplace(self.point))

    def _rate_of(self, form: sp.Expr) -> Sum:
        parts = ((self.read(c), self.sum(self.core[x])) for x, c in split(form, self.core).items())
        return _total((s, c * k) for c, rate in parts for s, k in rate.items())

    def _slope(self, term: Term) -> Sum:
        rate = self._rate(term.form)
        if term.kind == "volterra":
            rate = _product({self.one: self.unit, self.shape(1 / term.form): -self.unit}, rate)
        elif term.kind == "square":
            gap, below = self._deviation(term.form), self.sum(1 / term.divisor)
            parts = [*_product(gap, rate).items()] * 2
            if term.divisor != 1:
                drift = _product(_product(gap, gap), _product(self._rate(term.divisor), below))
                parts += [(s, -c) for s, c in drift.items()]
            rate = _product(_total(parts), below)
        return _product(rate, self.sum(term.weight))

    def expand(self, column: Column) -> Sum:
        """The derivative of a part of V, or the value of a block without its logarithm."""
        if not isinstance(column, Piece):
            return _total(pair for term in column for pair in self._slope(term).items())
        subject = column.subject
        if column.kind == "positive":
            return {column.multiplier: self.unit}
        gap = (
            {subject: self.unit, self.one: -self.unit}
            if isinstance(subject, tuple)
            else self._deviation(subject)
        )
        return _product(
            {column.multiplier: self.unit}, _product(gap, gap) if column.kind == "square" else gap
        )

    def _cleared(self, powers: Exponents) -> Sum:
        """The product of these powers of the denominators, each over its value at the equilibrium."""
        found = {self.one: self.unit}
        for base, k in zip(self.bases[len(self.core) :], powers, strict=True):
            for _ in range(k):
                found = _product(found, self.sum(base / base.xreplace(self.point)))
        return found

    def clear(self, terms: Sum, common: Exponents) -> Sum:
        """The sum times the common denominator, multiplied out."""
        size = len(self.core)
        if size == len(self.bases):
            return terms
        parts = (({s[:size] + self.one[size:]: c}, times(s, common)[size:]) for s, c in terms.items())
        return _total(
            pair for term, powers in parts for pair in _product(term, self._clearing(powers)).items()
        )

    def common(self, shapes: Sequence[Exponents]) -> Exponents:
        return tuple(
            0 if i < len(self.core) else max(0, *(-s[i] for s in shapes)) for i in range(len(self.bases))
        )

    def entries(self, column: Column, common: Exponents) -> dict[Hashable, Any]:
        """The column of the linear system: a row for each monomial, and for each monomial times a logarithm."""
        found: dict[Hashable, Any] = dict(self.clear(self.expand(column), common).items())
        if isinstance(column, Piece) and column.kind == "mean":
            centre = self.clear({column.multiplier: self.unit}, common)
            for i, k in enumerate(column.subject):
                found |= {("ln", i, s): c * self.read(sp.S(k)) for s, c in centre.items()} if k else {}
        return found

    def block(self, piece: Piece, weight: sp.Expr) -> Block:
        assert piece.kind != "total"
        multiplier, subject = self.written(piece.multiplier), piece.subject
        if piece.kind == "positive":
            return Block("positive", weight, multiplier)
        if not isinstance(subject, tuple):
            return Block(piece.kind, weight * multiplier, subject - subject.xreplace(self.point))
        if piece.kind == "mean":
            return Block("mean", weight * multiplier, self.written(subject))
        below = self.written(tuple(max(0, -k) for k in subject))
        return Block("square", weight * multiplier / below**2, self.written(subject) * below - below)
