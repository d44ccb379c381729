// An OAuth 2.0 client: the authorization code flow (RFC 6749 §4.1) with PKCE (RFC 7636), and refresh.

import { sha256 } from "@noble/hashes/sha2.js";

import { base64, base64Url, randomToken, toBytes } from "./bytes.js";
import { BadConfiguration, CredentialsDead, Refused, Unavailable } from "./errors.js";
import { fetch, success } from "./fetch.js";
import { cancelled, notAllowed, redirect } from "./replies.js";

/** The second is Apple's word for it. */
const CANCELLATIONS = ["access_denied", "user_cancelled_authorize"];
const CLIENT_REJECTIONS = ["invalid_client", "unauthorized_client", "incorrect_client_credentials"];

export class OAuthClient {
  #options;

  constructor(options) {
    this.#options = { scopes: [], issuers: [], auth: "body", encoding: "form", pkce: true, ...definedOnly(options) };
  }

  async signIn(step, finish) {
    if (step.isStart) return this.#authorize(step);
    const pending = step.state;
    if (!step.callback || !pending?.verifier) {
      return notAllowed("This sign-in has to begin with a visit to the provider.");
    }

    const code = this.#codeFrom(step.callback.params, pending);
    if (code === undefined) return cancelled("The sign-in was cancelled at the provider.");
    const fields = await this.#requestTokens(this.#codeParams(code, pending.redirectUri, pending.verifier));
    const tokens = mergeTokens({ scopes: this.#options.scopes }, fields);
    return finish({
      tokens,
      idToken: textOf(fields.id_token),
      nonce: pending.nonce,
      earliestAuthTime: pending.earliest,
    });
  }

  async refresh(tokens, params) {
    if (!tokens.refreshToken) throw new CredentialsDead("the provider gave no refresh token");
    const grant = { grant_type: "refresh_token", refresh_token: tokens.refreshToken };
    return mergeTokens(tokens, await this.#requestTokens({ ...params, ...grant }));
  }

  async testCredentials(callbackUrl) {
    const name = "Client credentials";
    try {
      await this.#requestTokens(this.#codeParams(randomToken(), callbackUrl, randomToken()));
      return { name, outcome: "failed", detail: "The token endpoint did not refuse a made-up code." };
    } catch (error) {
      if (error instanceof Refused) return { name, outcome: "passed", detail: "The provider accepts the client." };
      const detail = error instanceof BadConfiguration ? `${error.field} ${error.message}` : error.message;
      return { name, outcome: "failed", detail };
    }
  }

  #authorize(step) {
    const { clientId, authorizeUrl, scopes, pkce, params } = this.#options;
    const pending = {
      state: step.flowHandle,
      redirectUri: step.callbackUrl,
      verifier: randomToken(),
      nonce: randomToken(),
    };
    if (step.requiredMaxAge !== undefined) pending.earliest = Math.floor(Date.now() / 1000) - step.requiredMaxAge;

    // The author's parameters come first, so that none replaces one of the protocol's.
    const query = new URLSearchParams(definedOnly(params ?? {}));
    query.set("response_type", "code");
    query.set("client_id", clientId);
    query.set("redirect_uri", pending.redirectUri);
    query.set("state", pending.state);
    if (pkce) {
      query.set("code_challenge", base64Url(sha256(toBytes(pending.verifier))));
      query.set("code_challenge_method", "S256");
    }
    if (scopes.length > 0) query.set("scope", scopes.join(" "));
    if (scopes.includes("openid")) query.set("nonce", pending.nonce);
    return redirect(`${authorizeUrl}${authorizeUrl.includes("?") ? "&" : "?"}${query}`, { state: pending });
  }

  /** The callback's code, or undefined if the person cancelled. */
  #codeFrom(params, pending) {
    // RFC 6749 §10.12: `state` binds the callback to this sign-in.
    if (params.get("state") !== pending.state) {
      throw new Refused("The provider's answer belongs to another sign-in. Start again.");
    }

    // RFC 9207 §2.4: check the issuer first, because even an error may have come from another one.
    const { issuers, requiresIss } = this.#options;
    const iss = params.get("iss");
    if (iss === null && requiresIss) throw new Unavailable("the callback lacks the promised `iss`");
    if (iss !== null && issuers.length > 0 && !issuers.includes(iss)) {
      throw new Unavailable("the callback's `iss` names another issuer");
    }

    const error = params.get("error");
    if (CANCELLATIONS.includes(error)) return undefined;
    if (error !== null) throw new Unavailable(`the callback reports ${loggableCode(error)}`);
    if (!params.get("code")) throw new Unavailable("the callback has neither a code nor an error");
    return params.get("code");
  }

  #codeParams(code, redirectUri, verifier) {
    const params = { grant_type: "authorization_code", code, redirect_uri: redirectUri };
    return this.#options.pkce ? { ...params, code_verifier: verifier } : params;
  }

  async #requestTokens(grant) {
    const { clientId, clientSecret, tokenUrl, auth, encoding, tokenParams, tokenHeaders } = this.#options;
    const headers = { accept: "application/json", ...tokenHeaders };
    const params = { ...tokenParams, ...grant };
    if (clientSecret && auth === "basic") {
      // RFC 6749 §2.3.1: the id and the secret are each form-encoded first.
      headers.authorization = `Basic ${base64(toBytes(`${formEncode(clientId)}:${formEncode(clientSecret)}`))}`;
    } else {
      params.client_id = clientId;
      if (clientSecret) params.client_secret = clientSecret;
    }
    if (encoding === "json") headers["content-type"] = "application/json";
    const body = encoding === "json" ? JSON.stringify(params) : new URLSearchParams(params);

    const response = await fetch(tokenUrl, { method: "POST", headers, body });
    const fields = parseFields(await response.text());
    // GitHub reports errors with status 200. An error of an overloaded provider says nothing about the token.
    const isTransient = response.status >= 500 || response.status === 429;
    if ((fields.error ?? null) !== null && !isTransient) throw tokenError(fields, response.status, grant.grant_type);
    success(response);
    return fields;
  }
}

const definedOnly = (object) => Object.fromEntries(Object.entries(object).filter(([, value]) => value !== undefined));
const formEncode = (text) => new URLSearchParams({ "": text }).toString().slice(1);
const textOf = (value) => (typeof value === "string" && value !== "" ? value : undefined);

/** Text that does not look like a code may repeat a secret. */
const loggableCode = (code) => (/^[a-z_]{1,40}$/.test(textOf(code) ?? "") ? code : "an unknown error");

/** Reads a body as JSON or else as a form, which GitHub may send. */
function parseFields(text) {
  try {
    return JSON.parse(text) ?? {};
  } catch {
    return Object.fromEntries(new URLSearchParams(text.trim()));
  }
}

/** Translates an error response (RFC 6749 §5.2), with the codes that GitHub, Gitea and Atlassian use instead. */
function tokenError(fields, status, grantType) {
  const code = loggableCode(fields.error);
  const isRejected = (alias, description) =>
    ["invalid_grant", alias].includes(code) ||
    (code === "unauthorized_client" && fields.error_description === description);

  if (grantType === "refresh_token" && isRejected("bad_refresh_token", "refresh_token is invalid")) {
    return new CredentialsDead(`the provider rejected the refresh token with ${code}`);
  }
  if (grantType === "authorization_code" && isRejected("bad_verification_code", "client is not authorized")) {
    return new Refused("The provider did not accept this sign-in; it may have expired. Start again.");
  }
  if (code === "redirect_uri_mismatch") {
    return new BadConfiguration("client_id", "names a client that is registered with another callback URL");
  }
  if (status === 401 || CLIENT_REJECTIONS.includes(code)) {
    return new BadConfiguration("client_secret", `or client_id was rejected by the provider with ${code}`);
  }
  return new Unavailable(`the token endpoint reports ${code}`);
}

/** A response may leave out what has not changed (RFC 6749 §5.1 and §6). */
function mergeTokens(earlier, fields) {
  if (!/^[!-~]+$/.test(textOf(fields.access_token) ?? "")) {
    throw new Unavailable("the token reply has no usable access_token");
  }
  // RFC 6749 §7.1: a token of a type that the client does not know must not be used.
  if ((textOf(fields.token_type) ?? "bearer").toLowerCase() !== "bearer") {
    throw new Unavailable("the token reply's token_type is not Bearer");
  }
  return {
    ...earlier,
    accessToken: fields.access_token,
    scheme: "Bearer",
    refreshToken: textOf(fields.refresh_token) ?? earlier.refreshToken,
    expiresIn: /^\d+$/.test(String(fields.expires_in)) ? Math.min(Number(fields.expires_in), 2 ** 32 - 1) : undefined,
    // GitHub separates scopes with commas.
    scopes: textOf(fields.scope)?.split(/[ ,]/).filter(Boolean) ?? earlier.scopes,
  };
}
