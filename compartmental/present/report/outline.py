"""What a report holds, in order, whatever its format."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path

import sympy as sp
from matplotlib.figure import Figure

from compartmental.present.blocks import Block, Equation, Section, Table, Text, describe
from compartmental.present.report.diagram import Diagram, flow_diagram
from compartmental.studies.dossier import Dossier
from compartmental.system import Quantity, System

_REFERENCES = {
    "r0": "van den Driessche and Watmough (2002). Reproduction numbers and sub-threshold endemic equilibria "
    "for compartmental models of disease transmission.",
    "lyapunov": "Shuai and van den Driessche (2013). Global stability of infectious disease models using "
    "Lyapunov functions.",
    "nsfd": "Mickens (1994). Nonstandard Finite Difference Models of Differential Equations.",
    "bifurcation": "Castillo-Chavez and Song (2004). Dynamical models of tuberculosis and their applications.",
    "hamiltonian": "Lenhart and Workman (2007). Optimal Control Applied to Biological Models.",
}


@dataclass(frozen=True)
class Chapter:
    section: Section
    figure: Figure | None = None
    diagram: Diagram | None = None


@dataclass(frozen=True)
class Outline:
    title: str
    chapters: list[Chapter] = field(default_factory=list)


def figure_path(report: Path, number: int, kind: str) -> Path:
    """Where a format that cannot hold a figure keeps it. The name is safe in LaTeX and in a link."""
    return report.with_name(f"{re.sub(r'[^A-Za-z0-9]+', '-', report.stem)}-figure-{number}.{kind}")


def outline(dossier: Dossier) -> Outline:
    whole = describe(dossier.analysis)
    summary, *derived = (block for block in whole.blocks if isinstance(block, Section))
    omitted = [Text(f"Left out, {name}: {reason}.") for name, reason in dossier.reasons.items()]
    diagram = flow_diagram(dossier.system.uncontrolled)
    chapters = [
        Chapter(Section(summary.title, [*summary.blocks, *omitted])),
        Chapter(_model(dossier.system), diagram.figure() if diagram else None, diagram),
        *map(Chapter, derived),
    ]
    for name, result in dossier.studies.items():
        figure = import_module(f"compartmental.present.figures.{result.topic}").draw(result)
        lead = Section("Simulation", [Text("The solution from the initial state, with any controls off.")])
        chapters.append(Chapter(lead if name == "simulation" else describe(result), figure))
    used = {*dossier.analysis.sections, *dossier.studies}
    cited = sorted((text for name, text in _REFERENCES.items() if name in used), key=str.lower)
    return Outline(whole.title, [*chapters, Chapter(Section("References", [*map(Text, cited)]))])


def _model(system: System) -> Section:
    def table(kind: str, value: str, quantities: Sequence[Quantity]) -> list[Block]:
        rows = [[q.symbol, _shown(q.value), q.description] for q in quantities]
        return [Table([kind, value, "meaning"], rows)] if rows else []

    flows = [
        [f.source and sp.Symbol(f.source), f.target and sp.Symbol(f.target), f.rate] for f in system.flows
    ]
    return Section(
        "The model",
        [
            *table("compartment", "initial value", system.compartments),
            *table("parameter", "value", system.parameters),
            *table("control", "value when off", system.controls),
            *(Equation(sp.Symbol(d.name), d.expression, note=d.description) for d in system.definitions),
            Table(["from", "to", "rate"], flows),
        ],
    )


def _shown(value: sp.Expr | None) -> float | sp.Expr | None:
    return float(value) if value is not None and value.is_number else value
