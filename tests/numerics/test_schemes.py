"""Fixed-step schemes: their orders, and what each keeps."""

import math

import numpy as np
import pytest
from click.testing import CliRunner
from reference import FORMS, PAPERS, paper_model

import compartmental
from compartmental.cli.run import command

SIRS = """
compartments:
  S = 990
  I = 10
  R = 0
flows:
  S -> I : 2*S*I/(S + I + R)  as infection
  I -> R : 0.5*I
  R -> S : 0.1*R
"""


@pytest.mark.parametrize("form", FORMS)
def test_ozairs_iterates(form):
    case = PAPERS["ozair2021"]["nsfd"]
    times = [int(n) * case["h"] for n in case["iterates"]]
    result = paper_model("ozair2021", case["scenario"], form).run(times, method="nsfd", step=case["h"])
    for name in result.compartments:
        assert result[name] == pytest.approx([x[name] for x in case["iterates"].values()], rel=1e-10)


@pytest.mark.parametrize(
    ("method", "order"),
    [("euler", 1), ("nsfd", 1), ("patankar1", 1), ("patankar", 2), ("rk4", 4), ("irk4", 4)],
)
def test_measured_order(method, order):
    forced = compartmental.parse("compartments:\nS = 9\nI = 1\nflows:\nS -> I : (1 + cos(t))*S*I/10")
    exact = 10 / (1 + 9 * math.exp(-2 - math.sin(2)))
    coarse, fine = (abs(forced.run([2], method=method, step=h)["I"][0] - exact) for h in (0.02, 0.01))
    assert math.log2(coarse / fine) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("method", ["patankar", "patankar1"])
def test_patankar_is_positive_and_conservative_at_any_step(method):
    result = compartmental.parse(SIRS).run(np.arange(200) * 1000, method=method, step=1000)
    assert min(result[name].min() for name in "SIR") >= 0
    assert result["S"] + result["I"] + result["R"] == pytest.approx(1000, rel=1e-12)


def test_the_exponential_denominator_is_exact_for_births_and_deaths():
    text = "compartments:\nN = 1\nparameters:\nmu = 0.5\nflows:\n-> N : 2\nN -> : mu*N"
    result = compartmental.parse(text).run([3, 7], method="nsfd", step=3, denominator="(exp(mu*h) - 1)/mu")
    assert result["N"] == pytest.approx(4 - 3 * np.exp(-result.times / 2), rel=1e-13)


def test_the_verb_prints_csv_and_draws(tmp_path):
    (tmp_path / "sirs.model").write_text(SIRS)
    arguments = [str(tmp_path / "sirs.model"), "--plot", str(tmp_path / "run.svg"), "--show", "infection"]
    done = CliRunner().invoke(command, [*arguments, "--method", "euler", "--step", "0.5", "--until", "1"])
    lines = done.stdout.splitlines()
    assert lines[:2] == ["t,S,I,R,infection", "0,990,10,0,19.8"]
    assert lines[2].startswith("0.5,980.1,17.4,2.5,")
    assert "<svg" in (tmp_path / "run.svg").read_text()
