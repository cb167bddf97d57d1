import numpy as np
import pytest
import sympy as sp
from reference import FORMS, PAPERS, SCENARIOS, ZOO, paper_model, zoo_model

import compartmental
from compartmental.language.compiler import parse_expression


def close(expected):
    return None if expected is None else pytest.approx(expected, rel=1e-8, abs=1e-10)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("paper, scenario", SCENARIOS)
def test_papers(paper, scenario, form):
    expected, model = PAPERS[paper]["scenarios"][scenario], paper_model(paper, scenario, form)
    assert model.r0().value == close(expected["R0"]) and model.region().positive
    result = model.sensitivity()
    for found, key in (
        (result.r0, "R0"),
        ((result.endemic or {}).get(PAPERS[paper]["smoker"]), "endemic_smokers"),
    ):
        assert (found and {p: found[p] for p in expected["parameters"]}) == close(
            expected[f"sensitivity_{key}"]
        )


def test_relapse_as_new_and_the_reasons_for_no_r0():
    assert compartmental.parse(
        f"{compartmental.load('ozair2021')}\nnew: uptake, relapse"
    ).r0().value == close(3.36)
    bare = paper_model("ozair2021", "nsfd_section", "equations")
    assert compartmental.parse(f"{bare}\nnew: beta*P*S + zeta*X").r0().value == close(3.36)
    assert "no derivative" in compartmental.load("din2016").r0().reason
    assert "people" in compartmental.load("zaman2011").r0().reason


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ZOO)
def test_zoo(name, form):
    expected, model = ZOO[name]["expected"], zoo_model(name, form)
    result = model.r0()
    if expected["r0_ambiguous"]:
        assert (result.value > 1) == (expected["r0"] > 1)
    else:
        assert result.value == close(expected["r0"])
    if expected["r0_formula"]:
        formula = model.system.expand(parse_expression(result.to_dict()["formula"], model.system))
        assert float(formula.xreplace({**model.system.values, **model.system.initial})) == close(result.value)
    if expected["bifurcation"]:
        assert model.critical_value(expected["bifurcation_parameter"]).value == close(
            expected["bifurcation_value"]
        )


@pytest.mark.parametrize("name", [name for name in ZOO if ZOO[name]["expected"]["r0_ambiguous"]])
def test_new_gives_the_listed_value(name):
    rates = ", ".join(ZOO[name]["flows"][k]["rate"] for k in ZOO[name]["expected"]["new_infection_flows"])
    assert compartmental.parse(f"{zoo_model(name)}\nnew: {rates}").r0().value == close(
        ZOO[name]["expected"]["r0"]
    )


def test_region_and_critical_vaccination():
    [balance] = compartmental.load("ozair2021").region().balances
    assert balance.bound == sp.Symbol("alpha") / sp.Symbol("gamma")
    assert compartmental.parse("compartments:\nS = 1\nflows:\nS -> : 10").region().positive is None
    assert compartmental.load("vaccination").critical_value("p").value == close(1 - 0.3 / 1.2)


def test_a_wrong_infected_set_is_reported():
    result = compartmental.parse(f"{compartmental.load('seir')}\ninfected: I").r0()
    assert "is not used" in result.notes[0] and result.infected == ("E", "I")


@pytest.mark.parametrize("seed", range(10))
def test_random_networks(seed):
    """R0 is that of matrices built by hand, whatever the names and the order."""
    random, n = np.random.default_rng(seed), 3
    beta, move = random.integers(1, 9, n) / 10, random.integers(1, 9, (n, n)) / 10 * (1 - np.eye(n))
    F, V = np.outer([1, 0, 0], beta), np.diag(move.sum(axis=1) + 0.45) - move.T
    for names in (["A", "B", "C"], ["lambda", "E", "pi"]):
        flows = ["-> S : 0.45", "* -> : 0.45 per capita"]
        flows += [f"S -> {names[0]} : {beta[i]}*S*{names[i]}" for i in range(n)]
        flows += [f"{names[i]} -> {names[j]} : {move[i, j]} per capita" for i, j in np.argwhere(move)]
        lines = [
            *(f"{x} = 1" for x in random.permutation(["S", *names])),
            "flows:",
            *random.permutation(flows),
        ]
        value = compartmental.parse("\n".join(["compartments:", *lines])).r0().value
        assert value == close(np.trace(F @ np.linalg.inv(V)))
        assert (value > 1) == (np.linalg.eigvals(F - V).real.max() > 0)


def test_five_groups_get_the_matrix_and_a_vector_but_no_formula():
    contacts = np.random.default_rng(0).integers(1, 9, (5, 5))
    result = compartmental.parse(
        f"indices:\ng = 1..5\ncompartments:\nS[g] = 9\nI[g] = 1\nparameters:\nC[g, g] = {contacts.tolist()}\n"
        "flows:\nS[a] -> I[a] : sum(C[a, b]*I[b]/(S[b] + I[b]) for b in g) per capita\nI[a] -> S[a] : 2 per capita"
    ).r0()
    vector = np.array(list(result.right_vector.values()))
    assert result.formula is None and result.F.shape == (5, 5) and vector.min() > 0
    assert contacts @ vector / 2 == pytest.approx(result.value * vector)


def test_closed_sir_and_invasion_numbers():
    closed = compartmental.load("sir").r0()
    assert closed.to_dict()["formula"] == "beta/gamma" and closed.disease_free["S"] == sp.Symbol("N")
    first, second = compartmental.load("two_strains").r0().strains
    assert (first.value, second.value) == close((0.9 / 0.27, 1.1 / 0.47))
    assert second.invasion == close({"I1": second.value / first.value})


def test_vaccination_at_the_rate_zero_leaves_everyone_susceptible():
    model = compartmental.parse(
        "compartments:\nS = 990\nI = 10\nR = 0\nparameters:\nv = 0\n"
        "flows:\nS -> I : 0.5*S*I/1000\nI -> R : 0.1*I\nS -> R : v*S"
    )
    assert model.r0().value == close(5)


def test_a_logistic_population_with_immigration():
    text = (
        "compartments:\nS = 1\nI = 1\nparameters:\na = 6\nb = 2\nc = 1\nm = 1\nbeta = 4\ndefinitions:\nN = S + I\n"
        "flows:\n-> S : a + b*N\nS -> I : beta*S*I\nI -> : 2*I\n* -> : m + c*N per capita"
    )
    model = compartmental.parse(text)  # 6 + N - N^2 has the root 3, and R0 = 4*3/(2 + 1 + 3).
    (balance,), found = model.region().balances, model.r0()
    assert balance.bound.xreplace(model.system.values) == 3
    assert float(found.formula.xreplace(model.system.values)) == found.value == 2
    assert "R0 = beta*S_star/(2 + c*S_star + m)" in str(found)
    assert compartmental.parse(text.replace("I -> : 2*I", "-> I : I^3")).region().balances[0].bound is None


def test_a_refusal_names_the_budget_that_admits_the_model():
    model = compartmental.parse("indices:\na = 1..120\ncompartments:\nX[a] = 1\nflows:\nX[a] -> : X[a]")
    assert "--budget 12 or more" in model.region().reason
    assert model.with_budget(12).region().positive


def test_treatment_with_a_capacity_keeps_positivity():
    text = "compartments:\nI = 9\nR = 0\nparameters:\nr = 1\nc = 5\nflows:\nI -> R : r*min(I, c)"
    model = compartmental.parse(text)
    assert model.warnings == () and model.region().positive
