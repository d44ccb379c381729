// One person's way through a strategy.

import { randomToken } from "../bytes.js";

const ORIGIN = "https://id.example.org";

export class Flow {
  static CALLBACK_URL = `${ORIGIN}/callback`;

  #step;
  #request;
  #state;

  constructor(step, request) {
    this.#step = step;
    this.#request = {
      origin: ORIGIN,
      callbackUrl: Flow.CALLBACK_URL,
      locale: "en",
      flowHandle: randomToken(),
      ...request,
    };
  }

  start = () => this.#take({ start: true });
  submit = (fields) => this.#take({ form: { fields } });
  press = (action, fields) => this.#take({ form: { fields, action } });
  callback = (query) => this.#take({ callback: { method: "GET", query } });
  postUnsolicited = (body) => this.#take({ callback: { method: "POST", query: "", body } }, { unsolicited: true });
  oauthCallback = (params) =>
    this.callback(String(new URLSearchParams({ state: this.#request.flowHandle, ...params })));

  async #take(input, facts = {}) {
    const { outcome, state, ...marks } = await this.#step({ ...this.#request, ...facts, state: this.#state, input });
    const { challenge: form, ...others } = outcome;
    this.#state = form || others.redirect ? state : undefined;
    return { ...marks, ...others, ...(form && { form }) };
  }
}
