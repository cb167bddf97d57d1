import numpy as np
import pytest

import compartmental

RAMP = "compartments:\nX = 0 in (-inf, inf)\nparameters:\n{}\nequations:\nX' = {}"
PARAMETERS = "\n".join(f"{p} = 1 in (-inf, inf)" for p in "abc")


def test_sobol_indices_of_ishigami():
    model = compartmental.parse(RAMP.format(PARAMETERS, "sin(a) + 7*sin(b)^2 + c^4*sin(a)/10"))
    result = model.global_sensitivity(
        dict.fromkeys("abc", (-np.pi, np.pi)), "final(X)", method="sobol", samples=8192, until=1
    )
    parts = np.array([(1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 8 * np.pi**8 / 22500])
    a, b, both = parts / parts.sum()
    for name, first, total in (("a", a, a + both), ("b", b, b), ("c", 0, both)):
        index = result.indices["final(X)"][name]
        assert (index.value, index.total) == pytest.approx((first, total), abs=0.005)
        assert index.interval[0] < first < index.interval[1]
        assert index.total_interval[0] < total < index.total_interval[1]


def test_sobol_indices_of_r0():
    result = compartmental.load("sir").global_sensitivity({"beta": (1, 3), "gamma": (1, 2)}, method="sobol")
    mean, square = np.log(2), 1 / 2
    variance = 13 / 3 * square - 4 * mean**2
    assert result.indices["R0"]["beta"].value == pytest.approx(mean**2 / 3 / variance, abs=0.005)
    assert result.indices["R0"]["gamma"].value == pytest.approx(4 * (square - mean**2) / variance, abs=0.005)


def test_prcc_of_a_difference():
    """Spearman's correlation of a uniform with its sum with another is 7/10."""
    model = compartmental.parse(RAMP.format(PARAMETERS, "a - b"))
    result = model.global_sensitivity(dict.fromkeys("abc", (0, 1)), "final(X)", samples=20_000)
    exact = 0.7 / np.sqrt(1 - 0.7**2)
    assert [result.indices["final(X)"][p].value for p in "ab"] == pytest.approx([exact, -exact], abs=0.001)
    low, high = result.indices["final(X)"]["c"].interval
    assert low < 0 < high and list(result.to_pandas()["parameter"])[-1] == "c"


def test_endemic_levels_on_both_sides_of_the_threshold():
    from compartmental.studies.sweep.levels import stable_levels

    model = compartmental.parse(
        "compartments:\nS=99\nI=1\nparameters:\nb=0.01\ng=0.5\nflows:\nS->I:b*S*I\nI->S:g*I"
    )
    b = np.linspace(0.001, 0.02, 50)
    assert stable_levels(model.system, {"b": b})[:, 1] == pytest.approx(
        np.maximum(100 - 0.5 / b, 0), abs=1e-7
    )
    indices = model.global_sensitivity(outputs=["star(I)", "peak(I)"]).indices
    assert indices["star(I)"]["b"].value > 0.9 and indices["peak(I)"]["g"].value < -0.9


def test_contours():
    result = compartmental.load("sir").r0_contours("beta", "gamma", {"gamma": (0.1, 0.3)})
    assert result.r0 == pytest.approx(result.x / result.y[:, None])
    assert "$R_0 = 1$" in [text.get_text() for text in result.figure().axes[0].texts]
