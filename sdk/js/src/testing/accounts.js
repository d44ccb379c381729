// An instance's identities, for the capabilities `accounts` and `passwords`.

import { list, optional } from "../wire/codec.js";
import { credential, profile } from "../wire/signin.js";

const MIN_PASSWORD_LENGTH = 8;

export class Accounts {
  #bySubject = new Map();

  set(subject, { profile = {}, password } = {}) {
    this.#bySubject.set(subject, { profile, password, credentials: new Map() });
  }

  profileOf(subject) {
    return this.#bySubject.get(subject)?.profile;
  }

  credentials(subject) {
    return [...(this.#bySubject.get(subject)?.credentials.values() ?? [])];
  }

  /** As the server does, it stores nothing if a credential's version has moved since it was read. */
  store({ subject, profile, credentialChanges }) {
    if (!this.#bySubject.has(subject)) this.set(subject, { profile });
    const account = this.#bySubject.get(subject);
    for (const { put, remove } of credentialChanges) {
      const changed = put ?? remove;
      if (changed && changed.version !== (account.credentials.get(changed.id)?.version ?? 0)) {
        throw new Error(`the credential \`${changed.id}\` has changed since it was read`);
      }
    }
    for (const { put, remove, setPassword } of credentialChanges) {
      if (put) account.credentials.set(put.id, { ...put, version: put.version + 1 });
      if (remove) account.credentials.delete(remove.id);
      if (setPassword !== undefined) account.password = setPassword;
    }
  }

  capabilities() {
    const hasLogin = ({ username, email }, login) => [username, email].some((name) => name?.toLowerCase() === login);
    return {
      accounts: {
        resolve: (login) =>
          [...this.#bySubject].find(([, account]) => hasLogin(account.profile, login.toLowerCase()))?.[0],
        getProfile: (subject) => optional(profile).lower(this.profileOf(subject), "profile"),
        credentials: (subject) => list(credential).lower(this.credentials(subject), "credentials"),
      },
      passwords: {
        verify: (subject, password) => this.#bySubject.get(subject)?.password === password,
        checkPolicy: (password) =>
          password.length < MIN_PASSWORD_LENGTH ? [`Use at least ${MIN_PASSWORD_LENGTH} characters.`] : [],
      },
    };
  }
}
