// A browser that knows only cookies, redirects and forms, for flows in which the rendering does not matter.

const NAMED = { amp: "&", lt: "<", gt: ">", quot: '"' };

function decode(markup) {
  const character = (_, number, name) => NAMED[name] ?? String.fromCodePoint(Number(`0${number}`));
  return markup.replace(/&(?:#(x?[\da-f]+)|(amp|lt|gt|quot));/g, character);
}

const textOf = (markup) =>
  decode(markup.replace(/<[^>]*>/g, " "))
    .replace(/\s+/g, " ")
    .trim();

function elements(markup, tag) {
  const pattern = new RegExp(tag === "input" ? "<input\\b([^>]*)>()" : `<${tag}\\b([^>]*)>(.*?)</${tag}>`, "gs");
  return [...markup.matchAll(pattern)].map(([, attributes, inner]) => {
    const pairs = [...attributes.matchAll(/([\w-]+)(?:="([^"]*)")?/g)];
    return { ...Object.fromEntries(pairs.map(([, name, value = ""]) => [name, decode(value)])), inner };
  });
}

const valuesOf = (controls) => Object.fromEntries(controls.filter((one) => one.name).map((c) => [c.name, c.value]));

export class FormBrowser {
  /** By origin, so that each server on loopback stands for a host of its own. */
  #jars = new Map();

  /** Follows redirects, short of one to an address that starts with `stopAt`, and returns the last page. */
  async open(address, { stopAt, ...request } = {}) {
    const url = new URL(address);
    const jar = this.#jars.get(url.origin) ?? this.#jars.set(url.origin, new Map()).get(url.origin);
    const headers = { accept: "text/html", cookie: [...jar.values()].join("; "), ...request.headers };
    const response = await fetch(url, { ...request, headers, redirect: "manual" });
    for (const [pair] of response.headers.getSetCookie().map((line) => line.split(";"))) {
      jar.set(pair.split("=")[0], pair);
    }
    const [markup, location] = [await response.text(), response.headers.get("location")];
    const next = location && new URL(location, url);
    if (next && !next.href.startsWith(stopAt)) return this.open(next, { stopAt });
    return { ...this.#page(url, markup), status: response.status, next };
  }

  /** The `Cookie` header that it would send to `origin`. */
  cookies(origin) {
    return [...this.#jars.get(origin).values()].join("; ");
  }

  /** Posts a form, as a page of `origin` does. */
  post(url, fields, origin) {
    return this.open(url, { method: "POST", body: new URLSearchParams(fields), headers: { origin } });
  }

  #page(url, markup) {
    const text = textOf(markup);
    const press = (label, typed) => {
      for (const form of elements(markup, "form")) {
        const button = elements(form.inner, "button").find(({ inner }) => textOf(inner) === label);
        if (!button) continue;
        const fields = { ...valuesOf([...elements(form.inner, "input"), button]), ...typed };
        return this.post(new URL(form.action, url), fields, url.origin);
      }
      throw new Error(`there is no button "${label}" at ${url}: ${text}`);
    };
    const alerts = elements(markup, "p").filter((one) => one.role === "alert" && !("hidden" in one));
    return {
      url,
      text,
      press,
      query: Object.fromEntries(url.searchParams),
      title: textOf(elements(markup, "h1")[0]?.inner ?? ""),
      alerts: alerts.map(({ inner }) => textOf(inner)),
      values: valuesOf(elements(markup, "input")),
    };
  }
}
