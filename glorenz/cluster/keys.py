"""The throwaway key without which a cluster that we start lets nobody in.

Whoever can talk to a Dask scheduler or worker can run code as its user. With TLS, both ends of each
connection must hold a certificate that the other trusts. One run has one key and one certificate,
which its driver, scheduler and workers share through a file, and they trust no other.
"""

import contextlib
import datetime
import os
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Security

_CLOCK_ERROR = datetime.timedelta(days=1)
_LIFETIME = datetime.timedelta(days=365)


@contextlib.contextmanager
def key_file(folder: Path) -> Iterator[Path]:
    """A file with a new key and its certificate. Only the user can read it, and it is removed."""
    descriptor, name = tempfile.mkstemp(prefix=".glorenz-key-", suffix=".pem", dir=folder)
    try:
        with os.fdopen(descriptor, "wb") as file:
            is_shared = os.fstat(descriptor).st_mode & (stat.S_IRWXG | stat.S_IRWXO)
            if is_shared and os.name == "posix":  # as on a mounted Windows share
                raise PermissionError("its file system lets other users read every file")
            file.write(_new_key_and_certificate())
        yield Path(name)
    finally:
        Path(name).unlink(missing_ok=True)


def security_of(key: Path | None) -> "Security":
    """Dask's settings for this key file, or for no TLS, whatever is set for other clusters."""
    from distributed import Security

    if key is None:
        return Security(require_encryption=False)
    roles = "client", "scheduler", "worker"
    files = {f"tls_{role}_{part}": str(key) for role in roles for part in ("cert", "key")}
    return Security(
        require_encryption=True,
        tls_ca_file=str(key),
        tls_ciphers=None,
        tls_max_version=None,
        **files,
    )


def _new_key_and_certificate() -> bytes:
    """In PEM format.

    Dask's `Security.temporary` searches for RSA primes, which slows every start. Its certificate
    also begins at that very second, so a node whose clock is behind would refuse it.
    """
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes
    from cryptography.hazmat.primitives.asymmetric import ec
    from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string("CN=glorenz")
    now = datetime.datetime.now(datetime.UTC)
    certificate = (
        x509.CertificateBuilder()
        .subject_name(name)
        .issuer_name(name)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - _CLOCK_ERROR)
        .not_valid_after(now + _LIFETIME)
        .sign(key, hashes.SHA256())
    )
    secret = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    return secret + certificate.public_bytes(Encoding.PEM)
