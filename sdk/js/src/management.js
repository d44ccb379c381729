// Users, groups and sessions. Arguments and results are objects of the management API.

import { NotFound } from "./errors.js";
import { callHost } from "./host.js";

function perform(operation, values) {
  return JSON.parse(callHost("users", (host) => host.perform(operation, JSON.stringify(values))));
}

function find(operation, values) {
  try {
    return perform(operation, values);
  } catch (error) {
    if (error instanceof NotFound) return undefined;
    throw error;
  }
}

export const users = {
  get: (user) => find("get-user", { user }),
  find: (login) => find("find-user", { login }),
  findByLink: (instance, subject) => find("find-linked-user", { instance, subject }),
  list: (query = {}) => perform("list-users", query),
  links: (user) => perform("list-links", { user }),
  create: (fields) => perform("create-user", fields),
  change: (user, patch) => void perform("change-user", { user, patch }),
};

export const groups = {
  get: (group) => find("get-group", { group }),
  find(name) {
    for (let cursor = ""; typeof cursor === "string";) {
      const page = groups.list({ q: name, cursor, limit: 500 });
      const group = page.items.find((candidate) => candidate.name === name);
      if (group) return group;
      cursor = page.next_cursor;
    }
    return undefined;
  },
  list: (query = {}) => perform("list-groups", query),
  members: (group, cursor) => perform("list-members", { group, cursor }),
  create: (name, fields) => perform("create-group", { ...fields, name }),
  change: (group, patch) => void perform("change-group", { group, patch }),
  delete: (group) => void perform("delete-group", { group }),
  addMember: (group, user, terms) => void perform("add-member", { ...terms, group, user }),
  removeMember: (group, user) => void perform("remove-member", { group, user }),
};

export const sessions = { endAll: (user) => void perform("end-sessions", { user }) };
