// Users for tests that share one server, and so each need their own.

import assert from "node:assert/strict";

export const PASSWORD = "correct horse battery staple";

/** A user with a confirmed address and `PASSWORD`. */
export async function createUser(mortise, username, fields) {
  const user = { username, email: `${username}@example.org`, email_verified: true, password: PASSWORD, ...fields };
  const { status, body } = await mortise.admin("POST", "/v1/admin/users", user);
  assert.equal(status, 201, JSON.stringify(body));
  return body;
}

export const allUsers = async (mortise) => (await mortise.admin("GET", "/v1/admin/users?limit=500")).body.items;

export async function identityAt(mortise, userId, instance) {
  const { body } = await mortise.admin("GET", `/v1/admin/users/${userId}/identities`);
  return body.items.find((identity) => identity.instance === instance);
}
