"""Numbers that carry their gradient and cannot underflow.

Running a model's code on them gives its exact Jacobian (forward differentiation), and its rates when a
compartment is far below the smallest float.
"""

import math
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np


def _exp(power: float) -> float:
    return math.exp(min(power, 700.0))


class Jet:
    """The value `mantissa * exp(scale)`, with the gradient `slope * exp(scale)`."""

    __slots__ = ("mantissa", "scale", "slope")

    def __init__(self, mantissa: float, scale: float = 0.0, slope: Any = 0.0) -> None:
        self.mantissa, self.scale, self.slope = mantissa, scale, slope

    def __float__(self) -> float:
        return self.mantissa * _exp(self.scale)

    @property
    def gradient(self) -> Any:
        return self.slope * _exp(self.scale)

    def __add__(self, other: "Jet | float") -> "Jet":
        a, b = self, lift(other)
        if not a.mantissa or (b.mantissa and b.scale > a.scale):
            a, b = b, a
        weight = _exp(b.scale - a.scale)
        return Jet(a.mantissa + weight * b.mantissa, a.scale, a.slope + weight * b.slope)

    def __mul__(self, other: "Jet | float") -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.mantissa * other, self.scale, self.slope * other)
        slope = self.slope * other.mantissa + other.slope * self.mantissa
        return Jet(self.mantissa * other.mantissa, self.scale + other.scale, slope)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: "Jet | float") -> "Jet":
        return self + other * -1.0

    def __pow__(self, power: float) -> "Jet":
        if not self.mantissa and 0 < power < 1:
            return Jet(0.0)  # The slope is infinite; any finite one serves Newton's method.
        slope = self.slope * (power * math.pow(self.mantissa, power - 1))
        return Jet(math.pow(self.mantissa, power), self.scale * power, slope)

    def __truediv__(self, other: "Jet | float") -> "Jet":
        return self * other**-1

    def __rtruediv__(self, other: float) -> "Jet":
        return self**-1 * other

    def __mod__(self, other: "Jet | float") -> "Jet":
        return self - other * math.floor(float(self / other))

    def __abs__(self) -> "Jet":
        return self * math.copysign(1.0, self.mantissa)

    def __eq__(self, other: Any) -> bool:
        return (self - other).mantissa == 0

    def __lt__(self, other: "Jet | float") -> bool:
        return (self - other).mantissa < 0

    def __le__(self, other: "Jet | float") -> bool:
        return (self - other).mantissa <= 0

    def __gt__(self, other: "Jet | float") -> bool:
        return (self - other).mantissa > 0

    def __ge__(self, other: "Jet | float") -> bool:
        return (self - other).mantissa >= 0


def lift(value: Jet | float) -> Jet:
    return value if isinstance(value, Jet) else Jet(value)


def pack(values: Sequence[Jet | float]) -> tuple[np.ndarray, float, np.ndarray]:
    """The mantissas, common scale and slopes of a vector."""
    jets = [lift(value) for value in values]
    scale = max((j.scale for j in jets if j.mantissa), default=0.0)
    weights = np.array([_exp(j.scale - scale) for j in jets])
    slopes = np.array(np.broadcast_arrays(*(j.slope for j in jets)))
    return weights * [j.mantissa for j in jets], scale, (slopes.T * weights).T


def dot(coefficients: np.ndarray, packed: tuple[np.ndarray, float, np.ndarray]) -> Jet:
    return Jet(float(coefficients @ packed[0]), packed[1], coefficients @ packed[2])


def _smooth(function: Callable[[float], float], derivative: Callable[[float], float]) -> Callable[..., Any]:
    def apply(x: Jet | float) -> Jet | float:
        if not isinstance(x, Jet):
            return function(x)
        if x.scale < -100 and function(0.0) == 0:
            return x  # Each of these functions that vanishes at 0 has slope 1 there.
        return Jet(function(float(x)), 0.0, derivative(float(x)) * x.gradient)

    return apply


def _exponential(x: Jet | float) -> Jet:
    return Jet(1.0, float(x), lift(x).gradient)


def _logarithm(x: Jet | float) -> Jet:
    x = lift(x)
    return Jet(math.log(x.mantissa) + x.scale, 0.0, x.slope / x.mantissa)


def _power(base: Jet | float, power: Jet | float) -> Jet:
    if isinstance(power, Jet) and base > 0:
        return _exponential(power * _logarithm(base))
    return lift(base) ** float(power) if float(power) else Jet(1.0)


MATH = SimpleNamespace(
    nan=math.nan,
    inf=math.inf,
    floor=math.floor,
    ceil=math.ceil,
    exp=_exponential,
    log=_logarithm,
    pow=_power,
    sqrt=lambda x: lift(x) ** 0.5,
    sin=_smooth(math.sin, math.cos),
    cos=_smooth(math.cos, lambda x: -math.sin(x)),
    tanh=_smooth(math.tanh, lambda x: 1 - math.tanh(x) ** 2),
)
"""What stands in for the module `math`."""
