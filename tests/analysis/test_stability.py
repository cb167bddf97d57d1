import json
from itertools import combinations

import numpy as np
import pytest
import sympy as sp
from reference import FORMS, PAPERS, ZOO, paper_model, zoo_model

import compartmental
from compartmental.algebra.calculus import second_compound


def verdicts(model):
    return {t.kind: t.verdict for t in model.stability().theorems}


@pytest.mark.parametrize("form", FORMS)
def test_ozair(form):
    model = paper_model("ozair2021", "nsfd_section", form)
    result = model.stability()
    assert verdicts(model) == {"disease_free": "threshold", "endemic": "stable"}
    assert result.shares == (() if form == "flows" else (sp.Symbol("eta"),))
    for expected in PAPERS["ozair2021"]["scenarios"]["nsfd_section"]["equilibria"]:
        (found,) = (s for s in result.equilibria if s.state == pytest.approx(expected["state"]))
        assert found.coefficients == pytest.approx(np.poly([complex(*z) for z in expected["eigenvalues"]]))
        assert (min(found.hurwitz) > 0) == found.stable == expected["stable"]
    assert "Routh-Hurwitz" in str(result)
    json.dumps(result.to_dict())


@pytest.mark.parametrize("spec", ["din2016", "xiao2018", "osman2017", "osman2017_immunity"])
def test_the_papers_endemic_states_are_stable_for_all_parameters(spec):
    assert verdicts(compartmental.load(spec))["endemic"] == "stable"


@pytest.mark.parametrize("name", ["seirs_standard", "sirs_closed", "differential_susceptibility"])
def test_the_threshold_theorem_and_the_endemic_proof(name):
    found = verdicts(zoo_model(name))
    assert found["disease_free"] == "threshold"
    assert name == "differential_susceptibility" or found["endemic"] == "stable"


@pytest.mark.parametrize("name", ["sirs_staged_immunity_hopf", "sisv_imperfect_vaccine"])
def test_no_proof_where_an_endemic_state_can_be_unstable(name):
    result = zoo_model(name).stability()
    assert all(t.verdict not in ("stable", "unstable") for t in result.theorems)
    assert sorted(s.stable for s in result.equilibria) == sorted(
        e["stable"] for e in ZOO[name]["expected"]["equilibria"]
    )


def test_a_total_takes_away_its_zero_eigenvalue():
    for theorem in zoo_model("sirs_closed").stability().theorems:
        assert theorem.matrix.shape == (2, 2)


def test_a_forced_model_has_a_jacobian_and_a_reason():
    result = compartmental.parse("compartments:\nS = 1\nflows:\nS -> : (2 + sin(t))*S^2").stability()
    S, t = sp.symbols("S t")
    assert sp.expand(result.jacobian.matrix[0] + 2 * S * (2 + sp.sin(t))) == 0
    assert "time" in result.reason


@pytest.mark.parametrize("size", [2, 3, 4, 5])
def test_the_compound_has_the_sums_of_eigenvalues(size):
    matrix = np.random.default_rng(size).integers(-5, 6, (size, size))
    sums = [x + y for x, y in combinations(np.linalg.eigvals(matrix), 2)]
    compound = np.array(second_compound(sp.Matrix(matrix)), dtype=float)
    assert np.poly(compound) == pytest.approx(np.poly(sums), rel=1e-7, abs=1e-5)


def test_a_rate_of_zero_is_held_in_the_theorems():
    text = "compartments:\nS=99\nI=1\nR=0\nparameters:\nb=0.01\ng=0.2\nv=0\nflows:\nS->I:b*S*I\nI->R:g*I\nS->R:v*S"
    result = compartmental.parse(text).stability()
    assert result.fixed == {sp.Symbol("v"): 0}
    assert "stable" not in {theorem.verdict for theorem in result.theorems}


@pytest.mark.parametrize(("incidence", "verdict"), [("b*S*I", "stable"), ("b*S*I/(1 + S)", "conditional")])
def test_a_logistic_host(incidence, verdict):
    """Lotka and Volterra's model with crowding is always stable; Rosenzweig and MacArthur's has a Hopf point."""
    head = "compartments:\nS\nI\nparameters:\nr\nK\nb\ng\nflows:\n-> S : r*S*(1 - S/K)\nI -> : g*I\nS -> I : "
    theorems = compartmental.parse(head + incidence).stability().theorems
    assert [t.verdict for t in theorems if t.kind == "endemic"] == [verdict]
