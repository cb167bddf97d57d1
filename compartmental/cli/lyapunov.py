"""The verbs `lyapunov` and `verify`."""

from pathlib import Path

import click

from compartmental.cli.options import OUTPUT, show, verb
from compartmental.cli.progress import waiting
from compartmental.formats.files import write_atomically
from compartmental.model import Model


@verb("lyapunov")
@click.option(
    "--candidate", metavar="FORMULA", help="Judge this function; star(S) is S at the endemic state."
)
@click.option("--certificate", type=OUTPUT, help="Write the proofs as JSON, for `verify`.")
def command(model: Model, as_json: bool, candidate: str | None, certificate: Path | None) -> None:
    """Prove or refute global stability.

    \b
    Example:
      compartmental lyapunov ozair2021 --certificate proof.json
    """
    result = waiting(model.lyapunov, candidate)
    show(result, as_json)
    if certificate:
        write_atomically(certificate, result.certificate())


@verb("verify")
@click.argument("certificate")
def verify(model: Model, as_json: bool, certificate: str) -> None:
    """Check a certificate exactly. The exit status is 1 if it is rejected.

    \b
    Example:
      compartmental verify ozair2021 proof.json
    """
    result = waiting(model.verify, certificate)
    show(result, as_json)
    if not result.accepted:
        click.get_current_context().exit(1)
