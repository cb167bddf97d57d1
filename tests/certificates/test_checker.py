"""The checker accepts what was stored with earlier releases, and rejects it with any one part changed."""

import json
import re

import pytest
import sympy as sp
from forging import changed, formulas, verdict
from reference import DATA

import compartmental
from compartmental.algebra.domain import Domain

STORED = sorted((DATA / "stored").glob("*.json"))


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_stored_certificates_are_accepted(path):
    assert compartmental.load(path.with_suffix(".model")).verify(path).accepted


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_any_changed_weight_exponent_or_term_is_rejected(path, tmp_path):
    model, content = compartmental.load(path.with_suffix(".model")), json.loads(path.read_text())
    parts = {
        "equations",
        "weight",
        "weights",
        "argument",
        "form",
        "divisor",
        "state",
        "new",
        "polynomial",
        "fixed",
    }
    cases = [(place, text) for place, text in formulas(content) if parts & set(place) and text != "0"]
    assert len(cases) > 2
    for place, text in cases:
        raised = re.sub(r"(?<![\w.])([A-Z]\w*)", r"\1^2", text, count=1)
        scaled = f"{text} + 1/1000" if "polynomial" in place else f"1.001*({text})"
        for mutant in {scaled, raised} - {text}:
            assert not verdict(model, changed(content, place, mutant), tmp_path).accepted, (place, mutant)


def test_a_certificate_is_for_its_own_model(tmp_path):
    path = DATA / "stored" / "kirchhoff.json"
    text = path.with_suffix(".model").read_text()
    other = compartmental.parse(text.replace("P*S*beta", "P*S^2*beta"))
    assert "another equation" in other.verify(path).reason
    assert "other compartments" in compartmental.load("sir").verify(path).reason
    content = json.loads(path.read_text())
    content["equations"] = {
        x.name: str(f).replace("**", "^")
        for x, f in zip(other.system.states, other.system.uncontrolled.rhs, strict=True)
    }
    assert "blocks" in verdict(other, content, tmp_path).reason


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("at_values", {"eta": 3}, "it is for eta = 2"),
        ("comparison", {"beta": 0.04}, "R0 below"),
        ("compound", {"beta": 0.01}, "R0 > 1"),
        ("compound", {"epsilon": 0.001, "p": 0.9, "beta": 90}, "fails at these values"),
        ("kirchhoff", {"zeta": 0}, "end of its range"),
    ],
)
def test_values_outside_the_theorem_are_rejected(name, values, reason):
    path = DATA / "stored" / f"{name}.json"
    assert reason in compartmental.load(path.with_suffix(".model")).with_values(values).verify(path).reason


def test_a_function_that_is_not_strict_is_rejected(tmp_path):
    model = compartmental.load(DATA / "stored" / "dulac.model")
    content = json.loads((DATA / "stored" / "dulac.json").read_text())
    premises = {"fixed": {}, "conditions": [], "totals": {}, "set_aside": []}
    relations = [["R", "mu"], ["I", "k"], ["S", "b"]]
    content["theorems"] = [
        {
            "method": "lyapunov",
            "premises": premises,
            "absent": [],
            "terms": [{"kind": "square", "weight": "1", "form": "S + I + R", "divisor": "1"}],
            "blocks": [
                {"kind": "square", "weight": "2*d", "argument": "S + I + R - S_star - I_star - R_star"}
            ],
            "relations": relations,
            "point": None,
            "persistence": None,
        }
    ]
    assert "one point" in verdict(model, content, tmp_path).reason


def test_signs_where_a_compartment_may_be_empty():
    S, I, beta, gamma = sp.symbols("S I beta gamma")
    domain = Domain(compartmental.load("sir").system)
    assert [domain.sign(e, [I]) for e in (S + I, S * I, I + I**2, beta - gamma, -S * beta)] == [
        1,
        None,
        None,
        None,
        -1,
    ]
    assert domain.sign(1 - sp.exp(-beta * I)) == 1
    assert domain.sign(sp.sqrt(S * I) - S) is None
    assert domain.vanishes((sp.sqrt(S) - sp.sqrt(I)) ** 2 - S - I + 2 * sp.sqrt(S * I))


@pytest.mark.parametrize("path", sorted((DATA / "forged").glob("*.json")), ids=lambda path: path.stem)
def test_certificates_of_false_theorems_are_rejected(path):
    assert not compartmental.load(path.with_suffix(".model")).verify(path).accepted
