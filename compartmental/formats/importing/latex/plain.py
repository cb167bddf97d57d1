"""Mathematics without its typography: the tokens that the grammar reads, and the breaks between statements."""

import re

from compartmental.formats.importing.draft import refusal
from compartmental.formats.importing.latex.source import TexToken, Tokens, joined, take_argument, take_option
from compartmental.language.syntax import DEEPEST

BREAK = "&"
"""Any place at which one statement may end: a new row or column, a wide space, or words."""


def _commands(names: str) -> set[str]:
    return {"\\" + name for name in names.split()}


_IDLE = {"~", "\\ ", "\\", "$", "$$"} | _commands(
    ", ; : ! / displaystyle textstyle scriptstyle nonumber notag limits nolimits thinspace enspace medspace "
    "thickspace hfill hline allowbreak displaybreak small footnotesize scriptsize normalsize large Large bf "
    "boldmath xspace protect relax centering noindent strut mathstrut IEEEyesnumber IEEEyessubnumber IEEEnonumber"
)
_WITH_IDLE_ARGUMENT = _commands(
    "label tag hspace vspace phantom hphantom vphantom color textcolor cite citep citet eqref ref footnote noalign "
    "textsuperscript"
)
_SIZES = re.compile(r"\\(left|right|middle|[bB]igg?[lrm]?)")
_WORDS = _commands(
    "mathrm mathit mathsf mathtt operatorname text textrm textit textnormal textup textsf textbf mbox hbox"
)
_TRANSPARENT = _commands("mathbf boldsymbol bm pmb ensuremath boxed mathop mathord smash lefteqn num")
_ACCENTS = {"bar": "bar overline", "tilde": "tilde widetilde", "hat": "hat widehat", "check": "check"}
_ACCENTS |= {"breve": "breve", "dot": "dot", "cal": "mathcal mathscr"}
_SAME = {command: "\\" + accent for accent, names in _ACCENTS.items() for command in _commands(names)}
_SAME |= dict.fromkeys(_commands("dfrac tfrac cfrac nicefrac sfrac"), r"\frac")
_SAME |= dict.fromkeys(_commands("cdot times ast"), "*") | dict.fromkeys(_commands("dd partial"), "d")
_SAME |= dict.fromkeys(_commands("le leq leqslant"), "<=") | dict.fromkeys(_commands("ge geq geqslant"), ">=")
_SAME |= dict.fromkeys(_commands("equiv coloneqq triangleq doteq"), "=") | dict.fromkeys(
    _commands("ne neq"), "!="
)
_SAME |= dict.fromkeys(_commands(r"\ cr quad qquad newline") | {";"}, BREAK)
_SAME |= {
    r"\lbrace": r"\{",
    r"\rbrace": r"\}",
    r"\lbrack": "[",
    r"\rbrack": "]",
    r"\div": "/",
    r"\lt": "<",
    r"\gt": ">",
}
_SAME |= {
    r"\wedge": r"\and",
    r"\land": r"\and",
    r"\vee": r"\or",
    r"\lor": r"\or",
    r"\vert": "|",
    r"\prime": "'",
}
_ARGUMENTS = {r"\frac": 2, r"\sqrt": 1} | {"\\" + accent: 1 for accent in _ACCENTS}
_DERIVATIVES = _commands("dv od odv diff derivative")
_PROSE = {"where", "with", "and", "or", "for", "if", "when", "otherwise", "else", "subject", "here"}
_MARKS = {"*": "star", "**": "star_star", r"\star": "star", r"\infty": "infty", r"\dagger": "dagger"}
_MARKS |= {"'": "prime", "+": "plus", "-": "minus", r"\max": "max", r"\min": "min"}
_WITH_COLUMNS = re.compile(
    r"\\begin\{(array|alignat|alignedat|IEEEeqnarray|numcases|subnumcases|empheq)\*?\}"
)


def plain(tokens: Tokens, depth: int = 0) -> list[TexToken]:
    """Braces that are no argument are dropped, since they do not show in print."""
    if depth > DEEPEST:
        raise refusal(
            "this formula is nested too deeply", "Give its parts names of their own.", tokens[0].span
        )
    return _Simplifier(tokens, depth).all()


class _Simplifier:
    def __init__(self, tokens: Tokens, depth: int) -> None:
        self._stack, self._depth, self._done = list(reversed(tokens)), depth, list[TexToken]()
        self._inside_bars = False

    def all(self) -> list[TexToken]:
        while self._stack:
            self._step(self._stack.pop())
        return self._done

    def _inner(self, tokens: Tokens) -> list[TexToken]:
        return plain(tokens, self._depth + 1) if tokens else []

    def _next_is(self, *texts: str) -> bool:
        return bool(self._stack) and self._stack[-1].text in texts

    def _put(self, place: TexToken, *parts: str | Tokens) -> None:
        for part in parts:
            self._done += [place.spelt(part)] if isinstance(part, str) else part

    def _argument(self) -> list[TexToken]:
        """In `_\\text{SI}` the argument is the command with its own argument."""
        if self._next_is(*_WORDS, *_TRANSPARENT, r"\mathcal"):
            command = self._stack.pop()
            return [command, command.spelt("{"), *take_argument(self._stack), command.spelt("}")]
        return take_argument(self._stack)

    def _step(self, token: TexToken) -> None:
        text, stack = _SAME.get(token.text, token.text), self._stack
        if (
            text in _IDLE
            or text == ":"
            and (self._next_is("=") or self._done[-1:] and self._done[-1].text == "=")
        ):
            return
        if text in _WITH_IDLE_ARGUMENT:
            del stack[len(stack) - self._next_is("*") :]
            take_option(stack)
            take_argument(stack)
        elif text == "{" or text in _TRANSPARENT:
            stack += [token] * (text == "{")
            self._group(token, take_argument(stack))
        elif text in (r"\SI", r"\qty") and self._next_is("{"):
            self._put(token, self._inner(take_argument(stack)))
            self._put(token, *[r"\%"] * (r"\percent" in joined(take_argument(stack))))
        elif text in _WORDS:
            self._words(token, take_argument(stack))
        elif _SIZES.fullmatch(text):
            self._delimiter(token)
        elif text.startswith((r"\begin{", r"\end{")):
            self._environment(token)
        elif text in ("_", "^"):
            self._script(token, self._inner(self._argument()))
        elif text in _ARGUMENTS:
            degree = take_option(stack) if text == r"\sqrt" else None
            self._put(token, text)
            if degree:
                self._put(token, "[", self._inner(degree), "]")
            for _ in range(_ARGUMENTS[text]):
                self._put(token, "{", self._inner(self._argument()), "}")
        elif text in _DERIVATIVES:
            top, bottom = (self._inner(take_argument(stack)) for _ in range(2))
            self._put(token, r"\frac", "{", "d", top, "}", "{", "d", bottom, "}")
        elif text == r"\underbrace" or text == r"\overbrace":
            self._put(token, self._inner(take_argument(stack)))
            if self._next_is("_", "^"):
                stack.pop()
                self._argument()
        elif text == "|":
            self._put(token, r"\rvert" if self._inside_bars else r"\lvert")
            self._inside_bars = not self._inside_bars
        else:
            self._single(token, text)

    def _single(self, token: TexToken, text: str) -> None:
        """Letters and digits that touch stay together, since they may be one name or one number."""
        stack = self._stack
        if token.text == "\\\\" and re.match(r"\[-?[\d.]+ ?(pt|mm|cm|ex|em|in)\]", joined(stack[:-12:-1])):
            take_option(stack)
        if text == "'":
            text = "@prime"
        elif re.fullmatch(r"[0-9.]", text):
            ahead = "".join(" " * t.spaced + t.text for t in stack[:-400:-1])
            if number := re.match(
                r"([0-9]+\.[0-9]+|\.[0-9]+|[0-9]+)([eE][-+][0-9]+(?![.\w]))?", text + ahead
            ):
                text = number[0]
                del stack[len(stack) - len(text) + 1 :]
        elif re.fullmatch(r"\\?[A-Za-z]+", token.text) and text[-1].isalpha():
            more = "[0-9]" if token.text[0] == "\\" else "[A-Za-z0-9]"
            while stack and not stack[-1].spaced and re.fullmatch(more, stack[-1].text) and len(text) < 200:
                text += stack.pop().text
        self._put(token, text)

    def _group(self, token: TexToken, inside: list[TexToken]) -> None:
        if inside and inside[0].text in (r"\rm", r"\it", r"\sf"):
            self._words(token, inside[1:])
            return
        if inside and inside[0].text == r"\cal":
            self._put(token, r"\cal", "{", self._inner(inside[1:]), "}")
            return
        parts = self._inner(inside)
        if (line := next((k for k, part in enumerate(parts) if part.text == r"\over"), None)) is None:
            self._put(token, parts)
        else:
            self._put(token, r"\frac", "{", parts[:line], "}", "{", parts[line + 1 :], "}")

    def _words(self, token: TexToken, inside: list[TexToken]) -> None:
        """One word is a name, unless it is one of those that join formulas. More are prose."""
        text = joined(inside)
        if text.lower() in _PROSE or not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*", text):
            if token.text.startswith(r"\math") and not re.search(
                r"[a-z]{3}", re.sub(r"\\[a-zA-Z]+", "", text)
            ):
                self._put(token, self._inner(inside))
            elif re.fullmatch(r"[0-9.]*[0-9]", text):
                self._put(token, text)
            else:
                self._put(token, BREAK, f"<{re.sub('[^a-z]', '', text.lower())}>", BREAK)
        else:
            self._put(token, text if len(text) == 1 or re.fullmatch("d[tA-Z]", text) else f'"{text}"')

    def _delimiter(self, size: TexToken) -> None:
        if self._next_is("."):
            self._stack.pop()
        elif self._next_is("|", r"\vert") and size.text in (r"\left", r"\right"):
            self._stack.pop()
            self._put(size, r"\lvert" if size.text == r"\left" else r"\rvert")

    def _environment(self, token: TexToken) -> None:
        """A brace beside an environment only spans its rows. After `=`, such rows are the cases of one formula."""
        stack, done = self._stack, self._done
        if token.text.startswith(r"\end"):
            self._put(token, BREAK)
            return
        if _WITH_COLUMNS.fullmatch(token.text):
            take_option(stack)
            take_argument(stack)
        elif self._next_is("[") and joined(stack[:-4:-1]) in ("[t]", "[b]", "[c]"):
            take_option(stack)
        braced = bool(done) and done[-1].text == r"\{"
        del done[len(done) - braced :]
        before = next((t.text for t in reversed(done) if t.text != BREAK), "")
        if not ((braced or "cases" in token.text) and before in ("=", "(", "+", "-", "*")):
            self._put(token, BREAK)
            return
        rows: list[list[TexToken]] = [[]]
        while stack and (inner := stack.pop()).text != token.text.replace("begin", "end", 1):
            if inner.text == "\\\\":
                rows.append([])
            else:
                rows[-1].append(inner)
        self._put(token, r"\cases", "{")
        for k, row in enumerate(filter(None, map(self._inner, rows))):
            self._put(token, *[r"\next"] * bool(k), _case(row))
        self._put(token, "}")

    def _script(self, token: TexToken, inside: list[TexToken]) -> None:
        text = "".join(part.text for part in inside).replace("@prime", "'")
        if token.text == "_":
            spelt = re.sub(r'["\\{}]|^\(|\)$', "", _MARKS.get(text, text)).replace(",", "_")
            self._put(token, "_" + spelt if re.fullmatch(r"\w+", spelt, re.ASCII) else f"_{{{text}}}")
        elif label := _MARKS.get(text) or re.fullmatch(r'"\w+"|\([0-9]\)', text) and text[1:-1]:
            self._put(token, f"@{label}")
        else:
            self._put(token, "^", "{", inside, "}")


def _case(row: list[TexToken]) -> list[TexToken]:
    """A value and its condition."""
    cut = next((k for k, token in enumerate(row) if token.text == BREAK and k), len(row))
    value = [token for token in row[:cut] if token.text != BREAK]
    words = {"<and>": r"\and", "<or>": r"\or", "<otherwise>": r"\otherwise", "<else>": r"\otherwise"}
    idle = (BREAK, "<if>", "<for>", "<when>", "<>", ".")
    test = [token.spelt(words.get(token.text, token.text)) for token in row[cut:] if token.text not in idle]
    for part in (value, test):
        del part[len(part) - (bool(part) and part[-1].text == ",") :]
    return [*value, row[0].spelt(r"\when"), *test]
