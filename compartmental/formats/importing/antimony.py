"""Antimony, through its own library and SBML."""

import re
import threading
from pathlib import Path

from compartmental.diagnostics import bad_request
from compartmental.formats.importing.draft import Imported
from compartmental.formats.importing.formulas import nesting
from compartmental.formats.sbml.reader import sbml_text
from compartmental.language.compiler import compile_text
from compartmental.language.syntax import DEEPEST

_LONGEST_LINE, _LARGEST_FILE = 10_000, 1_000_000
_LIBRARY = threading.Lock()
"""The library keeps the models that it has read in one global list."""


def read_antimony(path: Path, text: str) -> Imported:
    try:
        import antimony
    except ImportError:
        remedy = 'Run `pip install ".[antimony]"` in the checkout.'
        raise bad_request("reading Antimony needs its library", remedy) from None
    text = re.sub(r"\r\n?", "\n", text).replace("\0", " ")
    if (
        len(text) > _LARGEST_FILE
        or max(map(len, text.split("\n"))) > _LONGEST_LINE
        or nesting(text) > DEEPEST
    ):
        raise bad_request(f"{path} is too large, or nested too deeply", "Export it as SBML from Antimony.")
    if re.search(r'\bimport\s*"', re.sub(r"(#|//).*", "", text)):
        raise bad_request(
            f"{path} imports another file, which is not supported", "Paste that file's text in."
        )
    with _LIBRARY:
        try:
            if antimony.loadAntimonyString(text + "\n") < 0:
                reason = " ".join(antimony.getLastError().split())
                raise bad_request(f"cannot read {path} as Antimony: {reason}", "Mend that line.")
            xml = antimony.getSBMLString(antimony.getMainModuleName())
        finally:
            antimony.clearPreviousLoads()
    if not re.search("<reaction |<rateRule ", xml or ""):
        raise bad_request(f"{path} holds no reaction or rate rule", "Write one as in S -> I; b*S*I")
    return Imported(compile_text(sbml_text(path, xml), f"{path} (imported)"))
