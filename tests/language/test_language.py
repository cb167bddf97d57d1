import math
import re
from pathlib import Path

import pytest
import sympy as sp
from reference import ZOO, zoo_model

import compartmental
from compartmental.language.codes import CODES

HEAD = "compartments:\nS = 9\nI = 1\nparameters:\nbeta = 0.5\n"
CLEAN = HEAD + "flows:\nS -> I : beta*S*I\n"


def faults(text):
    with pytest.raises(compartmental.ModelError) as caught:
        compartmental.parse(text)
    return caught.value.diagnostics


@pytest.mark.parametrize(
    "rest, code, words",
    [
        ("flows:\nS -> I : beta S I", "E101", "beta*S"),
        ("gamma = 0,003", "E101", "0.003"),
        ("flows:\nS -> I : \\beta*S", "E101", "LaTeX"),
        ("flows:\nS -> I : beta(1 - S)", "E206", "beta*("),
        ("flows:\nS -> I : beta(t)*S", "E206", "without (t)"),
        ("flow:\nS -> I : beta", "E102", "flows"),
        ("flows:\nS -> I : betta*S", "E201", "`beta`"),
        ("S = 2", "E202", "twice"),
        ("definitions:\na = b\nb = a", "E203", "a -> b"),
        ("flows:\nS -> beta : 1", "E204", "parameters"),
        ("p = 2 in (0, 1)", "E205", "range"),
        ("compartments:\nR = 5 - S", "E205", "-4"),
        ("p = 1/0", "E206", "real"),
        ("flows:\nS -> I : beta\nequations:\nS' = 1", "E207", "one form"),
        ("p = 9^9^9^9", "E103", "large"),
        ("p = 9^9\nq = p^p", "E103", "large"),
        ("indices:\na = 1..1000000000", "E103", "at most"),
        pytest.param("p = " + "1 + (" * 50_000 + "1" + ")" * 50_000, "E103", "nested", id="deep"),
        pytest.param("p = " + "(" * 50_000 + "1" + ")" * 50_000, "E103", "nested", id="brackets"),
        pytest.param(f"p = max({'1, ' * 40}beta)", "E103", "arguments", id="arguments"),
        pytest.param(
            "flows:\nS -> I : " + "if S < I then S else " * 61 + "0", "E103", "60 conditions", id="chain"
        ),
        ("p = 9\nq = exp(p)\nr = exp(q)\ns = exp(r)", "E103", "large"),
        ("n = 1e9\nflows:\nS -> I : (1 + beta)^n*S", "E103", "large"),
        ("indices:\na = 1..1000\ncompartments:\nX[a, a] = 1", "E103", "names"),
        ("indices:\na = 1..1000\ncompartments:\nX[a] = 1\nflows:\n* -> * : 1", "E103", "terms"),
        ("indices:\na = 1..2\nparameters:\nc[a] = [1, 2, 3]", "E301", "2 values"),
    ],
)
def test_bad_programs(rest, code, words):
    [fault] = faults(HEAD + rest)
    assert fault.code == code and words in str(fault) and fault.span.line > 5


def test_several_errors_at_once():
    found = faults(HEAD + "flows:\nS -> I : a*S\nI -> S : 2*b")
    assert [(d.span.line, d.span.column) for d in found] == [(7, 10), (8, 12)]


def test_every_unknown_name_on_a_line():
    found = faults(HEAD + "flows:\nS -> I : a*S/(b + a*t)")
    assert [d.message for d in found] == ["`a` is not declared", "`b` is not declared"]


def test_a_yield_is_no_near_match():
    assert not compartmental.parse(HEAD + "n = 50\nequations:\nS' = -beta*S\nI' = n*beta*S").warnings


@pytest.mark.parametrize(
    "rest, code",
    [
        ("flows:\nS -> I : beta", "W101"),
        ("equations:\nS' = -beta*S*I\nI' = beta*S*I/(S + I)", "W102"),
        ("flows:\nS -> I : S", "W103"),
        ("flows:\nS -> I : beta*S*2·5", "W104"),
        ("flows:\nS -> I : beta*S*(3×10−4)", "W104"),
        ("a = 2*beta\nflows:\nS -> I : a*S\nevents:\nat 1 : beta = 0", "W105"),
        ("flows:\nS -> I : beta*S\nevents:\nwhen I == 5 : beta = 0", "W105"),
    ],
)
def test_warnings(rest, code):
    assert [w.code for w in compartmental.parse(HEAD + rest).warnings] == [code]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_people_type_them(encoding, tmp_path):
    typed = CLEAN.replace("beta*", "β·").replace("->", "→").replace(" ", "\u00a0").replace("\n", "\r\n")
    (tmp_path / "a.model").write_bytes(typed.encode(encoding))
    assert compartmental.load(tmp_path / "a.model") == compartmental.parse(CLEAN)


@pytest.mark.parametrize(
    ("typed", "clean", "encoding", "line_end"),
    [
        ("S → I :\tβ₁ × S · I − ϵ*S “contact”", 'S -> I : beta1*S*I - epsilon*S "contact"', "utf-8", "\r"),
        (
            "S -> I : (if S ≤ 5 then ε else ϐ1)*S",
            "S -> I : (if S <= 5 then epsilon else beta1)*S",
            "utf-16-le",
            "\n",
        ),
        ("S -> I : µ·S “Fumée”", 'S -> I : mu*S "Fumée"', "cp1252", "\r\n"),
    ],
)
def test_signs_letters_and_code_pages(typed, clean, encoding, line_end, tmp_path):
    head = HEAD + "beta1 = 1\nepsilon = 2\nmu = 3\nflows:\n"
    (tmp_path / "a.model").write_bytes((head + typed).replace("\n", line_end).encode(encoding))
    assert compartmental.load(tmp_path / "a.model") == compartmental.parse(head + clean)


@pytest.mark.parametrize("text", ["#" * 5_000_001, "\n" * 100_001], ids=["bytes", "lines"])
def test_a_file_that_is_too_long(text):
    assert faults(text)[0].code == "E103"


def test_a_rate_from_a_table(tmp_path):
    (tmp_path / "rates.csv").write_text("day,k\n0,0.5\n2,0\n3,1\n")
    (tmp_path / "a.model").write_text(
        'compartments:\nX = 1\ndefinitions:\nk = table("rates.csv")\nflows:\nX -> : k*X'
    )
    model = compartmental.load(tmp_path / "a.model")
    assert model.run([4]).log("X") == pytest.approx([-2])
    assert model.sweep({"X": [1, 2]}, [4])["X"][:, 0] == pytest.approx([math.exp(-2), 2 * math.exp(-2)])


def test_no_name_is_taken():
    names = ["lambda", "E", "pi", "e", "zeta", "infect", "N", "Q"]
    text = "compartments:\nS\nparameters:\n" + "\n".join(names) + "\nequations:\ndS/dt = " + "*".join(names)
    assert compartmental.parse(text).system.rhs == (sp.Mul(*map(sp.Symbol, names)),)


@pytest.mark.parametrize("name", ZOO)
def test_both_forms_and_the_printer_keep_the_equations(name):
    model = zoo_model(name)
    for other in (zoo_model(name, "equations"), compartmental.parse(str(model))):
        assert all(sp.expand(a - b) == 0 for a, b in zip(model.system.rhs, other.system.rhs, strict=True))


def test_groups_with_a_labelled_table_and_ageing(tmp_path):
    (tmp_path / "c.csv").write_text(",old,young\nold,4,3\nyoung,2,1\n")
    (tmp_path / "a.model").write_text(
        'indices:\nage = young, old\ncompartments:\nS[age] = 1\nparameters:\nC[age, age] = table("c.csv")\n'
        "flows:\n-> S[a] : sum(C[a, b]*S[b] for b in age)\nS[a] -> S[a + 1] : 10 per capita"
    )
    system = compartmental.load(tmp_path / "a.model").system
    young, old = system.states
    assert [f.xreplace(system.values) for f in system.rhs] == [2 * old - 9 * young, 13 * young + 4 * old]


def test_the_manual_explains_every_code():
    page = (Path(__file__).parents[2] / "docs" / "errors.md").read_text(encoding="utf-8")
    assert all(f"| {code} | {text} |" in page for code, text in CODES.items())


@pytest.mark.parametrize(
    "rest, mend",
    [
        ("flows:\nS -> I : βSI", "beta*S*I"),
        ("flows:\nS -> I : beta*S*I/N", "N = S + I under `definitions:`"),
        ("N = 200,000", "write 200000, or 200.000"),
        ("N = 1,200,000", "write 1200000"),
        ("transitions:\nS -> I : beta", "Write flows"),
        ("odes:\nS' = 1", "Write equations"),
        ("model: Measles", 'model "A title"'),
        ("a = 1 per week", "description"),
        ("a = 9.0 x 10^-5", "9.0e-5"),
        ("a = 10^{-5}", "round parentheses"),
        ("a = 1 000", "write 1000"),
        ("a = 1½", "decimal"),
        ("flows:\nS --> I : beta", "->"),
        ("equations:\nS' = 1\n+ beta", "end the one before"),
        ("a = 67%", "67/100"),
        ("a = 1, b = 2", "one to a line"),
        ("compartments:\nR(0) = 1", "without (0)"),
        ("definitions:\nf(S) = 2*S", "no arguments"),
        ("controls:\n0 <= u <= 0.1", "u in [0, 0.1]"),
        ("controls:\nu ∈ [0, 1]", "`in`"),
        ("equations:\nN = S + I", "`definitions:`"),
        ("equations:\nS' = -beta*S. (1)", "Leave out `. (1)`"),
        ("equations:\nS' = -beta*S, (1)", "Leave out `, (1)`"),
        ("equations:\n\\frac{dS}{dt} = 1", "dS/dt"),
        ("S -> I : beta", "`flows:`"),
    ],
)
def test_a_near_miss_shows_its_mend(rest, mend):
    assert mend in faults(HEAD + rest)[0].remedy


@pytest.mark.parametrize(
    "claim, mend", [("locally stable disease-free if R0 < 1", "stable disease_free"), ("I* = 0.1", "star(I)")]
)
def test_a_claim_that_nearly_reads_shows_its_mend(claim, mend):
    with pytest.raises(compartmental.ModelError, match=re.escape(mend)):
        compartmental.parse(f"{HEAD}flows:\nS -> I : beta*S*I\nclaims:\n{claim}").audit()


@pytest.mark.parametrize(
    "typed, value",
    [("0·0003", "3/10000"), ("3×10⁻⁴", "3/10000"), ("2·10^2", "200"), ("0.5·4", "2"), ("½", "1/2")],
)
def test_numbers_as_journals_print_them(typed, value):
    assert compartmental.parse(f"{HEAD}a = {typed}").system.values[sp.Symbol("a")] == sp.Rational(value)


def with_table(folder, table, text):
    (folder / "a.csv").write_text(table)
    (folder / "a.model").write_text(text)
    return compartmental.load(folder / "a.model")


@pytest.mark.parametrize(
    "table", [",t,k\n0,0,1\n1,10,2", "rate,day\n1,0\n2,10", "date,k\n2020-03-01,1\n2020-03-11,2", "0,1\n10,2"]
)
def test_the_times_of_a_table_of_rates(table, tmp_path):
    text = 'compartments:\nX = 0\ndefinitions:\nk = table("a.csv")\nflows:\n-> X : k'
    model = with_table(tmp_path, table, text)
    assert model.run([11])["X"] == pytest.approx([12])


@pytest.mark.parametrize(
    "members, table",
    [
        ("young, old", "old,young\n4,3\n2,1"),
        ("1..2", ",2,1\n2,4,3\n1,2,1"),
        ("young, old", ",0,1\n0,1,2\n1,3,4"),
    ],
)
def test_the_order_of_a_matrix(members, table, tmp_path):
    text = f'indices:\na = {members}\ncompartments:\nX[a, a] = table("a.csv")'
    assert list(with_table(tmp_path, table, text).system.initial.values()) == [1, 2, 3, 4]
    with pytest.raises(compartmental.ModelError, match="labels"):
        with_table(tmp_path, ",old,kid\nold,4,3\nkid,2,1", text.replace("1..2", "young, old"))
