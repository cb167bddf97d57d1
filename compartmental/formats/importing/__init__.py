"""Models in other formats, each translated to `.model` text and then compiled like any other."""

import re
from pathlib import Path

from compartmental.diagnostics import ModelError
from compartmental.formats.importing.draft import Imported
from compartmental.formats.importing.foreign import refuse_foreign
from compartmental.language.compiler import compile_text, read_text

_OWN_HEADING = re.compile(r"^[ \t]*compartments[ \t]*:", re.MULTILINE)
_LATEX_DERIVATIVE = re.compile(r"\\[dt]?frac|\\dot|\\begin\{")


def translated(path: Path) -> Imported:
    """The format is told by the file's ending. Text with the ending of no format is `.model` text, or else LaTeX."""
    suffix = path.suffix.lower()
    if suffix in (".xml", ".sbml"):
        from compartmental.formats.sbml.reader import sbml_text

        return Imported(compile_text(sbml_text(path), f"{path} (imported)"))
    text = read_text(path)
    if not _OWN_HEADING.search(text):
        if suffix == ".ode":
            from compartmental.formats.importing.xpp import read_xpp

            return read_xpp(path, text)
        if suffix in (".ant", ".antimony"):
            from compartmental.formats.importing.antimony import read_antimony

            return read_antimony(path, text)
        if suffix in (".tex", ".ltx") or suffix in (".txt", ".md", "") and _LATEX_DERIVATIVE.search(text):
            from compartmental.formats.importing.latex.reader import read_latex

            return read_latex(path, text)
    try:
        return Imported(compile_text(text, str(path), path.parent))
    except ModelError:
        if not _OWN_HEADING.search(text):
            refuse_foreign(path, text)
        raise
