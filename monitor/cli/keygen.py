"""`bladelife keygen`: make the credentials that an interface needs beyond loopback."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from monitor.errors import UserError


class Kind(StrEnum):
    CURVE = "curve"
    TOKEN = "token"
    CERTIFICATE = "certificate"


def keygen(
    name: Annotated[Path, typer.Argument(help="The new files' name without an ending, such as keys/daemon.")],
    kind: Annotated[
        Kind, typer.Option(help="curve for ZeroMQ, token for HTTP, certificate for HTTP and OPC UA.")
    ] = Kind.CURVE,
    host: Annotated[
        list[str] | None, typer.Option(help="A further name or address of the server, for a certificate.")
    ] = None,
) -> None:
    """Make a key pair, a token or a certificate. Nothing is overwritten, and no secret is printed."""
    from acquisition.zmq_security import make_keys
    from monitor.serve.credentials import make_certificate, make_token

    if not name.name or name.is_dir():
        raise UserError(f"{name} is a folder; name the files in it, such as {name / 'daemon'}")
    if kind is Kind.TOKEN:
        print(f"secret: {make_token(name)}")
    else:
        public, secret = make_keys(name) if kind is Kind.CURVE else make_certificate(name, host or ())
        print(f"public: {public}\nsecret: {secret}")
