from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String

from compartmental.present.highlighting import ModelLexer


def test_tokens():
    text = 'flows:\n S1 -> : 1e-3*exp(infected) per capita "a # b" # c'
    assert [
        (kind, word.strip())
        for kind, word in ModelLexer().get_tokens(text)
        if word.strip() and kind is not Punctuation
    ] == [
        (Keyword, "flows"),
        (Name, "S1"),
        (Operator, "->"),
        (Number, "1e-3"),
        (Operator, "*"),
        (Name.Function, "exp"),
        (Name, "infected"),
        (Keyword, "per capita"),
        (String, '"a # b"'),
        (Comment, "# c"),
    ]
