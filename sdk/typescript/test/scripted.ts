// A stand-in gateway, for replies that the real one does not give on demand.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { buffer } from "node:stream/consumers";
import type { TestContext } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

import { SMCPClient, type SMCPClientOptions } from "../src/index.js";
import { type JSONObject, parseObject } from "../src/json.js";

export type Reply = [status: number, body?: unknown];

export function refusal(code: number, more: JSONObject = {}): Reply {
  return [401, { status: "error", receipt: "r", error: { code, name: "NAME", message: "no", ...more } }];
}

export function success(result: unknown): Reply {
  return [200, { status: "success", receipt: "r", payload: { result } }];
}

export async function eventually(condition: () => boolean | Promise<boolean>): Promise<void> {
  const deadline = performance.now() + 60_000;
  while (!(await condition())) {
    assert.ok(performance.now() < deadline, "the condition never held");
    await sleep(50);
  }
}

/** Gives each route's scripted replies in turn, and then its usual one. Status 0 drops the connection. */
export async function scripted(
  t: TestContext,
  script: Record<string, (Reply | (() => Promise<Reply>))[]> = {},
  { life = 3600, ...options }: SMCPClientOptions & { life?: number } = {},
) {
  const seen: { route: string; body: JSONObject }[] = [];
  const issue = (seconds: number) => {
    // Dated 1970, so that only a client which goes by the token's own times finds it fresh.
    const claims = Buffer.from(JSON.stringify({ iat: 1, exp: 1 + seconds })).toString("base64url");
    return { status: "attested", security_token: `h.${claims}.${seen.length}` };
  };
  const answer = async (route: string, body: JSONObject): Promise<Reply> => {
    seen.push({ route, body });
    const step = script[route]?.shift();
    if (step) return typeof step === "function" ? step() : step;
    if (route === "challenge") return [200, { status: "success", nonce: "ab".repeat(32) }];
    return route === "attest" ? [200, issue(life)] : success(route === "renew" ? issue(3600) : {});
  };
  const server = createServer((request, response) => {
    void buffer(request).then(async (data) => {
      const [status, body] = await answer(request.url?.split("/").pop() ?? "", parseObject(data));
      if (status) response.writeHead(status, { Location: "/elsewhere" }).end(JSON.stringify(body));
      else response.destroy();
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const client = new SMCPClient(url, "w", "c", options);
  t.after(async () => {
    await client.dispose();
    server.close().closeAllConnections();
  });
  return {
    url,
    client,
    routes: () => seen.flatMap(({ route }) => (route === "challenge" ? [] : route)).join(" "),
    bodies: (name: string) => seen.filter(({ route }) => route === name).map(({ body }) => body),
  };
}
