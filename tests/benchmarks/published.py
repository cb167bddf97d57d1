"""The whole of `analyze` in a fresh process for each published model, beside PyGOM's R0 of Ozair's model.

The argument is a Python that has PyGOM. It defaults to this one.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from analyze import COMMAND, PYGOM


def seconds(*command):
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    # As in an installed package, the source is compiled once.
    cache = tempfile.TemporaryDirectory()
    os.environ["PYTHONPYCACHEPREFIX"] = cache.name
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    models = sorted((Path(__file__).parents[1] / "data" / "published").glob("*.model"))
    seconds(*COMMAND, "analyze", models[0].with_stem("sarkar2020_covid"))
    peer = sys.argv[1] if len(sys.argv) > 1 else sys.executable
    unit = statistics.median([seconds(peer, "-c", PYGOM) for _ in range(4)][1:])
    taken = {path.stem: seconds(*COMMAND, "analyze", path) for path in models}
    for name, value in (*taken.items(), ("median", statistics.median(taken.values())), ("PyGOM", unit)):
        print(f"{name:28}{value:6.2f} s{value / unit:6.2f} times PyGOM's")
