// Users and groups, for the capability `users`. It checks `users:read` and `users:write`, but not the other rules.

import { NotFound, Refused } from "../errors.js";

const page = (items) => ({ items, next_cursor: null });

function found(value, what) {
  if (!value) throw new NotFound(`there is no such ${what}`);
  return value;
}

export class Directory {
  users = [];
  groups = [];
  signedOut = [];
  #links = [];
  #permissions = [];

  grant(...permissions) {
    this.#permissions.push(...permissions);
  }

  addUser(values) {
    const lists = { roles: [], effective_roles: [], groups: [] };
    const user = { id: crypto.randomUUID(), enabled: true, email_verified: false, attributes: {}, ...lists, ...values };
    this.users.push(user);
    return user;
  }

  addGroup(name, fields = {}) {
    const group = { id: crypto.randomUUID(), name, roles: [], ...fields };
    this.groups.push(group);
    return group;
  }

  addLink(user, instance, subject) {
    this.#links.push({ user, link: { instance, subject, authority: "", usable: true, sync: true, profile: {} } });
  }

  perform(operation, values) {
    const permission = /^(get|find|list)-/.test(operation) ? "users:read" : "users:write";
    if (!this.#permissions.includes(permission)) throw new Refused(`the plugin has not been granted \`${permission}\``);

    const userBy = (matches) => found(this.users.find(matches), "user");
    const user = (id = values.user) => userBy((one) => one.id === id);
    const group = () =>
      found(
        this.groups.find(({ id }) => id === values.group),
        "group",
      );
    const isLink = ({ link }) => link.instance === values.instance && link.subject === values.subject;
    const otherGroups = () => user().groups.filter((name) => name !== group().name);
    const operations = {
      "get-user": () => user(),
      "find-user": () => userBy(({ username, email }) => [username, email].includes(values.login.toLowerCase())),
      "find-linked-user": () => user(found(this.#links.find(isLink), "link").user),
      "list-users": () => page(this.users),
      "list-links": () => this.#links.filter((one) => one.user === user().id).map(({ link }) => link),
      "get-group": group,
      "list-groups": () => page(this.groups),
      "list-members": () => page(this.users.filter(({ groups }) => groups.includes(group().name))),
      "create-user": () => this.addUser(values).id,
      "change-user": () => void Object.assign(user(), values.patch),
      "end-sessions": () => void this.signedOut.push(user().id),
      "create-group": () => this.addGroup(values.name, values),
      "change-group": () => void Object.assign(group(), values.patch),
      "delete-group": () => void this.groups.splice(this.groups.indexOf(group()), 1),
      "add-member": () => void (user().groups = [...otherGroups(), group().name]),
      "remove-member": () => void (user().groups = otherGroups()),
    };
    return operations[operation]();
  }
}
