// The shared envelope vectors, and input that JSON cannot hold.

import assert from "node:assert/strict";
import { createPublicKey, verify } from "node:crypto";
import { readFileSync } from "node:fs";
import { test } from "node:test";

import { signedBytes } from "../src/envelope.js";
import { canonical, type JSONObject } from "../src/json.js";

type Vector = Record<"name" | "signer" | "public_key" | "wire" | "canonical", string> & { unix: number };

const vectors = readFileSync(new URL("../../../../envelope/testdata/envelopes.jsonl", import.meta.url), "utf8")
  .trim()
  .split("\n")
  .map((line) => JSON.parse(line) as Vector);

// Where the vector's signer chose another valid spelling: its text, and this SDK's. All else must be equal.
const respelled: Record<string, [string, string] | undefined> = {
  "python: floats": ['"a":1.0,"b":1e-07,"c":1e+22,"d":-0.0', '"a":1,"b":1e-7,"c":1e+22,"d":0'],
  "typescript: key order beyond the BMP": ['"\u{1f600}":2,"\uff5e":1', '"\uff5e":1,"\u{1f600}":2'],
};

/** Reads long integers as bigints, as a caller would pass them. */
function parseExactly(wire: string): JSONObject {
  return JSON.parse(wire.replace(/": ?(\d{16,})(?=[,}])/g, '":"bigint $1"'), (_, value: unknown) =>
    typeof value === "string" && value.startsWith("bigint ") ? BigInt(value.slice("bigint ".length)) : value,
  ) as JSONObject;
}

for (const vector of vectors) {
  const name = `${vector.signer}: ${vector.name}`;
  test(`vector of ${name}`, () => {
    const { nonce, payload, security_token, server, signature } = parseExactly(vector.wire);
    let message = signedBytes({ nonce, payload, security_token, server }, vector.unix).toString();
    if (respelled[name]) {
      const [theirs, ours] = respelled[name];
      assert.ok(message.includes(ours), message);
      message = message.replace(ours, theirs);
    }
    assert.equal(message, vector.canonical);
    const x = Buffer.from(vector.public_key, "base64").toString("base64url");
    const key = createPublicKey({ format: "jwk", key: { kty: "OKP", crv: "Ed25519", x } });
    assert.ok(verify(null, Buffer.from(message), key, Buffer.from(signature as string, "base64")));
  });
}

test("values keep their natural JSON meaning", () => {
  const value = { gone: undefined, list: [undefined, 1n], holes: new Array(1), at: new Date(0), ["__proto__"]: 1 };
  assert.equal(canonical(value), '{"__proto__":1,"at":"1970-01-01T00:00:00.000Z","holes":[null],"list":[null,1]}');
});

test("what JSON cannot hold is refused", () => {
  const cycle: unknown[] = [];
  cycle.push(cycle);
  const cases: [unknown, RegExp][] = [
    [NaN, /no NaN/],
    [-Infinity, /no -Infinity/],
    [new Map(), /no Map/],
    [Symbol(), /no Symbol/],
    [() => 1, /no Function/],
    ["\ud800", /surrogate/],
    [{ "\udc00": 1 }, /surrogate/],
    [cycle, /contains itself/],
  ];
  for (const [value, message] of cases) assert.throws(() => canonical({ a: [value] }), { name: "TypeError", message });
});
