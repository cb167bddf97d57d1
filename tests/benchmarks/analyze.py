"""Seconds from a fresh process, side by side with pyR0compute and PyGOM on Ozair's model; then the other specs.

The argument is a Python that has both peers, which need an environment of their own. It defaults to this one.
"""

import subprocess
import sys
import time

COMMAND = [sys.executable, "-c", "from compartmental.cli import main; main()"]
SPECS = ["din2016", "zaman2011", "xiao2018", "osman2017", "osman2017_immunity"]
EQUATIONS = {
    "P": "alpha - b*P*S - g*P",
    "S": "b*P*S + z*X - (g + delta + epsilon)*S",
    "X": "delta*(1 - eta)*S - (g + z)*X",
    "Y": "delta*eta*S - g*Y",
    "Z": "epsilon*S - (g + theta)*Z",
}
TEXT = "\n".join(f"d{x}/dt = {f}" for x, f in EQUATIONS.items())
PYR0COMPUTE = f"from pyr0compute import R0Model; print(R0Model({TEXT!r}, infected=['S', 'X']).R0)"
PYGOM = """
from pygom import SimulateOde, Transition
from pygom.model.epi_analysis import R0

moves = [("P", "S", "b*P*S"), ("S", "X", "delta*(1 - eta)*S"), ("S", "Y", "delta*eta*S"), ("S", "Z", "epsilon*S")]
moves += [("X", "S", "z*X")]
ends = [("P", "alpha", "B"), ("Z", "theta*Z", "D"), *((x, f"g*{x}", "D") for x in "PSXYZ")]
model = SimulateOde(
    list("PSXYZ"),
    "alpha b g delta eta epsilon z theta".split(),
    transition=[Transition(origin=a, destination=b, equation=f, transition_type="T") for a, b, f in moves],
    birth_death=[Transition(origin=x, equation=f, transition_type=kind) for x, f, kind in ends],
)
print(R0(model, ["S", "X"]))
"""


def seconds(*commands):
    """The least of five turns for each, taken in rotation."""
    times = [[] for _ in commands]
    for _ in range(5):
        for command, taken in zip(commands, times, strict=True):
            start = time.perf_counter()
            subprocess.run(command, check=True, capture_output=True)
            taken.append(time.perf_counter() - start)
    return map(min, times)


if __name__ == "__main__":
    python = sys.argv[1] if len(sys.argv) > 1 else sys.executable
    for verb, peer, program in (("r0", "pyR0compute", PYR0COMPUTE), ("analyze", "PyGOM", PYGOM)):
        ours, theirs = seconds([*COMMAND, verb, "ozair2021"], [python, "-c", program])
        print(f"{verb}: {ours:.2f} s; R0 by {peer}: {theirs:.2f} s; ratio {ours / theirs:.2f}")
    for spec in SPECS:
        print(f"analyze {spec}: {next(seconds([*COMMAND, 'analyze', spec])):.2f} s")
