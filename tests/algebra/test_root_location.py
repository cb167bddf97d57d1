import numpy as np
import pytest

from compartmental.algebra.root_location import jury, routh_hurwitz


@pytest.mark.parametrize("degree", range(1, 8))
def test_the_criteria_agree_with_the_roots(degree):
    rng = np.random.default_rng(degree)
    for _ in range(150):
        roots = np.linalg.eigvals(rng.normal(size=(degree, degree)) / np.sqrt(degree))
        inside = all(q > 0 for q in jury(np.poly(roots).real, np.linalg.det))
        assert inside == (abs(roots).max() < 1)
        left = all(q > 0 for q in routh_hurwitz(np.poly(roots - 0.6).real, np.linalg.det))
        assert left == (roots.real.max() < 0.6)
