"""What users may rely on. `python tests/test_surface.py` rewrites the record, which may only grow."""

import dataclasses
import importlib
import inspect
import json
import pkgutil
import re
from pathlib import Path

import pytest

import compartmental
from compartmental.cli import main
from compartmental.result import Result

RECORD = Path(__file__).parent / "data" / "surface.json"
STORED = sorted((Path(__file__).parent / "data" / "stored").glob("language_*.model"))


def signature(function):
    bare = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in bare.parameters.values()]
    return str(bare.replace(parameters=parameters, return_annotation=bare.empty))


def described(things):
    return [name + (signature(x) if inspect.isfunction(x) else "") for name, x in things.items()]


def members(kind):
    """Fields and properties by name, and methods with their arguments."""
    names = {*dir(kind), *(f.name for f in dataclasses.fields(kind))}
    found = {name: getattr(kind, name, None) for name in sorted(names) if name[0] != "_"}
    return described(found)


def records():
    """Every kind of result, and the records that their public fields hold."""
    kinds = {}
    for module in pkgutil.walk_packages(compartmental.__path__, "compartmental."):
        if module.name.split(".")[1] in ("analysis", "studies", "numerics", "certificates"):
            importlib.import_module(module.name)
    waiting = [*Result.__subclasses__(), compartmental.diagnostics.Diagnostic]
    while waiting:
        kind = waiting.pop()
        if kinds.setdefault(f"{kind.__name__}: {'; '.join(members(kind))}", kind) is kind:
            scope = vars(inspect.getmodule(kind))
            words = re.findall(
                r"\w+", " ".join(str(f.type) for f in dataclasses.fields(kind) if f.name[0] != "_")
            )
            inner = (scope.get(word) for word in words)
            waiting += [x for x in inner if dataclasses.is_dataclass(x) and x not in kinds.values()]
    return sorted(kinds)


def surface():
    functions = {name: getattr(compartmental, name) for name in compartmental.__all__}
    return {
        "names": described(functions),
        "model": members(compartmental.Model),
        "verbs": [
            " ".join([name, *(flag for p in verb.params for flag in (*p.opts, *p.secondary_opts))])
            for name, verb in main.commands.items()
        ],
        "results": records(),
    }


def test_the_public_surface_is_the_recorded_one():
    assert surface() == json.loads(RECORD.read_text(encoding="utf-8"))


def meaning(path):
    model = compartmental.load(path)
    run = model.run([1])
    return {
        "at 1": {name: float(f"{run[name][0]:.7g}") for name in model.compartments},
        "scenarios": list(model.scenarios),
        "claims": len(model.audit().claims) if "claims:" in path.read_text(encoding="utf-8") else 0,
    }


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_a_stored_model_means_what_it_meant(path):
    then = json.loads(path.with_suffix(".meaning").read_text(encoding="utf-8"))
    assert meaning(path) == then | {"at 1": pytest.approx(then["at 1"])}


if __name__ == "__main__":
    RECORD.write_text(json.dumps(surface(), indent=1) + "\n", encoding="utf-8")
    for path in STORED:
        if not path.with_suffix(".meaning").exists():
            path.with_suffix(".meaning").write_text(json.dumps(meaning(path)) + "\n", encoding="utf-8")
