CREATE TABLE scim_tokens (
    tenant       TEXT NOT NULL REFERENCES tenants ON DELETE CASCADE,
    id           TEXT NOT NULL,
    -- NULL once it is revoked.
    digest       TEXT,
    name         TEXT NOT NULL,
    organization TEXT,
    instance     TEXT,
    match_by     TEXT NOT NULL,
    created_at   BIGINT NOT NULL,
    issued_at    BIGINT NOT NULL,
    last_used_at BIGINT,
    PRIMARY KEY (tenant, id),
    FOREIGN KEY (tenant, organization) REFERENCES organizations ON DELETE CASCADE
);
CREATE UNIQUE INDEX scim_tokens_by_digest ON scim_tokens (tenant, digest);
CREATE INDEX scim_tokens_by_organization ON scim_tokens (tenant, organization, id);
CREATE INDEX scim_tokens_by_instance ON scim_tokens (tenant, instance);

-- The users and groups that each token holds. `path` is the kind and the id, as in `User/17`.
CREATE TABLE scim_resources (
    tenant     TEXT NOT NULL,
    path       TEXT NOT NULL,
    token      TEXT NOT NULL,
    kind       TEXT NOT NULL,
    id         TEXT NOT NULL,
    -- The id again if it is a user's, so that the row goes with them.
    user_id    TEXT,
    name_key   TEXT NOT NULL,
    document   TEXT NOT NULL,
    handed     BOOLEAN NOT NULL,
    -- Whether the user is disabled because the token said so.
    suspended  BOOLEAN NOT NULL,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL,
    PRIMARY KEY (tenant, path),
    FOREIGN KEY (tenant, token) REFERENCES scim_tokens ON DELETE CASCADE,
    FOREIGN KEY (tenant, user_id) REFERENCES users ON DELETE CASCADE
);
CREATE UNIQUE INDEX scim_resources_by_name ON scim_resources (tenant, token, kind, name_key);
CREATE INDEX scim_resources_by_token ON scim_resources (tenant, token, kind, id);
CREATE INDEX scim_resources_by_user ON scim_resources (tenant, user_id);

-- `term` is the token, the kind and the key.
CREATE TABLE scim_keys (
    tenant TEXT NOT NULL,
    path   TEXT NOT NULL,
    term   TEXT NOT NULL,
    PRIMARY KEY (tenant, path, term),
    FOREIGN KEY (tenant, path) REFERENCES scim_resources ON DELETE CASCADE
);
CREATE INDEX scim_keys_by_term ON scim_keys (tenant, term, path);

-- The members that a token has sent. An organization's groups have no others, and give nothing in the tenant.
CREATE TABLE scim_members (
    tenant     TEXT NOT NULL,
    group_path TEXT NOT NULL,
    user_id    TEXT NOT NULL,
    PRIMARY KEY (tenant, group_path, user_id),
    FOREIGN KEY (tenant, group_path) REFERENCES scim_resources ON DELETE CASCADE,
    FOREIGN KEY (tenant, user_id) REFERENCES users ON DELETE CASCADE
);
CREATE INDEX scim_members_by_user ON scim_members (tenant, user_id, group_path);
