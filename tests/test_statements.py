"""Models on which a result is easily used outside the conditions under which it was derived."""

import json
import re

import pytest
import sympy as sp
from reference import DATA, zoo_model

import compartmental
from compartmental.analysis.structure.positivity import may_turn_negative
from compartmental.present.brief import brief
from compartmental.present.terminal import section_text


def load(name):
    return compartmental.load(DATA / "statements" / f"{name}.model")


def published(name, more=""):
    return compartmental.parse((DATA / "published" / f"{name}.model").read_text(encoding="utf-8") + more)


def words(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize(
    ("name", "verdicts"),
    [
        ("r0_min_of_parameters", ["refuted", "holds", "refuted", "holds"]),
        ("r0_exponent", ["holds", "refuted"]),
        ("stable_at_range_end", ["undecided", "undecided"]),
        ("candidate_on_limit", ["refuted"]),
        ("signed_total", ["refuted"] * 3),
        ("exists_radical", ["refuted"]),
        ("invariant_not_equal", ["refuted"]),
    ],
)
def test_audits(name, verdicts):
    assert [claim.verdict for claim in load(name).audit().claims] == verdicts


def test_a_choice_among_parameters_stays_in_the_formula():
    model = load("r0_min_of_parameters")
    assert model.r0().formula.subs({p: v for p, v in model.system.values.items() if p.name != "a"}).subs(
        "a", 9
    ) == sp.Rational(4, 3)
    assert model.critical_value("a").value is None
    assert model.sweep({"a": [0.1, 0.5, 9]}, [1], summary=True)["R0"] == pytest.approx(
        [1 / 0.35, 4 / 3, 4 / 3]
    )


def test_a_fixed_exponent_is_in_the_scope():
    model = load("r0_exponent")
    assert "where p = 1" in words(model.r0()) and "where p = 1" in model.audit().claims[0].reason
    assert model.with_values({"p": 2}).r0().value == 0


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        ("R0 = beta*Lambda/(mu*gamma)", "refuted"),
        ("R0 = beta*Lambda/(mu*gamma) if Lambda < K*mu", "holds"),
        ("R0 = beta*K/gamma if Lambda > K*mu", "undecided"),
        ("diff(R0, Lambda) > 0", "refuted"),
        ("R0 > 0", "undecided"),
    ],
)
def test_a_branch_that_the_state_chooses_is_in_the_scope(claim, verdict):
    model = compartmental.parse(
        "compartments:\nS = 9\nI = 1\nparameters:\nLambda = 1\nmu = 0.1\nbeta = 0.1\ngamma = 0.5\nK = 20\nflows:\n"
        f"-> S : Lambda\nS -> : mu*S\nS -> I : if S < K then beta*S*I else beta*K*I\nI -> : gamma*I\nclaims:\n{claim}"
    )
    assert model.audit().claims[0].verdict == verdict


def test_derivatives_on_the_boundary_are_taken_inside():
    found = load("direction_if_guard").bifurcation("beta")
    assert (found.threshold.direction, found.threshold.value) == ("backward", pytest.approx(0.00125))
    assert found.threshold.a_value == pytest.approx(1.84375)
    assert [point.value for point in found.points if point.kind == "transcritical"] == pytest.approx(
        [0.00125]
    )


@pytest.mark.parametrize("name", ["refuted_by_min", "r0_geometric_mean"])
def test_nothing_is_derived_from_a_derivative_that_is_not_there(name):
    found = load(name).r0()
    assert found.value is None and found.exists is False and "no derivative" in found.reason
    witness = load(name).lyapunov().disease_free.witness
    assert witness is None or witness.kind == "other_equilibrium"


def test_a_missing_second_derivative_is_a_reason():
    found = load("crash_bifurcation_root").bifurcation("beta")
    assert found.critical == pytest.approx(0.00025) and "no second derivative" in found.reason


def test_the_direction_is_that_of_the_strain_that_leads():
    model = load("direction_two_strains")
    assert "never backward" not in words(model.bifurcation("c"))
    assert model.with_values({"b1": 0.0001, "b2": 0.001}).bifurcation("c").threshold.direction == "backward"


def test_positivity_covers_the_corners():
    assert load("positivity_culling").region().unproved == ("S", "I")
    assert zoo_model("sir_standard_death").region().positive


def test_the_scheme_is_not_kept_in_a_declared_range_nor_to_the_equilibria():
    assert load("nsfd_declared_range").nsfd().schemes[0].properties["positivity"].status == "undecided"
    assert load("nsfd_spurious_fixed_point").nsfd().schemes[0].properties["equilibria"].status == "undecided"


@pytest.mark.parametrize("name", ["t", "root"])
def test_no_name_gives_a_root_a_sign(name, tmp_path):
    text = (DATA / "statements" / "certificate_root_t.json").read_text()
    (tmp_path / "proof.json").write_text(re.sub(r"\bt\b", name, text))
    assert not load("certificate_root_t").verify(tmp_path / "proof.json").accepted


def test_verify_states_what_it_accepted_and_knows_every_name(tmp_path):
    model = load("equal_rates")
    (tmp_path / "proof.json").write_text(text := model.lyapunov().certificate())
    assert "where b = d, from states with S > 0" in words(model.verify(tmp_path / "proof.json"))
    assert not model.with_values({"b": 0.5}).verify(tmp_path / "proof.json").accepted
    content = json.loads(text)
    content["theorems"][0]["blocks"].append({"kind": "positive", "weight": "0", "argument": "1 + stranger^2"})
    (tmp_path / "proof.json").write_text(json.dumps(content))
    assert "stranger" in model.verify(tmp_path / "proof.json").reason


def test_the_r0_that_the_field_expects():
    assert load("density_deaths").r0().value == pytest.approx(2.5)
    assert load("infected_only").r0().value == pytest.approx(4)
    assert published("antwi2024_ecoepi").r0().value == pytest.approx(8.5)
    obeyed = published("hu2019_tumour", "\ninfected: x").r0()
    assert obeyed.infected == ("x",) and obeyed.value == pytest.approx(25 / 6)


def test_each_disease_free_state_has_its_number():
    """With the predator S = a2/d2 = 4 and P = (1 - 4/8)/0.5 = 1; without it S = 8."""
    found = compartmental.parse(
        "compartments:\nS = 3\nI = 1\nP = 1\nequations:\nS' = S*(1 - S/8) - 0.5*S*P - 0.3*S*I\n"
        "I' = 0.3*S*I - 0.4*I - 0.2*I*P\nP' = 0.2*S*P - 0.8*P\ninfected: I"
    ).r0()
    assert found.value == pytest.approx(0.3 * 4 / 0.6)
    assert [(other.value, other.stable) for other in found.others] == [(pytest.approx(0.3 * 8 / 0.4), False)]


def test_equal_rates_conserve_the_total():
    model = load("equal_rates")
    endemic = model.lyapunov().endemic
    assert model.r0().value == pytest.approx(3) and model.critical_value("beta").value == pytest.approx(0.2)
    assert endemic.status == "proved" and list(endemic.state.values()) == pytest.approx(
        [1e4 / 3, 2e3 / 3, 6000]
    )
    assert endemic.scope.fixed == model.r0().scope.fixed == {sp.Symbol("b"): sp.Symbol("d")}


def test_not_computed_is_not_none():
    assert "is not computed" in words(load("forced").bifurcation("b"))
    assert load("critical_50").critical_value("beta").value == pytest.approx(0.0318987, rel=1e-5)
    assert "There is no critical value" in words(zoo_model("sirs_closed").critical_value("xi"))
    assert zoo_model("sir_infective_immigration").r0().exists is False


def test_a_general_theorem_needs_no_values():
    assert load("no_values").lyapunov().endemic.status == "proved"


def test_a_function_is_not_named_like_a_compartment():
    assert "Q = k1*I/e + L" in words(load("waning").lyapunov())


def test_no_false_warning_and_no_remedy_that_cannot_be_followed():
    for name in ("antwi2024_ecoepi", "ivorra2020_covid", "madden2000_plant", "weinberger2003_hiv_tip"):
        assert not published(name).warnings
    assert not zoo_model("virus_ctl", "equations").warnings
    (warning,) = compartmental.parse("compartments:\nX = 1\nequations:\nX' = -2").warnings
    assert "multiply it by X" in warning.remedy


def small(flows, values="", start="S = 9, I = 1", more=""):
    lines = [
        "compartments:",
        *start.split(", "),
        "parameters:",
        *values.split(", "),
        "flows:",
        *flows.split("; "),
        more,
    ]
    return compartmental.parse(
        "\n".join(line for line in lines if line and (values or line != "parameters:"))
    )


OPEN = "-> S : L; S -> I : b*S*I; I -> : g*I; * -> : m per capita"
RATES = "L = 2, b = 0.5, g = 0.1, m = 0.1, k = 1"
CLOSED = "S -> I : b*S*I; I -> S : g*I"


@pytest.mark.parametrize(
    "outflow",
    ["S/log(1 + S + I)", "S/tanh(S + I)", "S/(exp(S + I) - 1)", "S/max(S, I)", "S^I", "sqrt(abs(S))"],
)
def test_a_loss_that_does_not_vanish_in_a_corner(outflow):
    assert not small(f"S -> : {outflow}; I -> : I").region().positive


@pytest.mark.parametrize(
    ("flows", "start", "level"),
    [
        ("S -> I : S*I/(S + I); I -> S : 0.1*I + min(0.7*I, 14)", "S = 79.99, I = 20.01", 20),
        (
            "-> S : 10 - S/100; S -> I : 0.0003*S*I; I -> : 0.11*I + (if I > 0 then 2 else 0)",
            "S = 999, I = 1",
            0,
        ),
        ("S -> I : (if S >= 100 then 0.3 else 0.05)*S*I/100; I -> S : 0.1*I", "S = 99, I = 1", 0),
    ],
)
def test_an_equilibrium_on_a_kink_or_a_jump_has_no_eigenvalues(flows, start, level):
    (point,) = (
        e for e in small(flows, start=start).equilibria().equilibria if e.state["I"] == pytest.approx(level)
    )
    assert point.stable is None and point.eigenvalues is None


def test_the_scheme_is_linearised_inside_the_orthant():
    guarded = small("S -> I : if I > 0 then 0.3*S*I/(S + I) else 0; I -> S : 0.1*I")
    assert guarded.nsfd().fixed_points[0].spectral_radius == pytest.approx(1.3 / 1.1)


def test_no_principal_root_for_a_negative_parameter():
    found = small("S -> I : p^2*S*I; I -> S : g*I", "p = -1 in (-inf,0), g = 2.5").critical_value("p")
    assert found.value == pytest.approx(-0.5) and found.formula is None


def test_a_compartment_without_a_lower_end_gets_no_theorem_for_the_orthant():
    assert small(OPEN, RATES, "S = 9 in (-inf,inf), I = 1").lyapunov().endemic.status == "not_applicable"


@pytest.mark.parametrize(
    ("flows", "claim", "wrong"),
    [
        ("-> S : k*(1 - S - I); S -> I : b*S*I; I -> : g*I", "invariant S + I <= 1", "refuted"),
        (CLOSED, "invariant I <= (S + I)/2 if R0 < 2", "refuted"),
        (CLOSED, "tanh(S) > 0", "refuted"),
        (CLOSED, "I <= 0 if b >= g and I*(b - g) <= 0", "holds"),
        (OPEN + "; S -> I : k*S*max(I, 0)", "stable [L/m, 0] if b*L/m < g + m", "holds"),
        (OPEN + "; I -> : if I > 0 then k*I else 0", "free(J(I, I)) = b*L/m - g - m", "holds"),
        (OPEN, "star(S) = L/m where I = 0", "holds"),
        (OPEN, "invariant S*I = 0", "holds"),
    ],
)
def test_a_claim_does_not_get_the_wrong_verdict(flows, claim, wrong):
    assert small(flows, RATES, more=f"claims:\n{claim}").audit().claims[0].verdict not in (wrong, "fault")


def test_a_rate_of_zero_does_not_refute_a_claim_for_the_inside():
    model = small(
        OPEN + "; S -> V : v*S", RATES + ", v = 0", "S = 9, I = 1, V = 0", "claims:\nexists endemic if R0 > 1"
    )
    assert model.audit().claims[0].verdict == "holds"


def test_a_function_without_a_real_value_is_no_lyapunov_function():
    assert small(OPEN, RATES).lyapunov("S - star(S)*ln(-S) + I - star(I)*ln(I)").status == "undecided"


def test_a_class_that_nobody_enters_does_not_hold_the_disease_free_state():
    flows = (
        "S -> I : 0.3*S*I/(S + I + V + R); I -> R : 0.1*I; S -> V : v*S; V -> I : 0.03*V*I/(S + I + V + R)"
    )
    assert small(flows, "v = 0", "S = 990, I = 10, V = 0, R = 0").r0().value == pytest.approx(3)


def test_a_sweep_follows_the_disease_free_state_that_is_stable():
    # Without infection S tends to the larger of K and A = 6, and R0 = S/5.
    assert load("allee").sweep({"K": [10, 5, 3]}, [0, 1], summary=True)["R0"] == pytest.approx([2, 1.2, 1.2])


def test_no_direction_at_a_state_that_a_predator_has_left_unstable():
    # At K = 5 the predator is present, with S = 4.375, so R0 = S/5 is not 1 there.
    assert "R0 = 1 is not computed" in words(load("predator").bifurcation("K"))


def test_no_certificate_of_extinction_for_a_power_of_unknown_sign():
    assert not load("certificate_power").verify(DATA / "statements" / "certificate_power.json").accepted


@pytest.mark.parametrize(
    ("flows", "more", "claim", "wrong"),
    [
        (OPEN.replace("b*", "c*"), "definitions:\nc = b*k", "diff(R0, c) = 0", "holds"),
        (CLOSED, "definitions:\nN = S + I", "diff(star(I), N) = 0", "holds"),
        (OPEN + "; S -> : u*S", "controls:\nu in [0, 1]", "equilibrium [L/(m - 7*u), 0]", "holds"),
        (OPEN + "; S -> : u*S", "controls:\nu in [0, 1]", "lyapunov (1 - 2*u)*I if R0 < 1", "holds"),
        (OPEN, "definitions:\nlambda_h = b*I", "rate(S) = L - lambda_h*S - m*S", "refuted"),
    ],
)
def test_a_claim_on_a_name_that_is_no_parameter(flows, more, claim, wrong):
    assert small(flows, RATES, more=f"{more}\nclaims:\n{claim}").audit().claims[0].verdict not in (
        wrong,
        "fault",
    )


@pytest.mark.parametrize(
    ("first", "more"),
    [
        ("", "definitions:\ndeaths = -g*I"),
        ("", "definitions:\nexcess = (m - k)*I"),
        ("S -> R : S + (m - g)*I*S; ", ""),
    ],
)
def test_a_force_of_infection_is_a_positive_unknown_only_if_it_is_positive(first, more):
    flows = first + "-> S : L; S -> E : b*S*I; E -> I : k*E; I -> R : g*I + I/(1 + I); * -> : m per capita"
    model = small(flows, "L = 20, b = 0.5, g = 0.1, m = 0.099, k = 1", "S = 9, E = 0, I = 1, R = 0", more)
    found = model.equilibria()
    (point,) = (e for e in found.equilibria if e.kind == "endemic")
    (branch,) = (b for b in found.branches if b.kind == "endemic")
    known = {**model.system.values, **{sp.Symbol(f"{x}_star"): level for x, level in point.state.items()}}
    if branch.meaning is not None:
        known[branch.unknown] = branch.meaning.xreplace(known)
    assert all(condition.xreplace(known) for condition in branch.conditions)


def test_no_bound_from_a_gain_that_rises_only_inside_a_declared_range():
    flows = "-> S : 1; S -> I : S*B*(1 - I); -> B : I/(1 + I^2); * -> : 0.01 per capita"
    assert not small(flows, start="S = 90, I = 0.5 in [0,1], B = 0").region().ceilings


def test_no_law_for_a_cost_that_jumps_nor_adjoints_for_a_bound_in_the_state():
    problem = "controls:\nu in [0, {}]\nminimize:\nrunning = I + {}\nhorizon = 10"
    flows = CLOSED + "; I -> S : u*I"
    law = (
        small(flows, RATES, more=problem.format(1, "(if u > 0.5 then 5 else 0)")).hamiltonian().controls["u"]
    )
    assert law.law is None and not law.linear
    assert "depends on the state" in small(flows, RATES, more=problem.format("I", "u^2")).hamiltonian().reason


def test_adjoints_say_where_they_stop_and_no_law_clips_coupled_controls():
    problem = "controls:\nv in [0, 1]\nu in [0, {}]\nminimize:\nrunning = I + u^2 + v^2\nhorizon = 10"
    flows = "S -> I : (if I > 2 then b/2 else b)*S*I; I -> S : (g + u + v)*I"
    assert "times at which I > 2 changes" in words(small(flows, RATES, more=problem.format(1)).hamiltonian())
    assert small(flows, RATES, more=problem.format("1 - v")).hamiltonian().hamiltonian is None


def test_no_bifurcation_where_r0_is_0_and_reinfection_is_a_contact():
    assert "R0" not in words(small(OPEN.replace("b*S*I", "b*S*I^2/(1 + k*I^2)"), RATES).equilibria())
    flows = OPEN + "; I -> R : k*I; R -> I : b*R*I"
    assert not small(flows, RATES, "S = 9, I = 1, R = 0").r0().notes


def test_each_conclusion_carries_its_scope():
    flows = "-> S : k*(S + I); S -> I : b*S*I/(1 + I^2); I -> S : g*I; * -> : m per capita"
    model = small(flows + "; I -> S : (1 - e)*I", "b = 0.5, g = 0.2, k = 0.1, m = 0.1, e = 0.9")
    existence, local = (words(section_text(brief(r), 1)) for r in (model.equilibria(), model.stability()))
    assert "none otherwise, where k = m and e < 1" in existence
    assert "where k = m" in local and "take e to lie between 0 and 1" in local


def test_a_continuum_of_endemic_states_is_not_none():
    model = small(CLOSED + "; I -> R : k*I", "b = 0.5, g = 0.1, k = 0", "S = 9, I = 1, R = 0")
    assert "continuum" in model.sensitivity().endemic_reason


def test_no_optimality_system_for_a_parameter_that_follows_a_control():
    more = "controls:\nu in [0, 1]\nminimize:\nrunning = I + u^2\nhorizon = 10"
    assert "definitions:" in small(CLOSED, "b = 0.5*(1 - u), g = 0.1", more=more).hamiltonian().reason


def test_a_branch_that_starts_far_from_the_disease_free_state_is_no_forward_bifurcation():
    flows = "S -> I : b*S*I/(S + I); I -> S : g*S*I/(S + I); I -> R : (b - g)*I^2/(S + I); R -> S : k*R"
    assert "forward" not in words(
        small(flows, "b = 0.5, g = 0.2, k = 0.1", "S = 9, I = 1, R = 0").equilibria()
    )
    assert "forward" in words(small(OPEN, RATES).equilibria())


def test_a_centre_is_neither_stable_nor_a_hopf_point():
    found = small("-> S : S; S -> I : b*S*I; I -> : 0.5*I", "b = 0.1").bifurcation("b")
    assert not found.points and not any(curve.stable.any() for curve in found.branches)


def test_symmetric_strains_part_at_a_pitchfork():
    strain = "S -> {0} : b*S*{0}; {0} -> : 0.2*{0} + 0.1*{0}^2 + 0.1*{0}*{1}^2"
    flows = f"-> S : 1; S -> : 0.1*S; {strain.format('I', 'J')}; {strain.format('J', 'I')}"
    points = small(flows, "b = 0.05", "S = 9, I = 1, J = 1").bifurcation("b").points
    # At I = J = 1/2 the two losses to crowding balance, with b*S = 0.275 and S = 7.25.
    assert [p.value for p in points if p.kind == "pitchfork"] == pytest.approx([0.275 / 7.25])


def test_indices_where_r0_has_no_parameter_and_one_parameter_follows_another():
    model = small("S -> I : 3*S*I/(S + I); I -> : I; -> S : b; S -> : S", "a = 1, b = 2*a")
    assert model.sensitivity().r0 == {"a": 0, "b": 0}


def test_no_law_rests_on_a_declared_range_that_solutions_leave():
    more = "controls:\nu in [0, 1]\nminimize:\nrunning = I + (2 - S)*u^2\nhorizon = 10"
    model = small(OPEN + "; I -> : u*I", RATES, "S = 1 in (0,2), I = 0.1", more)
    assert model.hamiltonian().controls["u"].law is None


@pytest.mark.parametrize(
    ("guard", "proved"),
    [
        ("if I == 0 then 0 else 1", False),
        ("if abs(I) > 0 then 1 else 0", False),
        ("if I < 0 or I > 0 then 1 else 0", False),
        ("if I > 0 then 1 else 0", True),
        ("if sqrt(I) > 0 then 1 else 0", True),
    ],
)
def test_a_loss_that_stops_at_zero_alone_does_not_keep_a_compartment_nonnegative(guard, proved):
    assert (not may_turn_negative(small(f"{OPEN}; I -> : {guard}", RATES).system, {})) == proved


@pytest.mark.parametrize(
    ("cost", "proviso"),
    [
        ("I + B*u^2", "2*B > 0"),
        ("S + I*u^2", "2*I > 0"),
        ("I\nbudget u^2 <= 5", "2*price_1 > 0"),
        ("I + u^2", None),
    ],
)
def test_a_control_law_says_where_its_divisor_is_positive(cost, proviso):
    more = f"controls:\nu in [0, 1]\nminimize:\nrunning = {cost}\nhorizon = 10"
    text = words(small(OPEN + "; I -> : u*I", RATES + ", B = 0", more=more).hamiltonian())
    assert f"holds where {proviso}" in text if proviso else "holds where" not in text


EPIDEMIC = "S -> I : b*S*I; I -> : g*I"
IMPORTED = OPEN + "; -> I : a; I -> : k*I"
LOGISTIC = "-> S : r*S*(1 - (S + I)/100); " + OPEN.removeprefix("-> S : L; ")
BALANCED = "-> S : a*(S + I); S -> I : b*S*I/(S + I); I -> S : g*I; * -> : m per capita"


@pytest.mark.parametrize(
    ("flows", "values", "start", "claim", "truth", "decided"),
    [
        (EPIDEMIC, "b = 0.1, g = 0.1", "S = 9, I = 1", "R0 > 1 in base", "holds", True),
        (EPIDEMIC, "b = 0.1, g = 0.1", "S = 9, I = 1", "R0 = 10.0", "holds", True),
        (EPIDEMIC, "b = 0.1, g = 0.1, n = 9", "S = n - 1, I = 1", "index(R0, n) = 1", "holds", True),
        (EPIDEMIC, "b = 0.1, g = 0.1, n = 9", "S = n - 1, I = 1", "index(R0, n) = 0", "refuted", True),
        (IMPORTED, "L = 2, b = 1, g = 1, m = 1, a = 0, k = 0", "S = 9, I = 1", "diff(R0, k) = 0", "refuted", False),
        (IMPORTED, "L = 2, b = 1, g = 1, m = 1, a = 0, k = 0", "S = 9, I = 1", "diff(R0, k) < 0", "holds", False),
        (LOGISTIC, "r = 0.1, m = 0.2, b = 1, g = 1", "S = 9, I = 1", "R0 > 0 if r > m", "holds", False),
        (BALANCED, "a = 1, m = 1, b = 1, g = 1", "S = 9, I = 1", "globally stable endemic", "holds", False),
        ("S -> : g*sqrt(abs(S)); S -> I : S*I", "g = 1, b = 1", "S = 9, I = 1", "invariant S >= 0", "refuted", False),
    ],
)  # fmt: skip
def test_claims_beside_the_scope_of_r0(flows, values, start, claim, truth, decided):
    model = small(flows, values, start, f"scenario base:\nb = 0.1\nclaims:\n{claim}")
    assert model.audit().claims[0].verdict in ([truth] if decided else [truth, "undecided"])


def test_no_witness_pairs_a_control_with_the_equilibrium_that_it_would_move():
    # I* = 10 - 0.4/(1 - u) stays below the claimed bound, and at u = 0 it does not stay below that for u = 0.5.
    more = "controls:\nu in [0, 0.9]\nscenario base:\nb = 0.25\nclaims:\nstar(I) < 10.1 - 0.4/(1 - u) in base"
    model = small("S -> I : (1 - u)*b*S*I; I -> S : g*I", "b = 0.25, g = 0.1", more=more)
    assert model.audit().claims[0].verdict != "refuted"


def test_sensitivity_with_a_compartment_that_no_flow_touches():
    found = small("S -> I : b*S*I/H; I -> S : g*I", "b = 1, g = 1", "S = 9, I = 1, H = 5").sensitivity()
    assert found.critical == pytest.approx({"b": 0.5, "g": 2})


VERTICAL = "-> S : L; -> I : p*I; S -> I : b*S*I; I -> : g*I; * -> : m per capita"
RIVALS = "-> S : S; S -> : S*(S + a*I); -> I : I; I -> : I*(I + b*S)"
TREATED = OPEN + "; I -> : if I > 5 then u*I else 0"


@pytest.mark.parametrize(
    ("flows", "values", "claim", "false"),
    [
        (VERTICAL, "L = 1, m = 0.1, b = 0.0002, g = 0.05, p = 0.1", "R0 > 0", "refuted"),
        (VERTICAL, "L = 1, m = 0.1, b = 0.0002, g = 0.05, p = 0.1", "stable disease_free if R0 < 1", "refuted"),
        (RIVALS, "a = 2, b = 2", "unstable endemic if a > 1 and b > 1", "refuted"),
        (OPEN, RATES, "invariant abs(S - I) >= 0", "refuted"),
        (TREATED, "L = 1, m = 0.01, b = 0.002, g = 0.05, u = 5", "invariant I <= 5 and S <= L/m if u > b*L/m", "refuted"),
        (EPIDEMIC, "b = 0.1, g = 0.1", "invariant S <= 1000 - 100*floor(t)", "holds"),
        (EPIDEMIC, "b = 0.1, g = 0.1", "invariant S <= (if I < 2 then 1000 else 1)", "holds"),
        (EPIDEMIC.replace("b*", "ceil(b)*"), "b = 3, g = 0.1", "diff(R0, b) = 0 where b = 3", "holds"),
    ],
)  # fmt: skip
def test_claims_at_jumps_and_beyond_a_formula(flows, values, claim, false):
    assert small(flows, values, more=f"claims:\n{claim}").audit().claims[0].verdict != false


def test_the_formula_of_r0_says_what_it_needs():
    found = small(VERTICAL, "L = 1, m = 0.1, b = 0.0002, g = 0.05, p = 0.1").r0()
    assert "where g + m > p" in words(found)


def test_recruitment_beside_a_share_keeps_the_origin_from_being_an_equilibrium():
    flows = "-> S : L*(1 - q*I/(S + I)); -> I : L*q*I/(S + I); S -> I : b*S*I/(S + I); I -> : g*I; * -> : m per capita"
    model = small(flows, "L = 1, b = 0.2, g = 0.3, m = 0.1, q = 0.2")
    assert [e.kind for e in model.equilibria().equilibria] == ["disease_free"]
    assert model.lyapunov().disease_free.status != "refuted"


def test_a_region_does_not_attract_solutions_that_end_at_a_pole():
    found = small(OPEN.replace("b*S*I", "b*S*I/(1 - I/20)"), RATES).region()
    assert "for the solutions that go on for ever" in words(found)
    assert small(OPEN.replace("b*S*I", "b*S*I/(1 + I/20)"), RATES).region().poles == ()
