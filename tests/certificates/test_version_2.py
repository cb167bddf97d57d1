"""Certificates of version 2 are accepted as they were stored, and rejected with any one entry changed."""

import json
import random

import pytest
from forging import changed, formulas, verdict
from reference import DATA

import compartmental

STORED = sorted((DATA / "stored" / "version_2").glob("*.json"))


def stored(name):
    path = DATA / "stored" / "version_2" / f"{name}.json"
    return compartmental.load(path.with_suffix(".model")), json.loads(path.read_text())


def only(content, method):
    return content | {"theorems": [t for t in content["theorems"] if t["method"] == method]}


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_stored_certificates_are_accepted(path):
    found = compartmental.load(path.with_suffix(".model")).verify(path)
    assert found.accepted and "This holds" in str(found)


def entries_that_matter(theorem):
    """The places of the numbers in a proof in stages, each with a value that must spoil it."""
    for i, level in enumerate(theorem["state"]):
        yield ("state", i), level * 1.000001 or 1e-3
    for k, step in enumerate(theorem["steps"]):
        if step["method"] == "bound":
            yield ("steps", k, "level"), step["level"] - 0.1 * abs(step["level"])
            yield ("steps", k, "rate"), -step["rate"]
            continue
        for field in ("weights", "quadratic"):
            yield from ((("steps", k, field, i, -1), -term[-1]) for i, term in enumerate(step[field]))
        yield from ((("steps", k, "margins", i, 1), -margin) for i, (_, margin) in enumerate(step["margins"]))
        for i, part in enumerate(step["parts"]):
            yield ("steps", k, "parts", i, "weight"), -part["weight"]
            if part["kind"] == "mean":
                yield ("steps", k, "parts", i, "terms", 0, 1), part["terms"][0][1] + 1
            elif part["weight"] > 1e-3 and any(abs(c) > 1e-2 for _, c in part["terms"]):
                yield ("steps", k, "parts", i, "weight"), 1.5 * part["weight"]
                yield ("steps", k, "parts", i, "factor", 0), part["factor"][0] + 1


@pytest.mark.parametrize("name", ["staged", "staged_face"])
def test_a_changed_number_spoils_a_proof_in_stages(name, tmp_path):
    model, content = stored(name)
    content = only(content, "staged")
    cases = list(entries_that_matter(content["theorems"][0]))
    for place, value in random.Random(0).sample(cases, min(len(cases), 60)):
        assert not verdict(model, changed(content, ("theorems", 0, *place), value), tmp_path).accepted, place


def test_a_proof_in_stages_needs_every_stage_and_its_own_values(tmp_path):
    model, content = stored("staged")
    content = only(content, "staged")
    steps = content["theorems"][0]["steps"]
    for fewer in (steps[:-1], [step for step in steps if step["method"] != "bound"]):
        assert not verdict(model, changed(content, ("theorems", 0, "steps"), fewer), tmp_path).accepted
    assert "it is for" in verdict(model.with_values({"m_s": 0.07}), content, tmp_path).reason


@pytest.mark.parametrize("value", [None, "1", [], -1, 10**400, float("nan"), True, 99])
def test_a_malformed_step_is_rejected_without_a_fault(value, tmp_path):
    model, content = stored("staged")
    content = only(content, "staged")
    k = next(k for k, step in enumerate(content["theorems"][0]["steps"]) if step["method"] == "descent")
    for place in [(k, "margins", 0, 0), (k, "weights", 0, 0), (k, "parts", 0, "factor"), (0, "form", 0, 0)]:
        assert not verdict(
            model, changed(content, ("theorems", 0, "steps", *place), value), tmp_path
        ).accepted


@pytest.mark.parametrize(
    ("name", "method", "fields"),
    [
        ("named_weights", "lyapunov", {"arcs", "cofactors"}),
        ("staged_face", "majorant", {"new", "floors"}),
        ("persistent", "persistent", {"state", "host"}),
    ],
)
def test_a_changed_formula_spoils_the_other_theorems(name, method, fields, tmp_path):
    model, content = stored(name)
    content = only(content, method)
    cases = [(place, text) for place, text in formulas(content) if fields & set(place) and text != "0"]
    assert len(cases) > 1
    for place, text in cases[:12]:
        factor = 1.001 if "floors" in place else 0.999
        assert not verdict(model, changed(content, place, f"{factor}*({text})"), tmp_path).accepted, place


@pytest.mark.parametrize(
    ("name", "values", "field"),
    [("logistic_seir", {}, "within"), ("dengue", {"bh": 0.0001, "d": 0.00001}, "ceilings")],
)
def test_a_level_of_a_sum_is_read_back_and_checked(name, values, field, tmp_path):
    model = compartmental.load(DATA / "global" / f"{name}.model").with_values(values)
    content = json.loads(model.lyapunov().certificate())
    assert verdict(model, content, tmp_path).accepted
    cases = [(place, text) for place, text in formulas(content) if field in place]
    assert cases
    for place, text in cases:
        factor = 1.001 if field == "within" else 0.999
        assert not verdict(model, changed(content, place, f"{factor}*({text})"), tmp_path).accepted
