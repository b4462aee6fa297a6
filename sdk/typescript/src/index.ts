export { SMCPClient } from "./client.js";
export type { SMCPClientOptions, Tool, ToolList, ToolResult } from "./client.js";
export {
  AttestationError,
  EnvelopeError,
  PolicyError,
  RefusalError,
  RPCError,
  SMCPConnectionError,
  SMCPError,
  UnavailableError,
} from "./errors.js";
