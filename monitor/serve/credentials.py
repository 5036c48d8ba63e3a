"""Making a token for HTTP, and a certificate for HTTP and OPC UA."""

import ipaddress
import secrets
import socket
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import quote

from acquisition.file_access import write_secret
from monitor.errors import UserError

VALID_DAYS = 3653


def make_token(stem: Path) -> Path:
    path = stem.with_name(f"{stem.name}.token")
    _create({path: f"{secrets.token_urlsafe(32)}\n".encode()})
    return path


def make_certificate(stem: Path, hosts: Sequence[str] = ()) -> tuple[Path, Path]:
    """A self-signed certificate and its key, with the extensions that OPC UA Part 6 asks for."""
    try:
        from cryptography import x509
        from cryptography.hazmat.primitives import hashes, serialization
        from cryptography.hazmat.primitives.asymmetric import rsa
    except ModuleNotFoundError as error:
        raise UserError('making a certificate needs cryptography: pip install "bladelife[opcua]"') from error

    def alternative_name(host: str) -> x509.GeneralName:
        try:
            return x509.IPAddress(ipaddress.ip_address(host))
        except ValueError:
            return x509.DNSName(host.encode("idna").decode())

    key = rsa.generate_private_key(65537, 3072)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, stem.name[:16])])
    try:
        names = [alternative_name(host) for host in (*hosts, socket.gethostname(), "localhost", "127.0.0.1")]
    except ValueError as error:
        raise UserError(f"--host should be a host name or an IP address: {error}") from error
    names.append(x509.UniformResourceIdentifier(f"urn:bladelife:{quote(stem.name)}"))
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_agreement=False,
        key_cert_sign=True,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    roles = x509.ExtendedKeyUsage([x509.OID_SERVER_AUTH, x509.OID_CLIENT_AUTH])
    start = datetime.now(UTC) - timedelta(days=1)  # a plant's clocks need not agree
    certificate = (
        x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(start)
        .not_valid_after(start + timedelta(days=VALID_DAYS))
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(roles, critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    public, private = stem.with_name(f"{stem.name}.pem"), stem.with_name(f"{stem.name}.secret.pem")
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    _create({public: certificate.public_bytes(pem), private: secret})
    return public, private


def _create(files: dict[Path, bytes]) -> None:
    """New files that only their owner can read."""
    for path in files:
        if path.exists():
            raise UserError(f"{path} exists and may be in use; choose another name, or delete it first")
    for path, content in files.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_secret(path, content)
        except OSError as error:
            raise UserError(f"{path}: cannot write it: {error.strerror}") from error
