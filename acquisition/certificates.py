"""Reading the X.509 certificates and keys of OPC UA, in PEM or DER whatever the file is called."""

from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey

from acquisition.block import InputError

PEM_MARK = b"-----BEGIN"
KEYGEN = "`bladelife keygen --kind certificate` makes one"


def read_certificate(path: Path) -> x509.Certificate:
    data = _read(path)
    load = x509.load_pem_x509_certificate if PEM_MARK in data else x509.load_der_x509_certificate
    try:
        return load(data)
    except ValueError:
        raise InputError(f"{path}: this is not a certificate; {KEYGEN}") from None


def read_key(path: Path, certificate: Path, password: str | None, if_locked: str) -> RSAPrivateKey:
    """The key that belongs to a certificate. `if_locked` is the cure for a passphrase that is not given."""
    data = _read(path)
    load = serialization.load_pem_private_key if PEM_MARK in data else serialization.load_der_private_key
    try:
        key = load(data, None)
    except (ValueError, UnsupportedAlgorithm):
        raise InputError(f"{path}: this is not a private key; {KEYGEN}") from None
    except TypeError:
        if not password:
            raise InputError(f"{path}: the key has a passphrase: {if_locked}") from None
        try:
            key = load(data, password.encode())
        except (ValueError, UnsupportedAlgorithm):
            raise InputError(f"{path}: the passphrase does not open this key: {if_locked}") from None
    if not isinstance(key, RSAPrivateKey) or key.public_key() != read_certificate(certificate).public_key():
        raise InputError(f"{path}: OPC UA needs the RSA key of {certificate}")
    return key


def application_uri(certificate: x509.Certificate) -> str | None:
    """A peer refuses an application whose URI is not the one in its certificate (OPC 10000-4)."""
    for extension in certificate.extensions:
        if isinstance(extension.value, x509.SubjectAlternativeName):
            return next(iter(extension.value.get_values_for_type(x509.UniformResourceIdentifier)), None)
    return None


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from error
