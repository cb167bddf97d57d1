"""Eigenvalues and stability of one equilibrium, on its conservation class."""

from collections.abc import Mapping, Sequence
from itertools import zip_longest

import flint
import numpy as np
import sympy as sp

from compartmental.algebra.isolation import Ball, ball, precision
from compartmental.analysis.steady.derivatives import symbolic_jacobian
from compartmental.analysis.structure.conservation import TangentSpace
from compartmental.system import System, for_all_values

SpectralVerdict = tuple[bool | None, tuple[complex, ...] | None, str]
"""Whether it is stable, the eigenvalues, and the ground where they do not settle it."""


class ExactSpectrum:
    """The Jacobian on the conservation class at the model's values, evaluated in ball arithmetic."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.rates = [sp.S(rate.xreplace(system.values)) for rate in system.rates]
        self.rhs = system.balance(self.rates)
        if _is_rational(system):
            slopes = symbolic_jacobian(system).xreplace(system.values)
        else:  # An exponent must have its value first: at 0, I^p has the slope 1 if p = 1, and else 0 or none.
            slopes = sp.Matrix(
                [[f.diff(x) if f.has(x) else sp.S.Zero for x in system.states] for f in self.rhs]
            )
        restricted = TangentSpace.of(system).restricted(slopes)
        self.size, self.entries = restricted.rows, list(restricted)

    def verdict(self, point: Mapping[sp.Symbol, Ball]) -> SpectralVerdict:
        if not self.size:
            return True, (), "its conservation class is a single point"
        with precision(384):
            entries = [ball(entry, point) for entry in self.entries]
            if not all(entry.is_finite() for entry in entries):
                return self.without_jacobian(point)
            matrix = flint.arb_mat(self.size, self.size, entries)
            stable = _routh(matrix.charpoly().coeffs()[::-1])
            found = [complex(z) for z in flint.acb_mat(matrix.mid()).eig(algorithm="approx")]
        noise = 1e-25 * max(abs(float(entry)) for entry in entries)
        eigenvalues = ordered(
            [complex(z.real * (abs(z.real) > noise), z.imag * (abs(z.imag) > noise)) for z in found]
        )
        if stable is None and eigenvalues[0].real > 0:
            # A pivot may be 0 for another reason. Shifted, the test shows a root to the right of the shift.
            with precision(384):
                shifted = matrix - flint.arb(eigenvalues[0].real) / flint.arb.pi()
                stable = False if _routh(shifted.charpoly().coeffs()[::-1]) is False else None
        return stable, eigenvalues, "an eigenvalue lies on the imaginary axis" if stable is None else ""

    def without_jacobian(self, point: Mapping[sp.Symbol, Ball]) -> SpectralVerdict:
        for x in self.system.states:
            if point[x].is_zero() and self._repels(x, point):
                ground = f"near {x} = 0 its inflow, a power of {x} below 1, outgrows every loss"
                return False, None, f"there is no Jacobian, and {ground}"
        if all(value.is_zero() for value in point.values()):
            slopes = [sp.Add(*self.rhs).diff(x) for x in self.system.states]
            linear = sp.Add(*(s * x for s, x in zip(slopes, self.system.states, strict=True)))
            if not all(s.is_number for s in slopes) or sp.expand(sp.Add(*self.rhs) - linear) != 0:
                return None, None, "there is no Jacobian"
            if all(s.is_negative for s in slopes):
                return True, None, "there is no Jacobian, but the total population decays exponentially"
            if all(s.is_positive for s in slopes):
                return False, None, "there is no Jacobian, but the total population grows exponentially"
        return None, None, "there is no Jacobian"

    def _repels(self, x: sp.Symbol, point: Mapping[sp.Symbol, Ball]) -> bool:
        """Whether x' >= c x^p - C x near the point, with c > 0 and p < 1."""
        positive = {s: sp.Dummy(positive=True) for s in self.system.states}
        there = {positive[s]: value for s, value in point.items()}
        steep = False
        for term in sp.Add.make_args(self.rhs[self.system.states.index(x)].xreplace(positive)):
            parts = [factor.as_base_exp() for factor in sp.Mul.make_args(term)]
            power = sp.Add(*(exponent for base, exponent in parts if base == positive[x]))
            rest = ball(term / positive[x] ** power, there)
            if power.is_number and power < 1 and rest > 0:
                steep = True
            elif not (term.is_nonnegative or (power.is_number and power >= 1 and rest.is_finite())):
                return False
        return steep


@for_all_values
def _is_rational(system: System) -> bool:
    parts = (part for rate in system.rates for part in sp.preorder_traversal(rate))
    return all(
        part.is_Atom or part.is_Add or part.is_Mul or (part.is_Pow and part.exp.is_Integer) for part in parts
    )


def ordered(eigenvalues: Sequence[complex] | np.ndarray) -> tuple[complex, ...]:
    return tuple(sorted((complex(z) + 0 for z in eigenvalues), key=lambda z: (-z.real, -z.imag)))


def _routh(coefficients: list[Ball]) -> bool | None:
    """Routh's test of a monic polynomial, leading coefficient first. None where a pivot may be zero."""
    if any(c < 0 for c in coefficients):
        return False
    upper, lower = coefficients[::2], coefficients[1::2]
    while lower:
        if not lower[0] > 0:
            return False if lower[0] < 0 else None
        pairs = zip_longest(upper[1:], lower[1:], fillvalue=0)
        upper, lower = lower, [a - upper[0] / lower[0] * b for a, b in pairs]
    return True
