"""Formats that are not read, named so that the user need not puzzle over a syntax error."""

import re
from pathlib import Path

from compartmental.diagnostics import bad_request

_WAYS_IN = (
    "Compartmental reads .model text, LaTeX (.tex), SBML (.xml), XPPAUT (.ode) and Antimony (.ant). Export it as one "
    "of those, or type its equations under `equations:`; `compartmental new` starts such a file."
)
_BY_CONTENT = {
    "an odin model": r"^[ \t]*(deriv|update|initial)\([\w\[\], ]+\)[ \t]*<-",
    "a PDF document": r"\A%PDF-",
    "a Berkeley Madonna model": r"^[ \t]*(d/dt[ \t]*\(\w+\)[ \t]*=|STOPTIME\b)",
    "a BioNetGen model": r"^[ \t]*begin (reaction rules|molecule types)",
    "a Stan program": r"^[ \t]*(transformed parameters|functions)[ \t]*\{",
}
_BY_ENDING = {
    "an R program": ".r .rmd",
    "a Python program": ".py",
    "a notebook": ".ipynb .nb .mw .mlx",
    "a MATLAB program": ".m",
    "a Julia program": ".jl",
    "a C or C++ program": ".c .cc .cpp",
    "a Vensim model": ".mdl",
    "a Stella or XMILE model": ".stmx .xmile",
    "a CellML model": ".cellml",
    "a COPASI model, which COPASI can export as SBML": ".cps",
    "a word processor's document": ".doc .docx .odt .rtf",
    "a table of data": ".csv .tsv .xls .xlsx",
}
_WITH_ANOTHER_ENDING = {
    ("LaTeX", ".tex"): r"\\begin\{|\\frac\{d",
    ("SBML", ".xml"): r"<sbml\b",
    ("XPPAUT", ".ode"): r"^(par|init) \w+=",
    ("Antimony", ".ant"): r"->[\w $+]*;",
}


def refuse_foreign(path: Path, text: str) -> None:
    """Raise the error that names the file's format, if that can be told."""
    head = text[:100_000]
    named = [name for name, pattern in _BY_CONTENT.items() if re.search(pattern, head, re.MULTILINE)]
    named += [name for name, endings in _BY_ENDING.items() if path.suffix.lower() in endings.split()]
    if named:
        raise bad_request(f"{path} is {named[0]}, which is not read", _WAYS_IN) from None
    for (name, ending), pattern in _WITH_ANOTHER_ENDING.items():
        if re.search(pattern, head, re.MULTILINE):
            raise bad_request(f"{path} looks like {name}", f"Give it a name that ends in {ending}.") from None
