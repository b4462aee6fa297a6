"""The shared envelope vectors, and input that JSON cannot hold."""

import base64
import json
import unittest
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from smcp._envelope import canonical, signed_bytes

VECTORS = Path(__file__).parents[3] / "envelope/testdata/envelopes.jsonl"

# Where the vector's signer chose another valid spelling: its text, and this SDK's. All else must be equal.
RESPELLED = {
    ("typescript", "floats"): ('"b":1e-7', '"b":1e-07'),
    ("typescript", "key order beyond the BMP"): ('"\U0001f600":2,"\uff5e":1', '"\uff5e":1,"\U0001f600":2'),
}


class EnvelopeTest(unittest.TestCase):
    def test_vectors(self) -> None:
        vectors = [json.loads(line) for line in VECTORS.read_bytes().splitlines()]
        self.assertLess(set(RESPELLED), {(vector["signer"], vector["name"]) for vector in vectors})
        for vector in vectors:
            with self.subTest(signer=vector["signer"], name=vector["name"]):
                wire = json.loads(vector["wire"])
                members = {key: wire[key] for key in ("nonce", "payload", "security_token", "server") if key in wire}
                message = signed_bytes(members, vector["unix"])
                if respelled := RESPELLED.get((vector["signer"], vector["name"])):
                    theirs, ours = (text.encode() for text in respelled)
                    self.assertIn(ours, message)
                    message = message.replace(ours, theirs)
                self.assertEqual(message, vector["canonical"].encode())
                key = Ed25519PublicKey.from_public_bytes(base64.b64decode(vector["public_key"]))
                key.verify(base64.b64decode(wire["signature"]), message)

    def test_tuples_are_arrays(self) -> None:
        self.assertEqual(canonical({"a": (True, None, 1)}), b'{"a":[true,null,1]}')

    def test_what_json_cannot_hold_is_refused(self) -> None:
        cycle: list[object] = []
        cycle.append(cycle)
        for value, text in [
            (float("nan"), "no nan"), (float("-inf"), "no -inf"), ({1: 2}, "must be strings"), (b"x", "no bytes"),
            ({1}, "no set"), ("\ud800", "surrogate"), ({"\udc00": 1}, "surrogate"), (cycle, "contains itself"),
        ]:
            with self.subTest(text), self.assertRaisesRegex((TypeError, ValueError), text):
                canonical({"a": [value]})
