"""Stochastic runs against the DSMTS suite (Evans, Gillespie and Wilkinson, 2008) and closed forms."""

import tarfile

import numpy as np
import pytest
from reference import DATA, corpus
from scipy import stats

import compartmental

METHODS = ["exact", "tau-leap"]
QUEUE = "compartments:\nX = 0\nparameters:\na = 10\nflows:\n-> X : {}\nX -> : X\n"


@pytest.mark.parametrize(
    "case", [1, 2, 4, 5, 6, 7, 8, 9, 10, 12, 13, 14, 15, 16, 17, 18, 20, 21, 22, 23, 24, 25, 27]
)
def test_dsmts(case, tmp_path):
    with tarfile.open(corpus("dsmts.tar.gz")) as archive:
        sbml, results = (
            archive.extractfile(f"dsmts/{case:05}/{case:05}-{end}").read()
            for end in ("sbml-l3v2.xml", "results.csv")
        )
    (tmp_path / "case.xml").write_bytes(sbml)
    expected = np.genfromtxt(results.decode().strip().splitlines(), delimiter=",", names=True)[1:]
    runs = 1000 if case in (5, 23) else 5000
    counts = compartmental.load(tmp_path / "case.xml").stochastic(expected["time"], runs, seed=1)["X"]
    means = np.sqrt(runs) * (counts.mean(axis=0) - expected["Xmean"]) / expected["Xsd"]
    spreads = np.sqrt(runs / 2) * (counts.var(axis=0) / expected["Xsd"] ** 2 - 1)
    assert (np.abs(means) > 3).sum() <= 2 and (np.abs(spreads) > 5).sum() <= 2


@pytest.mark.parametrize(("method", "rate"), [("exact", 10), ("tau-leap", 10), ("tau-leap", 10**7)])
def test_immigration_and_death_is_poisson(method, rate):
    counts = compartmental.parse(QUEUE.format(rate)).stochastic([12], 4000, seed=2, method=method)["X"][:, 0]
    mean = rate * (1 - np.exp(-12))
    assert abs(counts.mean() - mean) < 4 * np.sqrt(mean / 4000)
    assert counts.var() == pytest.approx(mean, rel=0.09)


def test_waiting_times_are_exponential():
    times = np.linspace(0.01, 5, 50)
    alive = compartmental.parse(QUEUE.format(0)).with_values({"X": 1}).stochastic(times, 100_000, seed=3)["X"]
    assert np.abs(alive.mean(axis=0) - stats.expon.sf(times)).max() < 1.63 / np.sqrt(100_000)


@pytest.mark.parametrize("method", METHODS)
def test_extinction_of_a_branching_process(method):
    result = (
        compartmental.load("sir")
        .with_values({"S": 10**6, "I": 2})
        .stochastic([25], 3000, seed=4, method=method)
    )
    low, high = result.extinction_interval
    assert low - 0.005 < (0.2 / 0.5) ** 2 < high + 0.005


@pytest.mark.parametrize("method", METHODS)
def test_the_seed_decides_whatever_the_workers(method):
    model = compartmental.load("sir")
    one, three, other = (
        model.stochastic([5, 20], 1100, seed=s, method=method, workers=w) for s, w in ((5, 1), (5, 3), (6, 3))
    )
    assert np.array_equal(one["I"], three["I"]) and not np.array_equal(one["I"], other["I"])
    assert (one["N"] == 1000).all() and one.to_pandas()["q50(I)"][1] == np.median(one["I"][:, 1])


@pytest.mark.parametrize(
    ("method", "text"),
    [
        *((method, QUEUE.format("(if t > 9 and t < 9.1 then a else 0)")) for method in METHODS),
        ("exact", QUEUE.format("a").replace("a = 10", "a = 0") + "events:\nat 9 : a = 10\nat 9.1 : a = 0"),
    ],
)
def test_a_short_pulse(method, text):
    counts = compartmental.parse(text).stochastic([10], 5000, seed=7, method=method)["X"]
    assert counts.mean() == pytest.approx(10 * (np.exp(-0.9) - np.exp(-1)), rel=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_an_outflow_from_nobody_is_an_error(method):
    with pytest.raises(compartmental.SolverError, match="empty"):
        compartmental.parse("compartments:\nS = 3\nflows:\nS -> : 10").stochastic([5], 10, method=method)


@pytest.mark.parametrize("method", ["exact", "tau-leap"])
def test_a_band_of_the_state_is_not_leapt_over(method):
    text = "compartments:\nX = 10000\nY = 0\nflows:\n-> X : 100\n-> Y : if X > 10100 and X <= 10150 then 100 else 0"
    # Fifty waits of mean 1/100, at the rate 100. The standard error is 0.5.
    assert compartmental.parse(text).stochastic([3], 400, seed=1, method=method)["Y"].mean() == pytest.approx(
        50, abs=2
    )


def test_exact_runs_under_seasonal_forcing():
    """Kendall's (1948) formulas for a birth and death process, by quadrature."""
    found = compartmental.load(DATA / "language" / "seasonal.model").stochastic([0, 20], runs=100_000, seed=1)
    assert abs(found.extinction - 0.61204) < 4 * 0.00154 and abs(found["I"][:, -1].mean() - 7.389) < 4 * 0.047


@pytest.mark.parametrize(
    ("rate", "mean"),
    [
        ("3*sqrt(t)", 2 * 5**1.5),
        ("2^t", 31 / np.log(2)),
        ("1/(0.01 + (t - 2)^2)", 10 * (np.arctan(30) + np.arctan(20))),
        ("t*log(1 + t)", 12 * np.log(6) - 3.75),
        ("50*exp(-(t - 3)^2/0.0001)", np.sqrt(np.pi) / 2),
        ("if t > Y then 3 else t % 0.5", 12.25),
    ],
)
def test_arrivals_at_a_varying_rate_are_poisson(rate, mean):
    model = compartmental.parse(
        f"compartments:\nX = 0\nY = 1\ndefinitions:\ncount = cumulative(arrival)\nflows:\n-> X : {rate} as arrival"
    )
    found = model.stochastic([5], runs=20_000, seed=2)
    assert abs(found["X"].mean() - mean) < 4 * np.sqrt(mean / 20_000)
    assert abs(found["X"].var() - mean) < 4 * np.sqrt((mean + 2 * mean**2) / 20_000)
    assert (found["count"] == found["X"]).all()


def test_conditional_events_fire_at_the_jump_or_the_crossing():
    model = compartmental.parse(
        "compartments:\nX = 0\nY = 1\nparameters:\nk = 1\nseen = 0\nflows:\n-> X : k\n"
        "events:\nwhen t > 0.7*Y : seen = t\nwhen X >= 10 : k = 0"
    )
    found = model.stochastic([3, 200], runs=2000, seed=3)
    assert (found["X"][:, 1] == 10).all() and found["seen"] == pytest.approx(0.7, abs=1e-8)
