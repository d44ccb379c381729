// What the internal API of a Gropius backend answers to a read. tests/api has the stand-in that also writes.

const READS_USER = /^query (checkUserIsAdmin|getBasicGropiusUserData)\(\$id: ID!\) \{ node\(id: \$id\) /;
const USER_FIELDS = /\.\.\. on GropiusUser \{ ([\w ]+) \}/;

/**
 * A user has only the fields that the query selects.
 * @param {{users: Record<string, object>, legalInformation?: object[]}} graph
 * @param {{query?: string, variables?: {id?: string}}} request
 */
export function internalReply({ users, legalInformation = [] }, { query = "", variables }) {
  if (query.startsWith("query legalInformation ")) return { data: { legalInformation: { nodes: legalInformation } } };
  if (query.startsWith("query getImsUsersByTemplatedFieldValues(")) {
    return { data: { imss: { nodes: [{ id: "ims", users: { nodes: [{ id: "ims-user" }] } }] } } };
  }

  const selected = USER_FIELDS.exec(query)?.[1].split(" ");
  const id = variables?.id;
  if (!READS_USER.test(query) || !selected || !id) return { data: null, errors: [{ message: "Validation error" }] };
  if (!users[id]) return { data: { node: null } };

  const fields = Object.entries({ id, ...users[id] }).filter(([name]) => selected.includes(name));
  return { data: { node: { __typename: "GropiusUser", ...Object.fromEntries(fields) } } };
}
