"""An RSA key that the server keeps for this record. Needs the capability `own-key`."""

import base64
from dataclasses import dataclass
from typing import Any, Literal

from . import _host
from ._records import Record, to_json

Algorithm = Literal["RS256", "RS384", "RS512", "PS256"]


@dataclass
class PublicKey(Record):
    id: str
    pem: str
    jwk: Any
    certificate: str


def public_key() -> PublicKey:
    return _host.call("own-key", "get_public_key", PublicKey)


def sign(algorithm: Algorithm, message: bytes) -> bytes:
    return _host.call("own-key", "sign", bytes, algorithm, message)


def sign_jwt(algorithm: Algorithm, claims: dict[str, Any]) -> str:
    header = {"alg": algorithm, "typ": "JWT", "kid": public_key().id}
    signed = b".".join(_base64url(to_json(part).encode()) for part in (header, claims))
    return (signed + b"." + _base64url(sign(algorithm, signed))).decode()


def decrypt(algorithm: Literal["RSA-OAEP", "RSA-OAEP-256"], ciphertext: bytes) -> bytes:
    """Every failure is the same `Refused`."""
    return _host.call("own-key", "decrypt", bytes, algorithm, ciphertext)


def _base64url(data: bytes) -> bytes:
    return base64.urlsafe_b64encode(data).rstrip(b"=")
