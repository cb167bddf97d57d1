import re

import sympy as sp
from reference import PAPERS

import compartmental


def same(found, text):
    """`text` is a reference formula, in which every name is a plain symbol."""
    text = text.replace("lam_", "lambda_")
    names = {word: sp.Symbol(word) for word in re.findall(r"[A-Za-z]\w*", text)}
    return sp.expand(found - sp.parse_expr(text, names)) == 0


def test_ozair():
    expected, result = PAPERS["ozair2021_control"], compartmental.load("ozair2021").hamiltonian()
    assert same(result.hamiltonian, expected["hamiltonian"])
    assert all(same(result.adjoints[name], expected["adjoints"][f"lam_{name}"]) for name in "PSXYZ")
    assert all(
        same(result.controls[u].unclipped, law) for u, law in expected["controls_before_clipping"].items()
    )
    assert set(result.transversality.values()) == {0} and "(1 - u1)" in result.to_dict()["adjoints"]["P"]


def test_the_adjoint_that_hand_copied_sweeps_get_wrong():
    result = compartmental.parse(
        "compartments:\nI\nparameters:\nbeta\nP\nmu\ngamma\nw\ncontrols:\nu in [0, 1]\nequations:\n"
        "I' = beta*(P - I)*I - (mu + gamma + u)*I\nminimize:\nrunning = w*I + u^2\nterminal = I^2\nhorizon = 1"
    ).hamiltonian()
    assert same(result.adjoints["I"], "-w - lam_I*(beta*(P - 2*I) - mu - gamma - u)")
    assert same(result.controls["u"].unclipped, "lam_I*I/2") and same(result.transversality["I"], "2*I")
