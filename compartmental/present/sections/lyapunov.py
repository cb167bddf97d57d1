"""Global stability: each verdict, and its proof step by step."""

from collections.abc import Iterable, Iterator

import sympy as sp

from compartmental.analysis.lyapunov.records import (
    Digraph,
    ExtinctionProof,
    GlobalStability,
    PerronProof,
    Verdict,
    VolterraProof,
)
from compartmental.present.blocks import Block, Conclusion, Equation, Inline, Matrix, Section, Table, Text

_LONGEST = 60
"""Operations in the longest formula that is displayed."""


class _Names:
    """Writes the named outflows into formulas, and remembers which were used."""

    def __init__(self, outflows: dict[sp.Symbol, sp.Expr]) -> None:
        self._names = {total: name for name, total in outflows.items() if total.is_Add}
        self._used: set[sp.Basic] = set()

    def __call__(self, formula: sp.Expr) -> Inline:
        short = formula.xreplace(self._names)
        if sp.count_ops(short) > _LONGEST:
            return "(long: see --json)"
        self._used |= short.free_symbols
        return short

    def legend(self) -> list[Block]:
        used = [Equation(name, total) for total, name in self._names.items() if name in self._used]
        return [Text("The named outflows are"), *used] if used else []


def describe(result: GlobalStability) -> Section:
    parts = [("disease-free state", result.disease_free), ("endemic state", result.endemic)]
    if isinstance(result.disease_free.proof, ExtinctionProof):
        parts[0] = ("empty state", result.disease_free)
    blocks: list[Block] = [Conclusion(*_headline(name, verdict)) for name, verdict in parts]
    for name, verdict in parts:
        if body := list(_argument(verdict, _Names(result._outflows))):
            blocks.append(Section(f"The {name}", body))
    return Section("Global stability", blocks)


def _headline(name: str, verdict: Verdict) -> list[Inline]:
    if verdict.status == "refuted":
        return [f"The {name} is not globally stable at these values: {verdict.reason}."]
    if verdict.status in ("undecided", "not_applicable"):
        return [f"Global stability of the {name} is {verdict.status.replace('_', ' ')}: {verdict.reason}."]
    if verdict.status == "proved_at_values":
        return [f"The {name} is globally asymptotically stable at these values (proved)."]
    scope = "for all parameters under which it exists"
    if isinstance(verdict.proof, PerronProof):
        scope = f"whenever {_threshold(verdict.proof)}"
    elif isinstance(verdict.proof, ExtinctionProof):
        scope = "for all parameters"
    provided = [", provided that ", *_listed(verdict.conditions)] if verdict.conditions else []
    return [f"The {name} is globally asymptotically stable {scope}", *provided, " (proved)."]


def _threshold(proof: PerronProof) -> str:
    return "R0 <= 1" if proof.at_threshold else "R0 < 1"


def _listed(items: Iterable[Inline]) -> list[Inline]:
    return [part for item in items for part in (", ", item)][1:]


def _argument(verdict: Verdict, names: _Names) -> Iterator[Block]:
    if witness := verdict.witness:
        if witness.kind == "unstable":
            yield Text("The Jacobian has the eigenvalue ", witness.eigenvalue, " at")
        else:
            yield Text("A solution that starts at this equilibrium stays there:")
        yield Table(list(witness.state), [list(witness.state.values())])
    if (proof := verdict.proof) is None:
        return
    if verdict.conditions:
        yield Text("Assume ", *_listed(verdict.conditions), ".")
    for symbol, total in verdict.totals.items():
        yield Equation(symbol, total, note="conserved; the statement is for one such class")
    if isinstance(proof, ExtinctionProof):
        yield Equation("L", proof.function)
        yield Equation("dL/dt", proof.derivative)
        yield Text("Every coefficient is negative, so L falls to 0 exponentially from any nonnegative state.")
    elif isinstance(proof, PerronProof):
        yield from _perron(proof, verdict, names)
    else:
        yield from _volterra(proof, verdict, names)
    if verdict.set_aside:
        yield Text(
            f"Set aside: {', '.join(verdict.set_aside)}. Each obeys x' = p - k x with k > 0, where p depends "
            "only on compartments already shown to converge, and so converges too."
        )
    yield from names.legend()


def _perron(proof: PerronProof, verdict: Verdict, names: _Names) -> Iterator[Block]:
    yield Text(f"Theorem. If {_threshold(proof)}, the disease-free state attracts every nonnegative state", *(
        [" with ", *_listed(sp.Le(a, b, evaluate=False) for a, b in proof.ceilings),
         ". This region is invariant and attracting, by comparison with a stable linear system."]
        if proof.ceilings else ["."]
    ))  # fmt: skip
    yield Text(f"For x = ({', '.join(proof.infected)}), x' = (F - V) x - f, and f >= 0 on the region:")
    yield Table(
        ["equation", "f"], [[x, names(gap)] for x, gap in zip(proof.infected, proof.gaps, strict=True)]
    )
    yield Text("With w the left Perron vector of V^-1 F, let L be a positive multiple of w V^-1 x.")
    if proof.function is not None:
        yield Equation("L", names(proof.function))
    elif verdict.function is not None:
        yield Equation("L", verdict.function.evalf(7), note="at these values")
    yield Text("Then dL/dt <= (R0 - 1) w x <= 0. If R0 < 1, x' <= (F - V) x takes x to 0.")
    if proof.at_threshold:
        yield Text(
            "If R0 = 1, F - V is irreducible, so L bounds x, and a whole solution with dL/dt = 0 and x not 0 "
            "would have x > 0 and f = 0 throughout, which the equations exclude. LaSalle's principle takes x to 0."
        )
    yield Text("The other compartments are bounded, and at x = 0 they obey a stable linear system.")


def _digraph(graph: Digraph, names: _Names) -> Iterator[Block]:
    yield Text("The arcs of the digraph carry the fluxes at the equilibrium.")
    yield Table(["arc", "weight"], [[f"{a.tail} -> {a.head}", names(a.weight)] for a in graph.arcs])
    if graph.cycles:
        yield Text("Cycles, shortest first: ", "; ".join(" -> ".join((*c, c[0])) for c in graph.cycles), ".")
    if len(graph.vertices) <= 6:
        yield Matrix("Laplacian", [[names(entry) for entry in row] for row in graph.laplacian.tolist()])
    yield Text("By Kirchhoff's theorem the weights are in proportion to the Laplacian's diagonal cofactors.")


def _volterra(proof: VolterraProof, verdict: Verdict, names: _Names) -> Iterator[Block]:
    inside = [name for name, weight in proof.weights.items() if weight != 0]
    yield Text(
        f"The region is that of positive {', '.join(inside)}. Let y_x = x/x* and g(z) = z - 1 - ln z, which is "
        "positive except at z = 1. V is the sum of c x* g(y_x) over the compartments",
        f", with c x in its place for {', '.join(proof.absent)}" if proof.absent else "",
        ", and of the squares below." if proof.squares else ".",
    )
    if proof.digraph:
        yield from _digraph(proof.digraph, names)
    numbers = verdict.weights or {}
    rows = [[x, names(c), numbers.get(x)] for x, c in proof.weights.items()]
    yield Table(["compartment", "weight c", "value"], rows)
    if proof.squares:
        yield Table(["square", "weight"], [[form**2, names(c)] for c, form in proof.squares])
    if proof.exchanges:
        yield Text("Since g is convex in ln z and grows away from z = 1,")
        yield from (Equation(sp.Le(small, large, evaluate=False)) for small, large in proof.exchanges)
    yield Text(
        f"By the equilibrium equations, -dV/dt is {'at least' if proof.exchanges else 'exactly'} the sum of "
        "these nonnegative blocks, each with a positive coefficient. The logarithms cancel, so this is the "
        "inequality of the arithmetic and geometric means."
    )
    yield Table(["block", "coefficient"], [[block, names(c)] for c, block in proof.blocks])
    steps = [
        f"{f'the equation of {s.equation}' if s.equation else 'the vanishing of every block'} puts "
        f"{', '.join(s.settled)} at the equilibrium"
        for s in proof.lasalle
    ]
    yield Text(
        "V is proper, so solutions stay in compact sets on which the rates are smooth. On a whole solution with "
        f"dV/dt = 0, {'; then '.join(steps)}. By LaSalle's principle every solution in the region tends to it."
    )
