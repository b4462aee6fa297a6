// Stands in for an agent: a plain MCP client that knows nothing of smcp, and makes two good calls and two bad ones.
const headers = { "Content-Type": "application/json", Accept: "application/json, text/event-stream" };
let lastID = 0;

async function post(message) {
  const response = await fetch(process.env.MCP_URL, { method: "POST", headers, body: JSON.stringify({ jsonrpc: "2.0", ...message }) });
  const session = response.headers.get("Mcp-Session-Id");
  if (session) headers["Mcp-Session-Id"] = session;
  return response.text();
}

async function request(method, params) {
  const id = ++lastID;
  const body = await post({ id, method, params });
  const messages = body.startsWith("{") ? [body] : [...body.matchAll(/^data: *(\{.*)$/gm)].map((event) => event[1]);
  const reply = messages.map((text) => JSON.parse(text)).find((message) => message.id === id);
  if (!reply) throw new Error(`no answer to ${method}: ${body}`);
  return reply;
}

async function call(name, args) {
  const { result, error } = await request("tools/call", { name, arguments: args });
  console.log(`${name} ${args.path}: ${error || result.isError ? "refused" : "allowed"}: ${error?.message ?? result.content[0].text}`);
}

const protocolVersion = "2025-11-25";
await request("initialize", { protocolVersion, capabilities: {}, clientInfo: { name: "agent-example", version: "1" } });
headers["Mcp-Protocol-Version"] = protocolVersion;
await post({ method: "notifications/initialized" });

await call("write_file", { path: "plan.md", content: "Written through the gateway." });
await call("read_text_file", { path: "plan.md" });
await call("write_file", { path: "run.sh", content: "echo hello" });
await call("read_text_file", { path: "/etc/passwd" });

// A Deployment would start it again if it ended.
process.on("SIGTERM", () => process.exit(0));
setInterval(() => {}, 3_600_000);
console.log("done");
