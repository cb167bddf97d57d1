"""The verbs that need no model."""

import os
import re
from pathlib import Path

import click
from click.shell_completion import get_completion_class

from compartmental.diagnostics import bad_request
from compartmental.formats.files import write_atomically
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


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path), required=False)
def new(file: Path | None) -> None:
    """Write a commented starting file, or print it. No file is overwritten.

    \b
    Example:
      compartmental new mine.model
    """
    text = Path(__file__).with_name("starter.model").read_text(encoding="utf-8")
    if file is None:
        click.echo(text, nl=False)
    elif os.path.lexists(file := file if file.suffix else file.with_name(f"{file.name}.model")):
        raise bad_request(f"{file} exists already", "Name another file.")
    else:
        write_atomically(file, text)
        click.echo(f"Wrote {file}. Next: compartmental analyze {file}", err=True)


@click.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
def completion(shell: str) -> None:
    """Print a script that completes verbs, options and models in a shell.

    \b
    Example:
      eval "$(compartmental completion bash)"
    """
    kind, program = get_completion_class(shell), click.get_current_context().find_root().command
    assert kind is not None
    click.echo(kind(program, {}, "compartmental", "_COMPARTMENTAL_COMPLETE").source())
