"""R0 of the zoo from bare equations, beside pyR0compute. Both are told the infected classes and nothing else.

The argument is a Python that has pyR0compute. It defaults to this one.
"""

import json
import math
import subprocess
import sys
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

PEER = """
import json, sys
from pyr0compute import R0Model

text, infected, values = json.load(sys.stdin)
formula = R0Model(text, infected=infected).R0
value = formula.subs({s: values.get(s.name, s) for s in formula.free_symbols})
print(float(value)) if value.is_number else sys.exit("a formula in the disease-free state")
"""


def theirs(python, system, entry):
    names = {
        s: type(s)(f"v{i}") for i, s in enumerate((*system.states, *(p.symbol for p in system.parameters)))
    }
    text = "\n".join(
        f"d{names[x]}/dt = {f.xreplace(names)}" for x, f in zip(system.states, system.rhs, strict=True)
    )
    infected = [names[x].name for x in system.states if x.name in entry["infected"]]
    values = {names[p].name: float(v) for p, v in system.values.items()}
    try:
        request = json.dumps([text, infected, values])
        done = subprocess.run([python, "-c", PEER], input=request, capture_output=True, text=True, timeout=30)
    except subprocess.TimeoutExpired:
        return "took over 30 s"
    return done.stderr.splitlines()[-1].split(":")[0] if done.returncode else float(done.stdout)


if __name__ == "__main__":
    from reference import ZOO, zoo_model

    outcomes = defaultdict(list)
    for name, entry in ZOO.items():
        if (expected := entry["expected"]["r0"]) is None or entry["expected"]["r0_ambiguous"]:
            continue
        model = zoo_model(name, "equations")
        model = replace(model, system=replace(model.system, infected=tuple(entry["infected"])))
        python = sys.argv[1] if len(sys.argv) > 1 else sys.executable
        for tool, found in (
            ("Compartmental", model.r0().value),
            ("pyR0compute", theirs(python, model.system, entry)),
        ):
            if isinstance(found, float):
                found = "agrees" if math.isclose(found, expected, rel_tol=1e-6) else "differs"
            outcomes[tool, found].append(name)
    for (tool, outcome), names in sorted(outcomes.items()):
        print(f"{tool}, {outcome}: {len(names)}", *(names if outcome != "agrees" else ()))
