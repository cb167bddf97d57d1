"""A Pygments lexer for `.model` text. Its patterns are those of the TextMate grammar."""

import json

from pygments import token
from pygments.lexer import RegexLexer

from compartmental.resources import folder

_TOKENS = {
    "comment.line": token.Comment,
    "string.quoted": token.String,
    "keyword.control": token.Keyword,
    "keyword.operator": token.Operator,
    "support.function": token.Name.Function,
    "variable.other": token.Name,
    "constant.numeric": token.Number,
}
_PATTERNS = json.loads((folder("grammars") / "model.tmLanguage.json").read_text(encoding="utf-8"))["patterns"]


class ModelLexer(RegexLexer):
    name = "Compartmental"
    aliases = ["compartmental"]
    filenames = ["*.model"]
    tokens = {
        "root": [
            *((p["match"], _TOKENS[".".join(p["name"].split(".")[:2])]) for p in _PATTERNS),
            (r"\s", token.Whitespace),
            (r".", token.Punctuation),
        ]
    }
