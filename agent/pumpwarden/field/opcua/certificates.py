"""Reads, makes and describes the certificates of OPC UA applications."""

from __future__ import annotations

from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from pumpwarden.errors import InputError
from pumpwarden.tables.text import open_binary

LARGEST_FILE_BYTES = 1 << 20
# Every current security policy takes this size, and some PLCs take no other.
KEY_BITS = 2048


class Identity(NamedTuple):
    certificate: x509.Certificate
    key: rsa.RSAPrivateKey

    @property
    def key_pem(self) -> bytes:
        return self.key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )


def der(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(serialization.Encoding.DER)


def fingerprint(certificate: x509.Certificate) -> str:
    return certificate.fingerprint(hashes.SHA256()).hex().upper()


def thumbprint(certificate: x509.Certificate) -> str:
    """The SHA-1 digest, which is what most PLC tools show."""
    return certificate.fingerprint(hashes.SHA1()).hex().upper()


def application_uri(certificate: x509.Certificate) -> str | None:
    for extension in certificate.extensions:
        if isinstance(extension.value, x509.SubjectAlternativeName):
            return next(iter(extension.value.get_values_for_type(x509.UniformResourceIdentifier)), None)
    return None


def _content(path: Path) -> bytes:
    with open_binary(path, LARGEST_FILE_BYTES) as stream:
        return stream.read()


def read_certificate(path: Path) -> x509.Certificate:
    content = _content(path)
    try:
        if b"-----BEGIN" in content:
            return x509.load_pem_x509_certificate(content)
        return x509.load_der_x509_certificate(content)
    except (ValueError, x509.InvalidVersion):
        raise InputError(f"{path}: this is no certificate; give one in DER or PEM form") from None


def read_identity(certificate_path: Path, key_path: Path) -> Identity:
    certificate, content = read_certificate(certificate_path), _content(key_path)
    load = (
        serialization.load_pem_private_key if b"-----BEGIN" in content else serialization.load_der_private_key
    )
    try:
        key = load(content, None)
    except TypeError:
        raise InputError(f"{key_path}: the key has a pass phrase; save it without one, in mode 600") from None
    except (ValueError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, rsa.RSAPrivateKey):
        raise InputError(f"{key_path}: this is no RSA private key; make one with `pumpwarden certificate`")
    if key.public_key() != certificate.public_key():
        raise InputError(f"{key_path}: this is not the key of {certificate_path}; give the pair")
    return Identity(certificate, key)


def make_identity(uri: str, host: str, days: int) -> Identity:
    """Self-signed. asyncua's own maker marks it as an authority, and dates it from this very second."""
    key = rsa.generate_private_key(65537, KEY_BITS)
    name = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, f"Pumpwarden@{host}"[:64]),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "Pumpwarden"),
        ]
    )
    now = datetime.now(UTC)
    builder = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
    )
    # A PLC's clock is often hours off, since local time gets entered as UTC.
    builder = builder.not_valid_before(now - timedelta(days=1)).not_valid_after(now + timedelta(days=days))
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
    for extension, critical in (
        (x509.BasicConstraints(ca=False, path_length=None), True),
        (usage, True),
        (x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]), False),
        (x509.SubjectAlternativeName([x509.UniformResourceIdentifier(uri), x509.DNSName(host)]), False),
        (x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False),
        (x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()), False),
    ):
        builder = builder.add_extension(extension, critical)
    return Identity(builder.sign(key, hashes.SHA256()), key)
