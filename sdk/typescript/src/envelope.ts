// Signs JSON-RPC messages.

import { type KeyObject, randomBytes, sign } from "node:crypto";

import { canonical, Encoded, type JSONObject } from "./json.js";

export function request(id: number, method: string, params: JSONObject): Encoded {
  return new Encoded(canonical({ jsonrpc: "2.0", id, method, params }));
}

export function signedBytes(members: JSONObject, unix: number): Buffer {
  return Buffer.from(canonical({ ...members, timestamp: unix }));
}

export function seal(key: KeyObject, token: string, payload: Encoded, server?: string): string {
  const members = { nonce: randomBytes(16).toString("hex"), payload, security_token: token, server };
  const now = new Date();
  const signature = sign(null, signedBytes(members, Math.floor(now.getTime() / 1000)), key).toString("base64");
  return canonical({ ...members, protocol: "smcp/v1", signature, timestamp: now.toISOString() });
}
