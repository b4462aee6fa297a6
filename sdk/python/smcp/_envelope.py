"""Canonical JSON, and the envelopes that sign it."""

import base64
import json
import math
import secrets
import time
from collections.abc import Mapping
from dataclasses import dataclass

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

# This only stops runaway input: the gateway applies its own, lower limit.
_DEEPEST = 200


@dataclass(frozen=True)
class Encoded:
    """Canonical JSON. A payload is encoded once, so that what is signed is what is sent."""

    data: bytes


def canonical(value: object, depth: int = 0) -> bytes:
    if depth > _DEEPEST:
        raise ValueError(f"the value contains itself, or is nested more than {_DEEPEST} deep")
    if isinstance(value, Encoded):
        return value.data
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"JSON has no {value}")
    if value is None or isinstance(value, (str, int, float)):
        try:
            return json.dumps(value, ensure_ascii=False).encode()
        except UnicodeEncodeError:
            raise ValueError("a string holds a lone surrogate, which is not Unicode") from None
    if isinstance(value, (list, tuple)):
        return b"[%b]" % b",".join([canonical(item, depth + 1) for item in value])
    if isinstance(value, Mapping):
        # json.dumps would turn 1 into "1", which can collide with another key.
        if not all(isinstance(key, str) for key in value):
            raise TypeError("the keys of a JSON object must be strings")
        return b"{%b}" % b",".join([canonical(key) + b":" + canonical(value[key], depth + 1) for key in sorted(value)])
    raise TypeError(f"JSON has no {type(value).__name__}")


def request(request_id: int, method: str, params: Mapping[str, object]) -> Encoded:
    return Encoded(canonical({"jsonrpc": "2.0", "id": request_id, "method": method, "params": params}))


def sign(key: Ed25519PrivateKey, message: bytes) -> str:
    return base64.b64encode(key.sign(message)).decode()


def signed_bytes(members: Mapping[str, object], unix: int) -> bytes:
    return canonical(dict(members, timestamp=unix))


def seal(key: Ed25519PrivateKey, token: str, payload: Encoded, server: str | None = None) -> bytes:
    members: dict[str, object] = {"nonce": secrets.token_hex(16), "payload": payload, "security_token": token}
    if server:
        members["server"] = server
    now = int(time.time())
    signature = sign(key, signed_bytes(members, now))
    timestamp = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(now))
    return canonical(dict(members, protocol="smcp/v1", signature=signature, timestamp=timestamp))
