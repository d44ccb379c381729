// The contract's functions, in terms of a plugin's methods. The component and the test kit both call these.

import { parseConfig, unknownKeys } from "./config.js";
import { BadConfiguration, OutcomeUnknown, Refused } from "./errors.js";
import { callHost } from "./host.js";
import { manifestOf } from "./plugin.js";
import { toHookEvent, toStep, withBodyReaders } from "./requests.js";
import { boolean, list, maybeString, optional, strings } from "./wire/codec.js";
import * as ims from "./wire/ims.js";
import * as job from "./wire/job.js";
import * as messages from "./wire/messages.js";
import * as signin from "./wire/signin.js";

const PEOPLE_PER_BATCH = 1000;

/** The interface `describe`, except that `checkConfig` returns its problems. */
export function describerOf(plugin) {
  const manifest = manifestOf(plugin);
  const schema = JSON.parse(manifest.configSchema);

  function checkConfig(text) {
    const given = JSON.parse(text);
    const unknown = unknownKeys(given, schema);
    if (unknown.length > 0) return { problems: unknown };
    const { value, problems } = parseConfig(plugin.config, given);
    if (problems.length > 0) return { problems };
    try {
      if (plugin.check?.(value)?.then) throw new TypeError("`check` must not be asynchronous");
    } catch (error) {
      if (!(error instanceof BadConfiguration)) throw error;
      return { problems: [{ field: String(error.field), message: error.message }] };
    }
    return { problems, authority: maybeString.lower(plugin.authority?.(value), "authority()") };
  }
  return { getManifest: () => manifest, checkConfig };
}

/** Every other interface, by the names in interfaces.js. Each function is asynchronous, and throws typed errors. */
export function interfacesOf(plugin) {
  /** Calls a method with the parsed configuration. */
  function invoke(method, config, ...values) {
    const { value, problems } = parseConfig(plugin.config, JSON.parse(config));
    if (problems.length > 0) throw new BadConfiguration(problems[0].field, problems[0].message);
    return plugin[method](value, ...values);
  }
  const answer = async (result, method, ...values) => result.lower(await invoke(method, ...values), `${method}()`);
  const perform = async (...values) => void (await invoke(...values));

  return {
    strategy: {
      step: (request) => answer(signin.stepReply, "step", request.config, toStep(signin.stepRequest.lift(request))),
    },
    hook: { run: (event) => answer(signin.verdict, "run", event.config, toHookEvent(signin.hookEvent.lift(event))) },
    listener: { handle: (config, event) => perform("handle", config, messages.event.lift(event)) },
    sender: { send: (config, message) => perform("send", config, messages.outgoing.lift(message)) },
    connector: connectorOf(plugin, answer, perform),
    revalidation: { revalidate: (config, subject) => answer(signin.standing, "revalidate", config, subject) },
    syncCredentials: {
      refresh: (config, tokens) => answer(signin.providerTokens, "refresh", config, signin.providerTokens.lift(tokens)),
      sites: (config) => answer(list(signin.imsSite), "sites", config),
      imsUsersOf: async (config, subject) =>
        plugin.imsUsersOf ? answer(strings, "imsUsersOf", config, subject) : [subject],
    },
    connectionTest: {
      testConnection: (request) =>
        answer(list(signin.check), "testConnection", request.config, signin.testRequest.lift(request)),
    },
    listing: { listDirectory: ({ config }) => listDirectory((people) => invoke("listDirectory", config, people)) },
    lookup: { findPerson: (config, login) => answer(optional(signin.person), "findPerson", config, login) },
    passwordScreening: {
      screenPassword: (event, password) =>
        answer(signin.verdict, "screenPassword", event.config, signin.hookEvent.lift(event), password),
    },
    job: { runJob: (request) => answer(job.end, "runJob", request.config, job.request.lift(request)) },
    handler: {
      serve(request) {
        const lifted = { ...messages.routeRequest.lift(request), params: new URLSearchParams(request.query) };
        return answer(messages.routeResponse, "serve", request.config, withBodyReaders(lifted));
      },
    },
  };
}

function connectorOf(plugin, answer, perform) {
  const inContext = (result, method, context, ...values) =>
    answer(result, method, context.config, ims.context.lift(context), ...values);
  return {
    describeProject: (context) => inContext(ims.projectInfo, "describeProject", context),
    read: (context, query) => inContext(ims.page, "read", context, ims.query.lift(query)),
    async checkFilter(context, filter) {
      if (!plugin.checkFilter) throw new Refused("this connector takes no filter");
      await perform("checkFilter", context.config, ims.context.lift(context), filter);
    },
    async apply(context, write) {
      if (!plugin.apply) throw new Refused("this connector only reads");
      return inContext(ims.receipt, "apply", context, ims.write.lift(write));
    },
    async findWrite(context, write) {
      if (!plugin.findWrite) throw new OutcomeUnknown("this connector cannot look for a write");
      return inContext(optional(ims.receipt), "findWrite", context, ims.write.lift(write));
    },
    async readWebhook(config, delivery) {
      if (!plugin.readWebhook) throw new Refused("this connector takes no webhooks");
      return answer(ims.hint, "readWebhook", config, withBodyReaders(ims.delivery.lift(delivery)));
    },
  };
}

async function listDirectory(fill) {
  const batch = [];
  const flush = () => callHost("sink", (sink) => sink.deliver(batch.splice(0)));
  function push(person) {
    batch.push(signin.person.lower(person, "person"));
    if (batch.length === PEOPLE_PER_BATCH) flush();
  }
  const listed = await fill({ push });
  if (batch.length > 0) flush();
  return { complete: boolean.lower(listed?.complete, "listDirectory().complete"), extensions: [] };
}
