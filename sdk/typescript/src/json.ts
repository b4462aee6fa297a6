// Writes canonical JSON, and reads JSON of unknown shape.

// This only stops runaway input: the gateway applies its own, lower limit.
const deepest = 200;

export type JSONObject = Record<string, unknown>;

/** Canonical JSON. A payload is encoded once, so that what is signed is what is sent. */
export class Encoded {
  constructor(readonly text: string) {}
}

/** Follows JSON.stringify, except that a bigint is a number, and what it would silently lose is a TypeError. */
export function canonical(input: unknown, depth = 0): string {
  if (depth > deepest) throw new TypeError(`the value contains itself, or is nested more than ${deepest} deep`);
  if (input instanceof Encoded) return input.text;
  const value = hasToJSON(input) ? input.toJSON() : input;
  if (value === null || value === undefined) return "null";
  if (typeof value === "boolean" || typeof value === "bigint") return String(value);
  if (typeof value === "number") {
    if (!Number.isFinite(value)) throw new TypeError(`JSON has no ${value}`);
    return JSON.stringify(value);
  }
  if (typeof value === "string") {
    if (/\p{Surrogate}/u.test(value)) throw new TypeError("a string holds a lone surrogate, which is not Unicode");
    return JSON.stringify(value);
  }
  if (Array.isArray(value)) return `[${Array.from(value, (item) => canonical(item, depth + 1)).join(",")}]`;
  if (!isObject(value)) throw new TypeError(`JSON has no ${kindOf(value)}`);
  // Written as text: an object would put integer-like keys first. UTF-8 sorts by code point.
  const members = Object.entries(value)
    .filter(([, member]) => member !== undefined)
    .sort(([a], [b]) => Buffer.compare(Buffer.from(a), Buffer.from(b)))
    .map(([key, member]) => `${canonical(key)}:${canonical(member, depth + 1)}`);
  return `{${members.join(",")}}`;
}

function hasToJSON(value: unknown): value is { toJSON(): unknown } {
  return typeof value === "object" && value !== null && "toJSON" in value && typeof value.toJSON === "function";
}

function kindOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice("[object ".length, -1);
}

export function isObject(value: unknown): value is JSONObject {
  return kindOf(value) === "Object";
}

export function asObject(value: unknown): JSONObject {
  return isObject(value) ? value : {};
}

export function asArray(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [];
}

export function asString(value: unknown): string | undefined {
  return typeof value === "string" ? value : undefined;
}

/** Gives an empty object for anything that is not a JSON object. */
export function parseObject(data: Buffer): JSONObject {
  try {
    return asObject(JSON.parse(data.toString()));
  } catch {
    return {};
  }
}
