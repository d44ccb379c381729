// The test kit: runs a plugin under Node.js, through the same conversions as in a component, with no server or network.

import { toBytes, toText } from "../bytes.js";
import { describerOf, interfacesOf } from "../glue.js";
import { importsOf } from "../interfaces.js";
import { list, optional } from "../wire/codec.js";
import * as ims from "../wire/ims.js";
import * as job from "../wire/job.js";
import * as messages from "../wire/messages.js";
import * as signin from "../wire/signin.js";
import { Flow } from "./flow.js";
import { runWithHost } from "./globals.js";
import { World } from "./world.js";

export const problems = (plugin, config) => describerOf(plugin).checkConfig(JSON.stringify(config)).problems;
export const instance = (plugin, config = {}) => new Instance(plugin, config);

class Instance extends World {
  #config;
  #interfaces;
  #imports;

  constructor(plugin, config) {
    const { problems, authority } = describerOf(plugin).checkConfig(JSON.stringify(config));
    if (problems.length > 0) {
      const causes = problems.map(({ field, message }) => `\`${field}\` ${message}`);
      throw new Error(`the configuration is refused: ${causes.join("; ")}`);
    }
    super(plugin.reaches ?? [], config);
    this.authority = authority ?? undefined;
    this.#config = JSON.stringify(config);
    this.#interfaces = interfacesOf(plugin);
    this.#imports = importsOf(plugin);
  }

  /** Calls one of the contract's functions, with only the capabilities that the plugin has asked for. */
  #call(name, method, ...values) {
    const capabilities = this.capabilities();
    const host = Object.fromEntries(this.#imports.map((capability) => [capability, capabilities[capability]]));
    return runWithHost(host, () => this.#interfaces[name][method](...values));
  }

  #withConfig(codec, value) {
    return { ...codec.lower(value, "the request"), config: this.#config };
  }

  #flow(request) {
    const step = async (values) => {
      const reply = await this.#call("strategy", "step", this.#withConfig(signin.stepRequest, values));
      const lifted = signin.stepReply.lift(reply);
      if (lifted.outcome.authenticated) this.accounts.store(lifted.outcome.authenticated);
      return lifted;
    };
    return new Flow(step, request);
  }

  signIn = (options) => this.#flow({ purpose: "sign-in", ...options });
  register = (options) => this.#flow({ purpose: "register", ...options });
  enrol = (user, options) => this.#flow({ purpose: "enrol", user, ...options });
  confirm = (expectedSubject, options) =>
    this.#flow({ purpose: "confirm", expectedSubject, user: this.accounts.profileOf(expectedSubject), ...options });

  revalidate = async (subject) =>
    signin.standing.lift(await this.#call("revalidation", "revalidate", this.#config, subject));
  sites = async () => list(signin.imsSite).lift(await this.#call("syncCredentials", "sites", this.#config));
  imsUsersOf = (subject) => this.#call("syncCredentials", "imsUsersOf", this.#config, subject);
  findPerson = async (login) =>
    optional(signin.person).lift(await this.#call("lookup", "findPerson", this.#config, login));
  runJob = async (order) => job.end.lift(await this.#call("job", "runJob", this.#withConfig(job.request, { order })));

  async refresh(tokens) {
    const lowered = signin.providerTokens.lower(tokens, "tokens");
    return signin.providerTokens.lift(await this.#call("syncCredentials", "refresh", this.#config, lowered));
  }

  async testConnection() {
    const request = this.#withConfig(signin.testRequest, { callbackUrl: Flow.CALLBACK_URL });
    return list(signin.check).lift(await this.#call("connectionTest", "testConnection", request));
  }

  async listDirectory() {
    const { complete } = await this.#call("listing", "listDirectory", { config: this.#config });
    return { complete, people: list(signin.person).lift(this.listed.splice(0)) };
  }

  async runHook(point, given) {
    const { awaitedKey, ...event } = given ?? {};
    if (awaitedKey !== undefined) event.answers = { ...event.answers, "mortise.wait": awaitedKey };
    return signin.verdict.lift(
      await this.#call("hook", "run", this.#withConfig(signin.hookEvent, { ...event, point })),
    );
  }

  beforeRegistration = (event) => this.runHook("before-registration", event);
  beforeSignIn = (event) => this.runHook("before-sign-in", event);
  beforeTakeover = (event) => this.runHook("before-takeover", event);
  beforeToken = (event) => this.runHook("before-token", event);

  async screenPassword(password, event) {
    const lowered = this.#withConfig(signin.hookEvent, { ...event, point: "before-password" });
    return signin.verdict.lift(await this.#call("passwordScreening", "screenPassword", lowered, password));
  }

  deliver(kind, data = {}) {
    const event = { id: crypto.randomUUID(), kind, timestamp: new Date().toISOString(), data };
    return this.#call("listener", "handle", this.#config, messages.event.lower(event, "event"));
  }

  send(message) {
    const channel = message.to.includes("@") ? "mail" : "sms";
    const lowered = messages.outgoing.lower({ id: crypto.randomUUID(), channel, ...message }, "message");
    return this.#call("sender", "send", this.#config, lowered);
  }

  async serve(method, target, options) {
    const [path, ...query] = target.split("?");
    const request = this.#withConfig(messages.routeRequest, { method, path, query: query.join("?"), ...options });
    const response = messages.routeResponse.lift(await this.#call("handler", "serve", request));
    return { ...response, text: toText(toBytes(response.body)) };
  }

  project(project, context) {
    const call = (method, ...values) =>
      this.#call("connector", method, this.#withConfig(ims.context, { project, ...context }), ...values);
    const write = (operation, marker = "marker") =>
      ims.write.lower({ operation, marker, intendedAt: Date.now() }, "write");
    return {
      describe: async () => ims.projectInfo.lift(await call("describeProject")),
      checkFilter: (filter) => call("checkFilter", filter),
      read: async (selection, query) =>
        ims.page.lift(await call("read", ims.query.lower({ selection, ...query }, "query"))),
      apply: async (...values) => ims.receipt.lift(await call("apply", write(...values))),
      findWrite: async (...values) => optional(ims.receipt).lift(await call("findWrite", write(...values))),
    };
  }

  async webhook(delivery) {
    return ims.hint.lift(
      await this.#call("connector", "readWebhook", this.#config, ims.delivery.lower(delivery, "delivery")),
    );
  }
}
