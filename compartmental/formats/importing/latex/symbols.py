"""The factors of a run, and the names that letters, accents and scripts spell."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import lark

from compartmental.formats.importing import formulas
from compartmental.formats.importing.draft import KEYWORDS
from compartmental.formats.importing.formulas import Unreadable

_REFUSED = {
    "delays": r"_\{t-",
    "partial differential equations": r"\\nabla",
    "sums over an index": r"\\(sum|prod|[lc]?dots)\b|_\{",
    "integrals": r"\\i?int\b",
    "derivatives on the right side": r"\\dot\b|\\frac \{ d[^=]*?\} \{ d ?[txa] (\^ \{ 2 \} )?\}",
}
_GREEK_WORDS = set("alpha beta gamma delta epsilon zeta theta kappa lambda Lambda sigma omega".split())
_FUNCTION_WORDS = set("exp log ln sin cos tanh min max".split())
SPELT_WORDS = _GREEK_WORDS | _FUNCTION_WORDS
"""Read as one, although they are typed without their backslash."""
_GRAMMAR_WORDS = re.compile(r"\\(frac|sqrt|[lr]vert|[lr]floor|[lr]ceil|cases|next|when|otherwise|and|or)$")


@dataclass
class RunFactor:
    """A name, a function, a number or a tree, with what is written at its corners."""

    kind: str
    base: Any
    subscripts: list[str] = field(default_factory=list)
    marks: list[str] = field(default_factory=list)
    powers: list[lark.Tree] = field(default_factory=list)

    @property
    def is_bracket(self) -> bool:
        return self.kind == "tree" and self.base.data == "brackets"


def tree_of(text: str) -> Any:
    for what, pattern in _REFUSED.items():
        if re.search(pattern, text[:5000]):
            raise Unreadable(
                f"{what} are not read from LaTeX", "Write the terms out, or type this in a .model file."
            )
    try:
        return formulas.parsed("latex", text)
    except lark.UnexpectedInput as error:
        token = getattr(error, "token", None)
        if token is not None and token.type == "$END" or not text:
            raise Unreadable("the formula ends too soon", "Check its signs and brackets.") from None
        if unknown := [word for word in dict.fromkeys(re.findall(r"\\[A-Za-z]+", text)) if _is_unknown(word)]:
            remedy = f"Write it another way, or define it first, as in \\newcommand{{{unknown[0]}}}{{x_1}}."
            raise Unreadable(f"the meaning of {' and '.join(unknown[:5])} is not known", remedy) from None
        rest = text[error.pos_in_stream or 0 :][:30]
        raise Unreadable(
            f"cannot read the formula from `{rest}` on", "Check its signs and brackets."
        ) from None


def _is_unknown(command: str) -> bool:
    for trial in (command, f"{command} {{ x }}"):
        try:
            formulas.parsed("latex", trial)
            return False
        except lark.UnexpectedInput:
            continue
    return not _GRAMMAR_WORDS.match(command)


class Speller:
    """`text` is all the mathematics of the model, by which letters that look alike are kept apart."""

    def __init__(self, text: str) -> None:
        self._words = set(text.split())
        self._upright = set(re.sub(r"\\cal \{ \w+ \}", "", text).replace(" ", ""))
        self.long_names: set[str] = set()
        """Runs of letters that a left side shows to be one name."""
        self.labels: set[str] = set()
        """Superscripts that a left side shows to be no powers."""

    def is_written(self, word: str) -> bool:
        """Whether the model's mathematics has this very token."""
        return word in self._words

    def factors(self, run: lark.Tree, whole_words: bool = False) -> list[RunFactor]:
        found: list[RunFactor] = []
        for factor in run.children:
            atom, *scripts = factor.children
            found += self._atom(atom, whole_words)
            for script in scripts:
                last = found[-1]
                if not isinstance(script, lark.Tree):
                    (last.subscripts if script.type == "SUBSCRIPT" else last.marks).append(script[1:])
                elif last.kind == "name" and (label := single_word(script.children[0])) in self.labels:
                    last.marks.append(label)
                else:
                    last.powers.append(script.children[0])
        return found

    def _atom(self, atom: Any, whole_words: bool) -> list[RunFactor]:
        if isinstance(atom, lark.Tree):
            return [self._accented(*atom.children) if atom.data == "accent" else RunFactor("tree", atom)]
        word = atom.strip('"\\')
        if atom.type == "NUMBER":
            return [RunFactor("number", word)]
        if atom.type == "FUNCTION" or word in _FUNCTION_WORDS:
            return [RunFactor("function", word)]
        if atom.type == "GREEK":
            usual = word.removeprefix("var")
            return [RunFactor("name", word if f"\\{usual}" in self._words else usual)]
        whole = whole_words or atom.type == "WORD" or word in _GREEK_WORDS
        return [RunFactor("name", name) for name in ([word] if whole else split(word, self.long_names))]

    def _accented(self, accent: Any, run: Any) -> RunFactor:
        inside = self.factors(run, whole_words=True)
        if len(inside) != 1 or inside[0].kind != "name":
            raise Unreadable(
                f"{accent} stands over more than a name", "Give that quantity a name of its own."
            )
        if accent != r"\cal" or inside[0].base in self._upright:
            inside[0].marks.append(accent[1:])
        return inside[0]


def split(letters: str, long_names: Collection[str]) -> list[str]:
    """Single letters, each with the digits that follow it, but for the longest known name at each place."""
    known = [re.escape(name) + "(?![0-9])" for name in sorted(long_names, key=len, reverse=True)]
    return re.findall("|".join([*known, "[A-Za-z][0-9]*"]), letters)


def name_of(factor: RunFactor) -> str:
    """Accents come before a star, so that the order in which they were typed does not matter."""
    marks = sorted(factor.marks, key=lambda mark: mark in ("star", "star_star", "prime", "infty"))
    name = "_".join([factor.base, *factor.subscripts, *marks])
    return name + "_" * (name in KEYWORDS)


def single_word(node: Any) -> str:
    """The letters or the Greek letter that are all of a formula; or nothing."""
    if node.data != "run" or len(node.children) > 1 or len(parts := node.children[0].children) > 1:
        return ""
    return parts[0].strip('"\\') if isinstance(parts[0], lark.Token) and parts[0].type != "NUMBER" else ""
