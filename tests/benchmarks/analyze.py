"""Seconds from a fresh process: `analyze` on each paper's spec, and `r0`, beside importing SymPy."""

import subprocess
import sys
import time

COMMAND = [sys.executable, "-c", "from compartmental.cli import main; main()"]
SPECS = ["din2016", "zaman2011", "xiao2018", "osman2017", "osman2017_immunity", "ozair2021"]


def seconds(command):
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    baseline = seconds([sys.executable, "-c", "import sympy"])
    print(f"import sympy: {baseline:.2f} s")
    for verb, spec in [("r0", "ozair2021"), *(("analyze", spec) for spec in SPECS)]:
        taken = seconds([*COMMAND, verb, spec])
        print(f"{verb} {spec}: {taken:.2f} s, {taken / baseline:.1f} times the import")
