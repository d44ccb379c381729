import type { Awaitable } from "./common.js";
import type { Check, ProviderTokens, Reply, Step } from "./signin.js";

export interface OAuthOptions {
  clientId: string;
  /** Absent for a public client. */
  clientSecret?: string;
  authorizeUrl: string;
  tokenUrl: string;
  /** With `openid` among them, the request carries a nonce. */
  scopes?: string[];
  /** Further parameters of the authorization request, such as `{ login_hint: step.loginHint }`. */
  params?: Record<string, string | undefined>;
  /** The values that a callback's `iss` may have (RFC 9207). */
  issuers?: string[];
  requiresIss?: boolean;
  /** How the secret is sent. By default `body`. */
  auth?: "basic" | "body";
  /** The format of a token request. By default `form`. */
  encoding?: "form" | "json";
  /** Turn it off only for a provider that refuses its parameters. */
  pkce?: boolean;
  tokenParams?: Record<string, string>;
  tokenHeaders?: Record<string, string>;
}

export interface Grant {
  tokens: ProviderTokens;
  /** Not yet verified. */
  idToken?: string;
  /** What the ID token must repeat. */
  nonce: string;
  /** The earliest `auth_time` that satisfies the app, in seconds since 1970. */
  earliestAuthTime?: number;
}

/** The authorization code flow with PKCE, and refresh. It needs the capability `http`. */
export class OAuthClient {
  constructor(options: OAuthOptions);
  /** Sends the person to the provider, and at their return leaves it to `finish` to find out who they are. */
  signIn(step: Step, finish: (grant: Grant) => Awaitable<Reply>): Promise<Reply>;
  /** Throws `CredentialsDead` only if the provider rejects the refresh token itself, or there is none. */
  refresh(tokens: ProviderTokens, params?: Record<string, string>): Promise<ProviderTokens>;
  /** Offers a made-up code, to learn whether the provider accepts the client. */
  testCredentials(callbackUrl: string): Promise<Check>;
}
