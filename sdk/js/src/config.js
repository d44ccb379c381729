// A plugin's configuration, declared with any library that has Standard Schema and Standard JSON Schema.

export const secret = { format: "password", writeOnly: true };
export const privateKey = { format: "mortise-private-key", writeOnly: true };
export const roleName = { format: "mortise-role" };
export const prominent = { "x-mortise-prominent": true };

const KEYWORDS_THAT_ADD_KEYS = ["oneOf", "anyOf", "allOf", "$ref", "patternProperties"];

export function jsonSchemaOf(schema) {
  if (schema === undefined) return { type: "object", properties: {} };
  const standard = schema["~standard"];
  if (!standard?.jsonSchema) {
    throw new TypeError("`config` must have Standard Schema and Standard JSON Schema, as those of zod 4.2 or later do");
  }
  return standard.jsonSchema.input({ target: "draft-2020-12" });
}

/** @returns {{value?: unknown, problems: {field: string, message: string}[]}} */
export function parseConfig(schema, given) {
  if (schema === undefined) return { value: {}, problems: [] };
  const result = schema["~standard"].validate(given);
  if (typeof result.then === "function") {
    throw new TypeError("the schema in `config` must neither throw nor be asynchronous");
  }
  return { value: result.value, problems: (result.issues ?? []).map((issue) => toProblem(issue, given)) };
}

function toProblem({ path = [], message }, given) {
  const keys = Array.from(path, (segment) => segment?.key ?? segment);
  const isMissing = keys.reduce((value, key) => value?.[key], given) === undefined;
  return { field: keys.join("."), message: isMissing ? "is required" : message };
}

/** A misspelt key is a problem, even if the author's schema would drop it. */
export function unknownKeys(given, schema, path = "") {
  if (typeof given !== "object" || given === null) return [];
  if (Array.isArray(given)) return given.flatMap((item, index) => unknownKeys(item, schema?.items, `${path}${index}.`));
  if (schema?.type !== "object" || schema.additionalProperties) return [];
  if (KEYWORDS_THAT_ADD_KEYS.some((keyword) => keyword in schema)) return [];

  const properties = schema.properties ?? {};
  const message = `is unknown; the keys here are: ${Object.keys(properties).join(", ") || "none"}`;
  return Object.entries(given).flatMap(([key, value]) => {
    if (!Object.hasOwn(properties, key)) return [{ field: path + key, message }];
    return unknownKeys(value, properties[key], `${path}${key}.`);
  });
}
