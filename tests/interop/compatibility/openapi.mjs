// What a newer OpenAPI document takes from a program that was written against an older one.

const lacking = (these = [], those = []) => these.filter((one) => !those.includes(one));
const typesOf = (schema) => schema.type && [schema.type].flat();

/** The alternatives that a schema allows, each without `$ref`, `allOf`, `oneOf` or `anyOf` at its top. */
function alternatives(document, { $ref, allOf = [], oneOf, anyOf, ...own }) {
  const named = $ref ? [document.components.schemas[$ref.split("/").at(-1)]] : [];
  const choices = [...[...named, ...allOf].map((part) => [part]), oneOf, anyOf].filter(Boolean);
  const both = (a, b) => ({
    ...a,
    ...b,
    properties: { ...a.properties, ...b.properties },
    required: [...(a.required ?? []), ...(b.required ?? [])],
  });
  return choices
    .map((choice) => choice.flatMap((part) => alternatives(document, part)))
    .reduce((sofar, next) => sofar.flatMap((a) => next.map((b) => both(a, b))), [own])
    .flatMap((one) => typesOf(one)?.map((type) => ({ ...one, type })) ?? [one]);
}

/** Compares the schemas of requests, which may come to allow more, or of replies, which may come to hold more. */
function comparison(documents, isRequest) {
  const open = new Set();

  function schema(at, old, now) {
    if (!now) return [`${at} is gone`];
    const pair = old.$ref && `${old.$ref} ${now.$ref}`;
    if (open.has(pair)) return [];
    if (pair) open.add(pair);
    const [olds, nows] = [alternatives(documents.old, old), alternatives(documents.now, now)];
    const fits = (from, to) => !to.type || from.type === to.type || (from.type === "integer" && to.type === "number");
    const [sent, understood] = isRequest ? [olds, nows] : [nows, olds];
    const breaks = sent
      .filter((from) => !understood.some((to) => fits(from, to)))
      .map(({ type = "anything" }) => `${at} ${isRequest ? "can no longer" : "can now"} be ${type}`);
    for (const one of olds) {
      const outcomes = nows.filter(({ type }) => type === one.type).map((other) => alternative(at, one, other));
      breaks.push(...(outcomes.sort((a, b) => a.length - b.length)[0] ?? []));
    }
    open.delete(pair);
    return breaks;
  }

  function alternative(at, old, now) {
    const inner = (word, name) => (old[word]?.constructor === Object ? schema(name, old[word], now[word]) : []);
    return [
      ...(now.enum ? lacking(old.enum, now.enum).map((value) => `${at} has lost the value ${value}`) : []),
      ...(isRequest && now.enum && !old.enum ? [`${at} now takes only some values`] : []),
      ...(isRequest
        ? lacking(now.required, old.required).map((name) => `${at}.${name} is newly required`)
        : lacking(old.required, now.required).map((name) => `${at}.${name} can now be absent`)),
      ...Object.entries(old.properties ?? {}).flatMap(([name, one]) =>
        schema(`${at}.${name}`, one, now.properties?.[name]),
      ),
      ...inner("items", `${at}[]`),
      ...inner("additionalProperties", `${at}.*`),
    ];
  }

  const content = (at, old, now) =>
    Object.entries(old?.content ?? {}).flatMap(([type, media]) => {
      const found = now?.content?.[type];
      return found ? schema(at, media.schema ?? {}, found.schema ?? {}) : [`${at} as ${type} is gone`];
    });
  return { schema, content };
}

/** Each operation by its method and path. What a path calls its parameters makes no difference to a caller. */
function operations({ paths }) {
  const ofPath = ([path, methods]) =>
    Object.entries(methods).map(([method, one]) => [`${method.toUpperCase()} ${path.replace(/{\w+}/g, "{}")}`, one]);
  const isPromised = ([path]) => !/^\/(console|assets|brand|api-docs)\//.test(path);
  return new Map(Object.entries(paths).filter(isPromised).flatMap(ofPath));
}

const parametersOf = ({ parameters = [] }) =>
  new Map(parameters.filter((one) => one.in !== "path").map((one) => [`${one.in} parameter ${one.name}`, one]));
const schemesOf = ({ security = [] }) => (security.length ? security.flatMap(Object.keys) : ["no credentials"]);

export function apiBreaks(old, now) {
  const [request, reply] = [true, false].map((isRequest) => comparison({ old, now }, isRequest));
  const present = operations(now);
  return [...operations(old)].flatMap(([route, was]) => {
    const is = present.get(route);
    if (!is) return [`${route} is gone`];
    const [before, after] = [parametersOf(was), parametersOf(is)];
    const required = [...after].filter(([name, { required }]) => required && !before.get(name)?.required);
    const breaks = [
      ...[...before].flatMap(([name, { schema }]) => request.schema(name, schema, after.get(name)?.schema)),
      ...required.map(([name]) => `${name} is newly required`),
      ...(is.security?.length ? lacking(schemesOf(was), schemesOf(is)).map((one) => `${one} will no longer do`) : []),
      ...(is.requestBody?.required && !was.requestBody?.required ? ["a body is newly required"] : []),
      ...request.content("request", was.requestBody, is.requestBody),
      ...Object.entries(was.responses).flatMap(([status, one]) =>
        is.responses[status]
          ? reply.content(`reply ${status}`, one, is.responses[status])
          : [`reply ${status} is gone`],
      ),
    ];
    return breaks.map((text) => `${route}: ${text}`);
  });
}
