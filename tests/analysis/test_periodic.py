"""The periodic R0, against closed forms and reference values (data/periodic.json, model-labelled)."""

import json
import math
import random

import numpy as np
import pytest
from reference import DATA

import compartmental

CASES = json.loads((DATA / "periodic.json").read_text())


def sis(contact, more="", parameters=""):
    return compartmental.parse(
        f"compartments:\nS = 0.9\nI = 0.1\nparameters:\nb = 3\ng = 2\n{parameters}\n"
        f"flows:\nS -> I : {contact}*S*I\nI -> S : g*I\n{more}"
    )


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference_values(case):
    found, expected = compartmental.parse(case["model"]).r0(), case["expected"]
    assert found.to_dict()["periodic"] == pytest.approx(
        {"value": expected["r0"], "period": expected["period"], "averaged": expected["averaged_r0"]}, rel=1e-8
    )
    assert found.frozen_at == 0 and str(found).split("R0 = ")[1].startswith(f"{expected['r0']:.7g}")


@pytest.mark.parametrize(
    ("contact", "more", "period", "value"),
    [
        ("b*sin(pi*t)^2", "", 1, 0.75),
        ("b*(2 + cos(2*pi*t/3) + sin(pi*t))", "", 6, 3),
        ("b*(if t % 7 < 5 then 1 else 0.3)", "", 7, 1.5 * 5.6 / 7),
        ("b*(t/2 - floor(t/2))", "", 2, 0.75),
        ("b", "events:\nevery 4 from 9 : b = 1\nevery 4 from 2 : b = 5", 4, 2),
        ("b", "events:\nevery 0.5 : I -> S : 0.6*I", 0.5, 3 / (2 - 2 * math.log(0.4))),
    ],
)
def test_one_infected_class_has_the_ratio_of_the_means(contact, more, period, value):
    found = sis(contact, more).r0().periodic
    assert (found.period, found.value) == pytest.approx((period, value), rel=1e-8)
    assert found.averaged == (None if "0.6*I" in more else pytest.approx(value, rel=1e-8))


@pytest.mark.parametrize(
    ("contact", "more"),
    [
        ("b*(2 + cos(t))*exp(-t/100)", ""),
        ("b*(2 + cos(t) + cos(sqrt(2)*t))", ""),
        ("b*(2 + cos(t))*(if t < 1000 then 1 else 0)", ""),
        ("b*(2 + cos(t^2))", ""),
        ("b*(1 + floor(t))", ""),
        ("b", "events:\nevery 1 from 0 to 50 : I -> S : I/2"),
        ("b*(2 + cos(t))", "events:\nat 5 : b = 1"),
        ("b", "events:\nevery 1 : I = I + 0.01"),
        ("b*(2 + cos(t))", "-> S : 1"),
    ],
)
def test_what_has_no_periodic_threshold_gets_none(contact, more):
    assert sis(contact, more).r0().periodic is None


@pytest.mark.parametrize("seed", range(3))
def test_infection_grows_just_above_the_critical_value_and_declines_just_below(seed):
    draw = random.Random(seed)
    values = {
        "a": draw.uniform(0.3, 1),
        "sigma": draw.uniform(3, 30),
        "gamma": draw.uniform(3, 30),
        "I": 1e-12,
    }
    model = compartmental.load("seasonal").with_values(values | {"S": 1})
    critical = model.critical_value("beta").value
    for factor in (0.9999, 1.0001):
        early, late = model.with_values({"beta": critical * factor}).run([8, 9], rtol=1e-10)["I"]
        assert np.sign(late - early) == np.sign(factor - 1)


def test_indices_of_pulse_vaccination():
    """From the closed form of Shulgin, Stone and Agur (1998)."""
    model = compartmental.parse(CASES[-1]["model"])

    def mean_susceptible(p):
        return 1 - p * math.expm1(0.04) / (0.04 * (p + math.expm1(0.04)))

    index = math.log(mean_susceptible(0.500005) / mean_susceptible(0.499995)) / 2e-5
    found = model.sensitivity().periodic
    assert (found["beta"], found["gamma"], found["p"]) == pytest.approx((1, -100 / 100.02, index), abs=2e-5)
