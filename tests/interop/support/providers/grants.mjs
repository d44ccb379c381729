// What the stand-ins' authorization servers have in common: codes, and tokens that rotate.

import { createHash, randomUUID } from "node:crypto";

import { html, redirect } from "../site.mjs";

export const CLIENT = 'client_id = "mortise", client_secret = "provider-secret"';

export class Grants {
  /** The account that is signed in at the provider. With none, the person turns back. */
  visitor;
  #codes = new Map();
  #byAccessToken = new Map();
  #byRefreshToken = new Map();

  authorize(request, more) {
    const { client_id, redirect_uri, state, code_challenge_method } = request;
    if (client_id !== "mortise" || code_challenge_method !== "S256") return html("Bad request", 400);
    if (!this.visitor) return redirect(redirect_uri, { error: "access_denied", state, ...more });
    const code = randomUUID();
    this.#codes.set(code, { ...request, account: this.visitor });
    return redirect(redirect_uri, { code, state, ...more });
  }

  isClient = ({ client_id, client_secret }) => client_id === "mortise" && client_secret === "provider-secret";

  /** Spends a code or a refresh token, and returns its grant if it was good. A refresh ends the old access token. */
  redeem({ grant_type, refresh_token, code, redirect_uri, code_verifier = "" }) {
    if (grant_type === "refresh_token") {
      const grant = this.#byRefreshToken.get(refresh_token);
      this.#byRefreshToken.delete(refresh_token);
      this.#byAccessToken.delete(grant?.access_token);
      return grant;
    }
    const [request, challenge] = [
      this.#codes.get(code),
      createHash("sha256").update(code_verifier).digest("base64url"),
    ];
    this.#codes.delete(code);
    if (request?.code_challenge !== challenge || request.redirect_uri !== redirect_uri) return undefined;
    return { account: request.account, scopes: request.scope.split(" ") };
  }

  issue({ account, scopes }) {
    const grant = { account, scopes, access_token: `access-${randomUUID()}`, refresh_token: `refresh-${randomUUID()}` };
    this.#byAccessToken.set(grant.access_token, grant);
    this.#byRefreshToken.set(grant.refresh_token, grant);
    return grant;
  }

  ofBearer = ({ authorization }) => this.#byAccessToken.get(authorization?.replace(/^Bearer /, ""));

  /** As when a person removes the app from their account. */
  revoke(account) {
    for (const tokens of [this.#byAccessToken, this.#byRefreshToken]) {
      for (const [token, grant] of tokens) if (grant.account === account) tokens.delete(token);
    }
  }
}
