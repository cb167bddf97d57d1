"""Verdicts against the reference data, and every function against sampled derivatives."""

import numpy as np
import pytest
import sympy as sp
from reference import FORMS, PAPERS, ZOO, paper_model, zoo_model

from compartmental.analysis.lyapunov import lyapunov

CASES = [("din2016", "moderate"), ("xiao2018", "fig3"), ("osman2017", "fig6"), ("ozair2021", "nsfd_section")]


def assert_never_rises(system, verdict):
    parts = [verdict.function.diff(x) * f for x, f in zip(system.states, system.rhs, strict=True)]
    rate = sp.lambdify(system.states, [part.xreplace(system.values) for part in parts])
    centre = np.array([verdict.state[name] or 1 for name in system.names])
    for state in centre * np.random.default_rng(0).lognormal(size=(200, len(centre))):
        terms = np.array(rate(*state), dtype=float)
        assert terms.sum() <= 1e-9 * np.abs(terms).sum()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("paper", "scenario"), CASES)
def test_kirchhoff_weights(paper, scenario, form):
    system = paper_model(paper, scenario, form).system
    verdict = lyapunov(system).endemic
    assert verdict.status == "proved"
    assert verdict.weights == pytest.approx(PAPERS[paper]["scenarios"][scenario]["lyapunov"]["weights"], 1e-8)
    assert_never_rises(system, verdict)


def test_perron_function():
    result = lyapunov(paper_model("ozair2021", "subthreshold").system)
    assert (result.disease_free.status, result.endemic.status) == ("proved", "not_applicable")
    assert result.disease_free.function == sp.Symbol("S") + sp.Symbol("X") * 5 / 6
    assert "R0 <= 1" in str(result)


@pytest.mark.parametrize("name", ["sirs_mass_action_death", "cholera_codeco", "two_strain_exclusion"])
def test_other_families(name):
    system = zoo_model(name).system
    verdict = lyapunov(system).endemic
    assert verdict.status.startswith("proved")
    assert_never_rises(system, verdict)


@pytest.mark.parametrize("name", [n for n in ZOO if ZOO[n]["expected"]["endemic_globally_stable"] is False])
def test_false_cases_are_refuted(name):
    result = lyapunov(zoo_model(name).system)
    assert result.endemic.status == result.disease_free.status == "refuted"
    assert result.endemic.witness is not None
