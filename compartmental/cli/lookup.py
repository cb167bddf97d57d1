"""The verbs that need no model."""

import re

import click

from compartmental.diagnostics import bad_request
from compartmental.resources import bundled_specs


@click.command()
@click.argument("name", required=False)
def specs(name: str | None) -> None:
    """List the bundled models, or print one. Any verb takes their names for FILE.

    \b
    Example:
      compartmental specs ozair2021 > mine.model
    """
    texts = {key: path.read_text(encoding="utf-8") for key, path in bundled_specs().items()}
    if name is None:
        for key, text in texts.items():
            title = re.search(r'^model "(.*)"', text, re.MULTILINE)
            click.echo(f"{key:24}{title[1] if title else ''}")
    elif name in texts:
        click.echo(texts[name], nl=False)
    else:
        raise bad_request(f"no bundled model is called {name}", "`compartmental specs` lists them.")


@click.command()
@click.argument("code")
def explain(code: str) -> None:
    """Explain the code of an error or a warning.

    \b
    Example:
      compartmental explain E901
    """
    from compartmental.language import codes

    click.echo(codes.explain(code))
