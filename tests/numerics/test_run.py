import math

import pytest
from reference import PAPERS, SCENARIOS, paper_model

import compartmental

LOGISTIC = "compartments:\nS = 0.9\nI = 0.1\nflows:\nS -> I : S*I\nI -> S : I/2"


@pytest.mark.parametrize("paper, scenario", SCENARIOS)
def test_trajectories(paper, scenario):
    points = PAPERS[paper]["scenarios"][scenario]["trajectory"]["points"]
    result = paper_model(paper, scenario).run([point["t"] for point in points])
    for i, point in enumerate(points):
        for name, value in point["state"].items():
            if value < 1e-100:
                assert result.log(name)[i] == pytest.approx(point["ln_state"][name], rel=1e-6)
            else:
                assert result[name][i] == pytest.approx(value, rel=1e-6, abs=0)


def test_nsfd_iterates():
    for count, state in PAPERS["ozair2021"]["nsfd"]["iterates"].items():
        result = compartmental.load("ozair2021").run([0.95 * int(count)], method="nsfd", step=0.95)
        assert {name: result[name][0] for name in state} == pytest.approx(state, rel=1e-8)


@pytest.mark.parametrize(
    "method, order", [("euler", 1), ("rk4", 4), ("irk4", 4), ("nsfd", 1), ("patankar1", 1), ("patankar", 2)]
)
def test_order(method, order):
    model, exact = compartmental.parse(LOGISTIC), 0.5 / (1 + 4 * math.exp(-1.5))
    coarse, fine = (abs(model.run([3], method=method, step=h)["I"][0] - exact) for h in (0.02, 0.01))
    assert math.log2(coarse / fine) == pytest.approx(order, abs=0.15)


def test_patankar_keeps_the_total():
    assert compartmental.load("sirs").run([1e4], method="patankar", step=1000)["N"] == pytest.approx(
        [1000], rel=1e-12
    )


def test_a_short_intervention_and_events():
    head = "compartments:\nS = 1000\n"
    pulse = compartmental.parse(head + "flows:\nS -> : (if t >= 100 and t < 101 then 0.5 else 0) per capita")
    assert pulse.run([365])["S"] == pytest.approx([1000 * math.exp(-0.5)])
    assert compartmental.parse(head + "events:\nevery 7 : S -> : S/2").run([22])["S"] == pytest.approx([125])


def test_a_negative_compartment_is_not_clipped():
    result = compartmental.parse("compartments:\nS = 100\nflows:\nS -> : 10").run([20])
    assert result["S"] == pytest.approx([-100]) and "negative" in result.warnings[0]


def test_a_death_process_is_binomial_and_ends():
    model = compartmental.parse("compartments:\nX = 20\nflows:\nX -> : X")
    runs = [model.run([1, 1e6], method="stochastic", seed=seed)["X"] for seed in range(200)]
    p = math.exp(-1)
    assert sum(run[0] for run in runs) / 200 == pytest.approx(
        20 * p, abs=3 * math.sqrt(20 * p * (1 - p) / 200)
    )
    assert not any(run[1] for run in runs)
