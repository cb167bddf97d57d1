"""Markdown with TeX formulas, and the figures beside it."""

from collections.abc import Mapping
from pathlib import Path

from compartmental.present.blocks import Section
from compartmental.present.figure import encode
from compartmental.present.notebook import markdown
from compartmental.present.report.outline import Outline, figure_path


def files(outline: Outline, path: Path) -> Mapping[Path, str | bytes]:
    written: dict[Path, str | bytes] = {}
    parts = [markdown(Section(outline.title, []), 1)]
    for chapter in outline.chapters:
        parts.append(markdown(chapter.section, 2))
        if chapter.figure:
            target = figure_path(path, len(written) + 1, "svg")
            written[target] = encode(chapter.figure, "svg")
            parts.append(f"![Figure {len(written)}]({target.name})\n\n{chapter.caption}")
    return {**written, path: "\n\n".join(parts) + "\n"}
