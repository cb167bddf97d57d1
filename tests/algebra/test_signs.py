import random

import pytest
import sympy as sp

from compartmental.algebra.signs import sign, with_shares
from compartmental.system import Flow, Quantity, Range, System

S, a, share, real, other = sp.symbols("S a share real other")
SYSTEM = System(
    "",
    (Quantity("S"),),
    (
        Quantity("a"),
        Quantity("share", range=Range(high=sp.S.One, declared=True)),
        Quantity("real", range=Range(low=-sp.oo, declared=True)),
    ),
    (Flow("S", None, (1 - a) * S),),
)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        (a - a * share, 1),
        (share**2 - 1, -1),
        (a - S, None),
        (a**2 - a * S + S**2, 1),
        ((a - S) ** 2, None),
        (real**2, None),
        (real**2 + a, 1),
        (sp.sqrt(1 - share) + sp.exp(real), 1),
        (a * (S + 1) - a * S - a, 0),
        (other, None),
    ],
)
def test_known_signs(expression, expected):
    assert sign(expression, SYSTEM) == expected


def test_a_share_is_inferred_only_on_request():
    ranged, shares = with_shares(SYSTEM)
    assert (sign(1 - a, SYSTEM), sign(1 - a, ranged), shares) == (None, 1, (a,))


def test_a_proved_sign_holds_at_random_points():
    rng = random.Random(1)
    parts = [a, S, share, 1 - share, real, real**2, -a, 1 / (a + S), 2]
    for _ in range(60):
        expression = sp.S(sum(rng.choice(parts) * rng.choice(parts) for _ in range(3)))
        if (proved := sign(expression, SYSTEM)) is not None:
            for _ in range(5):
                point = {x: sp.Rational(rng.randint(1, 99), 10) for x in (a, S)}
                point |= {share: sp.Rational(rng.randint(1, 99), 100), real: sp.Integer(rng.randint(-9, 9))}
                assert sp.sign(expression.xreplace(point)) == proved
