// Building the answers of strategies and hooks.

export const authenticated = (subject, details) => ({ outcome: { authenticated: { ...details, subject } } });
export const challenge = (form, state) => ({ outcome: { challenge: form }, state });
export const redirect = (url, { post, state } = {}) => ({ outcome: { redirect: { url: String(url), post } }, state });
export const beginSignIn = () => redirect("");

const denied = (reason, message) => ({ outcome: { denied: { reason, message } } });

export const wrongCredentials = (message, wrongGuess) => ({ ...denied("wrong-credentials", message), wrongGuess });
export const cancelled = (message) => denied("cancelled", message);
export const notAllowed = (message) => denied("not-allowed", message);

/** A server that does not know the extension counts a wrong guess. */
export const passwordExpired = (subject, reply) => ({ ...reply, passwordExpired: subject, wrongGuess: subject });

export const allow = (effects = {}) => ({ allow: effects });
export const deny = (message) => ({ deny: message });
export const usernameTaken = () => deny("That username is taken.");

const input = (kind) => (name, label, options) => ({ name, kind, label, ...options });
const display = (kind) => (name, label, value) => ({ name, kind, label, value, required: false });
const webauthn = (kind) => (name, label, options) => ({ name, kind, label, value: JSON.stringify(options) });

export const field = {
  text: input("text"),
  username: input("username"),
  email: input("email"),
  phone: input("tel"),
  password: input("password"),
  newPassword: input("new-password"),
  secret: input("secret"),
  oneTimeCode: input("one-time-code"),
  checkbox: input("checkbox"),
  select: input("select"),
  hidden: (name, value) => display("hidden")(name, "", value),
  note: display("note"),
  link: display("link"),
  qr: display("qr"),
  codeList: (name, label, lines) => display("code-list")(name, label, lines.join("\n")),
  webauthnCreate: webauthn("webauthn-create"),
  webauthnGet: webauthn("webauthn-get"),
};
