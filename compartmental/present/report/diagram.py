"""The flow diagram and the Lyapunov digraph: each one layout, drawn as a figure or as TikZ."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import sympy as sp
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from compartmental.analysis.lyapunov.records import Digraph
from compartmental.formats.tex import tex
from compartmental.system import System

MOST_COMPARTMENTS = 16
_COLUMN, _ROW, _RADIUS = 3.2, 2.2, 0.5


@dataclass(frozen=True)
class Arrow:
    start: np.ndarray
    bend: np.ndarray
    """The control point of a quadratic curve."""
    end: np.ndarray
    label: str
    label_at: np.ndarray


@dataclass(frozen=True)
class Diagram:
    """Lengths are in centimetres, and labels are TeX."""

    nodes: list[tuple[str, np.ndarray]]
    arrows: list[Arrow]

    def figure(self) -> Figure:
        points = np.array(
            [*(p for _, p in self.nodes), *(p for a in self.arrows for p in (a.label_at, a.end))]
        )
        low, high = points.min(axis=0) - 0.9, points.max(axis=0) + 0.9
        figure = Figure(figsize=tuple((high - low) / 2.2))
        panel = figure.add_axes((0, 0, 1, 1), xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        panel.set_axis_off()
        box = {"boxstyle": "round,pad=0.5", "facecolor": "#e8f0f8", "edgecolor": "#24507a"}
        for label, (x, y) in self.nodes:
            panel.text(x, y, f"${label}$", ha="center", va="center", fontsize=13, bbox=box)
        for arrow in self.arrows:
            chord, offset = arrow.end - arrow.start, arrow.bend - (arrow.start + arrow.end) / 2
            style = f"arc3,rad={(offset[0] * chord[1] - offset[1] * chord[0]) / (chord @ chord)}"
            ends = (arrow.start[0], arrow.start[1]), (arrow.end[0], arrow.end[1])
            panel.add_patch(
                FancyArrowPatch(
                    *ends, arrowstyle="-|>", connectionstyle=style, mutation_scale=11, color="0.25"
                )
            )
            if arrow.label:
                clear = {"facecolor": "white", "edgecolor": "none", "pad": 1}
                x, y = arrow.label_at
                panel.text(x, y, f"${arrow.label}$", ha="center", va="center", bbox=clear)
        return figure

    def tikz(self) -> str:
        def at(point: np.ndarray) -> str:
            return f"({point[0]:.2f},{point[1]:.2f})"

        lines = [
            rf"\node[draw, rounded corners, minimum size=8mm] at {at(p)} {{${s}$}};" for s, p in self.nodes
        ]
        for a in self.arrows:
            first, second = (a.start + 2 * a.bend) / 3, (a.end + 2 * a.bend) / 3
            lines.append(
                rf"\draw[-stealth] {at(a.start)} .. controls {at(first)} and {at(second)} .. {at(a.end)};"
            )
            lines.append(
                rf"\node[fill=white, inner sep=1pt, font=\footnotesize] at {at(a.label_at)} {{${a.label}$}};"
            )
        return "\n".join([r"\begin{tikzpicture}", *lines, r"\end{tikzpicture}"])


def flow_diagram(system: System) -> Diagram | None:
    """None where there are too many compartments for a readable picture."""
    if len(system.names) > MOST_COMPARTMENTS:
        return None
    rates: dict[tuple[str | None, str | None], sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for flow in system.flows:
        rates[flow.source, flow.target] += flow.rate
    columns: dict[int, list[str]] = defaultdict(list)
    depth: dict[str, int] = {}
    for name in system.names:
        depth[name] = max((depth[a] + 1 for a, b in rates if b == name and a in depth), default=0)
        columns[depth[name]].append(name)
    place = {
        name: np.array([_COLUMN * column, _ROW * ((len(names) - 1) / 2 - row)])
        for column, names in columns.items()
        for row, name in enumerate(names)
    }
    arrows = []
    for (source, target), rate in rates.items():
        label = _label(rate)
        if source and target:
            crosses = np.abs((place[target] - place[source]) / [_COLUMN, _ROW * 1.1]).max() > 1.01
            arrows.append(_between(place[source], place[target], crosses or (target, source) in rates, label))
        elif source:
            last = depth[source] == max(columns)
            way = np.array([1.0, 0.0] if last else [0.0, -1.0])
            start, end = place[source] + _RADIUS * way, place[source] + 1.15 * way
            beyond = (
                0.25 + 0.09 * len(re.sub(r"\\\w+|[{}^_ ]", "x", label.replace(" ", "")))
                if last and label
                else 0.25
            ) * way
            arrows.append(Arrow(start, (start + end) / 2, end, label, end + beyond))
        elif target:
            way = np.array([-1.0, 0.0] if depth[target] == 0 else [0.0, 1.0])
            start, end = place[target] + 1.5 * way, place[target] + _RADIUS * way
            arrows.append(Arrow(start, (start + end) / 2, end, label, start + [0, 0.3]))
    return Diagram([(tex(sp.Symbol(name)), point) for name, point in place.items()], arrows)


def digraph_diagram(graph: Digraph) -> Diagram | None:
    """The vertices on a circle, around one that meets all others, with the fluxes at the equilibrium on the arcs."""
    count = len(graph.vertices)
    if not 1 < count <= MOST_COMPARTMENTS // 2 + 1:
        return None
    pairs = {(arc.tail, arc.head) for arc in graph.arcs}
    hubs = [
        v
        for v in graph.vertices
        if count > 2 and all({(v, w), (w, v)} & pairs for w in graph.vertices if w != v)
    ]
    centre = hubs[:1] if len(hubs) < count else []
    ring = [v for v in graph.vertices if v not in centre]
    angles, radius = (
        np.pi - 2 * np.pi * np.arange(len(ring)) / len(ring),
        (4.2 if centre else 1.4 + 0.55 * count),
    )
    place = {v: radius * np.array([np.cos(a), 0.75 * np.sin(a)]) for v, a in zip(ring, angles, strict=True)}
    place |= dict.fromkeys(centre, np.zeros(2))
    arrows = [
        _between(place[a.tail], place[a.head], (a.head, a.tail) in pairs, _label(a.weight))
        for a in graph.arcs
    ]
    return Diagram([(tex(sp.Symbol(name)), point) for name, point in place.items()], arrows)


def _label(rate: sp.Expr) -> str:
    """A long rate is left to the table of flows."""
    short = sp.factor_terms(rate)
    return tex(short) if sp.count_ops(short) <= 7 and not short.atoms(sp.Function, sp.Min, sp.Max) else ""


def _between(a: np.ndarray, b: np.ndarray, curved: bool, label: str) -> Arrow:
    bend = (a + b) / 2 + 0.24 * curved * np.array([a[1] - b[1], b[0] - a[0]])
    start, end = (p + 1.1 * _RADIUS * (bend - p) / np.linalg.norm(bend - p) for p in (a, b))
    return Arrow(start, bend, end, label, (start + 2 * bend + end) / 4)
