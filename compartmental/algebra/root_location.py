"""Where the roots of a polynomial lie, told by signs: Routh-Hurwitz and Jury.

Coefficients come leading first, the leading one positive, and may be numbers, symbols or FLINT polynomials.
If one of the quantities is negative, a root lies strictly outside the region.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

Determinant = Callable[[list[list[Any]]], Any]


def hurwitz_determinant(a: Sequence[Any], order: int, det: Determinant) -> Any:
    """A leading principal minor of the Hurwitz matrix."""
    indices = ([2 * j - i + 1 for j in range(order)] for i in range(order))
    return det([[a[k] if 0 <= k < len(a) else a[0] * 0 for k in row] for row in indices])


def routh_hurwitz(a: Sequence[Any], det: Determinant) -> Iterator[Any]:
    """Quantities that are all positive exactly when every root has a negative real part.

    They are the coefficients and every second Hurwitz determinant (Lienard and Chipart, 1914).
    """
    yield from a[1:]
    for order in reversed(range(len(a) - 2, 1, -2)):
        yield hurwitz_determinant(a, order, det)


def jury(b: Sequence[Any], det: Determinant) -> Iterator[Any]:
    """Quantities that are all positive exactly when every root is inside the unit circle.

    They are p(1), (-1)^n p(-1) and the determinants of the inners (Jury, 1974).
    """
    n, zero = len(b) - 1, b[0] * 0
    yield sum(b, zero)
    yield sum((c * (-1) ** k for k, c in enumerate(b)), zero)

    def entry(i: int, j: int, side: int) -> Any:
        return (b[j - i] if j >= i else zero) + side * (b[2 * n - 2 - i - j] if i + j >= n - 2 else zero)

    for margin in reversed(range(n // 2)):
        inner = range(margin, n - 1 - margin)
        for side in (1, -1):
            yield det([[entry(i, j, side) for j in inner] for i in inner])
