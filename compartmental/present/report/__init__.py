"""The analysis as a document: HTML, LaTeX or Markdown."""

import os
from pathlib import Path

from compartmental.diagnostics import bad_request
from compartmental.formats.files import write_atomically
from compartmental.present.report import html, latex, markdown
from compartmental.present.report.outline import outline
from compartmental.studies.dossier import Dossier

_WRITERS = {".html": html.files, ".tex": latex.files, ".md": markdown.files}


def check_path(path: str | os.PathLike[str]) -> Path:
    if Path(path).suffix.lower() not in _WRITERS:
        raise bad_request(
            f"cannot tell the kind of report from {path}", "End the name in .html, .tex or .md."
        )
    return Path(path)


def write_report(dossier: Dossier, path: Path) -> None:
    for target, content in _WRITERS[path.suffix.lower()](outline(dossier), path).items():
        write_atomically(target, content)
