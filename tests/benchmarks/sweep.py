"""Sweeps beside libRoadRunner at equal achieved error, the memory of a million runs, and ensembles beside rebop."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
import rebop
import roadrunner
from scipy.integrate import solve_ivp

import compartmental

TIMES = np.linspace(0, 100, 11)
FRESH = """
import resource, sys, time
import numpy as np
import compartmental

model, runs = compartmental.load(sys.argv[1]), int(sys.argv[2])
draw = np.random.default_rng(0)
values = {p.name: float(v) * draw.uniform(0.5, 1.5, runs) for p, v in list(model.system.values.items())[:8]}
start = time.perf_counter()
model.sweep(values, np.linspace(0, 100, 11), rtol=float(sys.argv[3]), workers=1, summary=runs > 100_000)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def best(work, turns=5):
    taken = []
    for _ in range(turns):
        start = time.perf_counter()
        work()
        taken.append(time.perf_counter() - start)
    return min(taken)


def fresh(name, runs, rtol):
    """Seconds and megabytes in a new process with an empty cache."""
    with tempfile.TemporaryDirectory() as folder:
        command, settings = (
            [sys.executable, "-c", FRESH, name, str(runs), str(rtol)],
            {"COMPARTMENTAL_CACHE": folder},
        )
        return map(float, subprocess.check_output(command, env=os.environ | settings).split())


def compare(name):
    model = compartmental.load(name)
    draw, names = np.random.default_rng(0), model.compartments
    values = {
        p.name: float(v) * draw.uniform(0.5, 1.5, 200_000) for p, v in list(model.system.values.items())[:8]
    }
    peer = roadrunner.RoadRunner(model.compile("sbml"))
    peer.timeCourseSelections = list(names)

    def theirs(runs, rtol):
        peer.integrator.relative_tolerance, peer.integrator.absolute_tolerance = rtol, rtol / 100
        found = []
        for i in range(runs):
            peer.reset()
            for p, column in values.items():
                peer.model[p] = column[i]
            found.append(np.array(peer.simulate(0, 100, 11)))
        return np.array(found)

    def ours(runs, rtol, workers=1):
        return model.sweep(
            {p: column[:runs] for p, column in values.items()},
            TIMES,
            rtol,
            rtol / 100,
            workers,
            outputs=names,
        )

    def reference(i):
        program = {}
        exec(model.with_values({p: column[i] for p, column in values.items()}).compile("python"), program)
        start = [float(model.system.initial[x]) for x in model.system.states]
        return solve_ivp(program["rhs"], (0, 100), start, "DOP853", TIMES, rtol=1e-13, atol=1e-14).y.T

    exact = np.array([reference(i) for i in range(20)])

    def error(found):
        return (np.abs(found - exact) / np.abs(exact).max(axis=1, keepdims=True)).max()

    def our_error(rtol):
        result = ours(20, rtol)
        return error(np.stack([result[x] for x in names], axis=-1))

    target = error(theirs(20, 1e-8))
    rtol = next(r for r in 10.0 ** np.arange(-6, -12, -0.25) if our_error(r) <= target)
    slow = best(lambda: theirs(1000, 1e-8), 3) / 1000
    one, two = (best(lambda w=w: ours(200_000, rtol, w)) / 200_000 for w in (1, 2))
    cold, _ = fresh(name, 100_000, rtol)
    print(
        f"{name}: errors {our_error(rtol):.1e} and {target:.1e}; {1e6 * one:.2f} and {1e6 * slow:.0f} us a run"
    )
    print(
        f"  {slow / one:.0f} times on one core, {slow / two:.0f} on two, {1e5 * slow / cold:.0f} with compilation"
    )


def ensembles(people):
    model = compartmental.load("sir").with_values(
        {"S": people - 10, "I": 10, "R": 0, "beta": 0.5, "gamma": 0.1}
    )
    peer, runs = rebop.Gillespie(), 5_000_000 // people
    peer.add_reaction(0.5 / people, ["S", "I"], ["I", "I"])
    peer.add_reaction(0.1, ["I"], ["R"])
    theirs = best(lambda: [peer.run({"S": people - 10, "I": 10}, 100, 10, rng=i) for i in range(runs)], 2)
    ours = best(lambda: model.stochastic(TIMES, runs, seed=0, workers=1))
    print(f"{runs} exact runs of SIR among {people}: {theirs / ours:.1f} times rebop's speed on one core")


if __name__ == "__main__":
    for spec in ("ozair2021", "seir", "host_vector"):
        compare(spec)
    print("a million runs with summaries: {:.1f} s in {:.0f} MB".format(*fresh("ozair2021", 1_000_000, 1e-8)))
    ensembles(1000)
    ensembles(100_000)
