import json

import numpy as np
import pytest
import sympy as sp
from reference import FORMS, PAPERS, paper_model

import compartmental
from compartmental.present.figures.nsfd import draw

OZAIR = PAPERS["ozair2021"]["nsfd"]
DECAY = "compartments:\nN = 1\nparameters:\nb = 3\nmu = 2\nflows:\n-> N : b\nN -> : mu*N"


def after(result, model, h):
    known = {**model.system.values, **model.system.initial, result.step_symbol: h}
    return {name: float(formula.xreplace(known)) for name, formula in result.update.items()}


@pytest.mark.parametrize("form", FORMS)
def test_ozair(form):
    model = paper_model("ozair2021", "nsfd_section", form)
    result = model.nsfd(step=OZAIR["h"])
    names = {name: sp.Symbol(name) for name in (*model.compartments, *model.parameters)}
    for name, formula in OZAIR["update"].items():
        assert sp.cancel(result.update[name] - sp.parse_expr(formula, names)) == 0
    assert after(result, model, OZAIR["h"]) == pytest.approx(OZAIR["iterates"]["1"], rel=1e-9)
    for expected in OZAIR["fixed_points"]:
        (found,) = (p for p in result.fixed_points if p.state == pytest.approx(expected["state"]))
        reference = np.poly([complex(*z) for z in expected["eigenvalues"]])
        assert np.poly(found.eigenvalues) == pytest.approx(reference, rel=1e-8)
    assert {t.kind: t.verdict for t in result.theorems} == {"disease_free": "threshold", "endemic": "stable"}
    statuses = {name: p.status for name, p in result.schemes[0].properties.items()}
    assert statuses == {
        "positivity": "proved",
        "equilibria": "proved",
        "total": "refuted",
        "stability": "proved",
    }
    assert "not conservative" in str(result)
    json.dumps(result.to_dict())


def test_the_exponential_denominator_is_exact_for_the_total():
    model = compartmental.parse(DECAY)
    exact = 1.5 - 0.5 * np.exp(-2 * 0.7)
    assert after(model.nsfd(denominator="exponential"), model, 0.7)["N"] == pytest.approx(exact)


def test_the_classical_limits_are_the_textbook_ones():
    classical = compartmental.parse(DECAY).nsfd().classical
    assert classical["euler"].witness["limit"] == pytest.approx(2 / 2)
    assert classical["rk4"].witness["limit"] == pytest.approx(2.785293563 / 2)


def test_a_limit_on_the_step_has_a_witness():
    # x' = 1 - x^3 gives the multiplier (1 - 2h)/(1 + h), which is -1 at h = 2.
    result = compartmental.parse("compartments:\nx = 2\nflows:\n-> x : 1\nx -> : x^3").nsfd()
    found = result.schemes[0].properties["stability"]
    assert found.status == "refuted"
    assert found.witness["limit"] == pytest.approx(2)
    assert found.witness["spectral_radius"] > 1


def test_the_step_is_renamed_where_h_is_taken():
    assert compartmental.parse(DECAY.replace("mu", "h")).nsfd().step_symbol.name == "dt"


@pytest.mark.parametrize(
    "options", [{"step": 0}, {"denominator": "2*h"}, {"denominator": "h + N*h^2"}, {"until": -1}]
)
def test_bad_options(options):
    with pytest.raises(compartmental.ModelError):
        compartmental.parse(DECAY).nsfd(**options)


@pytest.mark.parametrize("index", [1, 2])
def test_the_printed_patankar_equations_are_what_is_run(index):
    model = compartmental.load("ozair2021")
    result = model.nsfd()
    scheme, system = result.schemes[index], model.system
    known = {**system.values, **system.initial, result.step_symbol: sp.Integer(3)}
    for start in range(0, len(scheme.equations), 5):
        stage = scheme.equations[start : start + 5]
        known |= sp.solve(
            [left - right.xreplace(known) for left, right in stage], [left for left, _ in stage]
        )
    ran = model.run([0, 3], method=scheme.name, step=3)
    for name in model.compartments:
        assert ran[name][-1] == pytest.approx(float(known[sp.Symbol(f"{name}_next")]))


def test_the_comparison_is_drawn():
    result = compartmental.parse(DECAY).nsfd(step=1.5, denominator="exponential", until=6)
    comparison = result.comparison
    assert comparison.runs["nsfd"][:, 0] == pytest.approx(1.5 - 0.5 * np.exp(-2 * comparison.times))
    assert len(draw(result).axes[0].lines) == 5


def test_a_model_with_its_own_h_steps_in_dt_everywhere():
    model = compartmental.parse(DECAY.replace("mu", "h") + "\nclaims:\nnext(N) = (N + dt*b)/(1 + dt*h)")
    assert model.nsfd().step_symbol.name == "dt" and model.audit().claims[0].verdict == "holds"
    for denominator in ("exponential", "(exp(h*dt) - 1)/h"):
        found = model.run([3], method="nsfd", step=3, denominator=denominator)
        assert found["N"][0] == pytest.approx(1.5 - 0.5 * np.exp(-6))


@pytest.mark.parametrize("name", ["ozair2021", "zaman2011", "host_vector", "age_groups"])
def test_the_printed_patankar_equations_keep_equilibria_and_the_total(name):
    for scheme in compartmental.load(name).nsfd().schemes[1:]:
        assert scheme.properties["equilibria"].status == scheme.properties["total"].status == "proved"
