"""Writes docs/papers.md from the claims in the papers' specs. Run it after changing them."""

from collections import Counter

from reference import DATA, SPECS

import compartmental

LEAD = """# The five papers

The bundled specs end with their papers' own statements as [claims](claims.md). This page is generated from them by
`python tests/papers_page.py`. `compartmental audit NAME` gives each claim in full, with the right result.

Every statement was checked against a text transcription, so a discrepancy may lie in the transcription and not in the
paper. A refuted step often leaves the theorem true. Values that a paper does not give are assumed, and marked so in its
spec. The tags name rows of a reference table (`tests/data/claims.json`), whose verdicts are model-labelled.
"""


def witness_of(claim):
    witness = claim.witness
    values = ", ".join(
        f"{name} = {value:.4g}" for name, value in (witness.parameters | witness.state).items()
    )
    what = claim.reason if witness.left is None else f"{witness.left:.6g} against {witness.right:.6g}"
    return f"{what}, at {values}" if values else what


def section(spec, result):
    counts = Counter(claim.verdict for claim in result.claims)
    standing = "; ".join(
        c.label + " (same threshold)" * (c.verdict != "holds") for c in result.claims if not c.witness
    )
    lines = [f"## {compartmental.load(spec).title}", ""]
    lines += [
        f"`{spec}` has {len(result.claims)} claims, of which {counts['refuted']} are refuted. These stand: {standing}.",
        "",
    ]
    lines += [
        "| Refuted | Witness |",
        "|---|---|",
        *(f"| {c.label} | {witness_of(c)} |" for c in result.claims if c.witness),
    ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    parts = [section(spec, compartmental.load(spec).audit()) for spec in SPECS]
    (DATA.parents[1] / "docs" / "papers.md").write_text("\n".join([LEAD, *parts]))
