import random

import pytest
import sympy as sp

from compartmental.algebra import budget, rational

a, b, c = sp.symbols("a b c")


@pytest.mark.parametrize("seed", range(6))
def test_linear_algebra_agrees_with_sympy_at_a_point(seed):
    rng = random.Random(seed)
    entries = [0, 1, a, -b, a / (b + c), c**2 - a, 1 / b, sp.Rational(2, 3)]
    n = 1 + seed % 4
    matrix = sp.Matrix(n, n, lambda i, j: rng.choice(entries)) + 7 * c * sp.eye(n)
    point = {a: sp.Rational(3, 7), b: sp.Integer(5), c: sp.Rational(11, 2)}
    there = matrix.xreplace(point)
    assert rational.det(matrix).xreplace(point) == there.det()
    assert [k.xreplace(point) for k in rational.charpoly(matrix)] == there.charpoly().all_coeffs()
    assert rational.solve_linear(matrix, sp.eye(n)).xreplace(point) == there.inv()


def test_a_singular_matrix_is_refused():
    with pytest.raises(ZeroDivisionError):
        rational.solve_linear(sp.Matrix([[a, b], [a * c, b * c]]), sp.eye(2))


def test_what_is_not_polynomial_is_a_generator():
    assert rational.cancel((sp.exp(2 * a) - 1) / (sp.exp(a) - 1)) == sp.exp(a) + 1
    assert rational.is_zero((sp.sqrt(a * b) + 1) * (sp.sqrt(a * b) - 1) - a * b + 1)
    assert not rational.is_zero(sp.sqrt(a**2) - a)
    assert rational.factor(a**2 * c - b**2 * c) == c * (a - b) * (a + b)


def test_a_huge_expansion_is_given_up():
    with budget.budget(0.01), pytest.raises(budget.OutOfBudget):
        rational.cancel(sum(sp.symbols("x:20")) ** 15 + 1)
