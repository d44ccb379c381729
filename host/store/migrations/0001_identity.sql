-- One text for SQLite and PostgreSQL, so it uses only TEXT, BIGINT and BOOLEAN.
-- Times are milliseconds since 1970. A column named `sealed` holds ciphertext under the master key.

CREATE TABLE tenants (
    tenant     TEXT PRIMARY KEY,
    definition TEXT NOT NULL,
    host       TEXT UNIQUE,
    owner_key  TEXT UNIQUE,
    declared   BOOLEAN NOT NULL,
    last_event BIGINT NOT NULL,
    created_at BIGINT NOT NULL
);

-- The change log outlives a deleted tenant, since nodes must hear of the deletion.
CREATE TABLE changes (
    seq        BIGINT PRIMARY KEY,
    tenant     TEXT NOT NULL,
    change     TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE TABLE change_head (seq BIGINT NOT NULL);
INSERT INTO change_head (seq) VALUES (0);

-- Clients, instances, hooks and roles: few, read together, and holding secrets.
CREATE TABLE definitions (
    tenant     TEXT NOT NULL REFERENCES tenants ON DELETE CASCADE,
    kind       TEXT NOT NULL,
    id         TEXT NOT NULL,
    sealed     TEXT NOT NULL,
    declared   BOOLEAN NOT NULL,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL,
    PRIMARY KEY (tenant, kind, id)
);

CREATE TABLE signing_keys (
    tenant        TEXT NOT NULL REFERENCES tenants ON DELETE CASCADE,
    id            TEXT NOT NULL,
    algorithm     TEXT NOT NULL,
    sealed        TEXT NOT NULL,
    created_at    BIGINT NOT NULL,
    active_at     BIGINT NOT NULL,
    longest_token BIGINT NOT NULL,
    PRIMARY KEY (tenant, id)
);

-- Every `sub` ever given to a user or a client. No row is removed, so none is given twice.
CREATE TABLE subjects (
    tenant TEXT NOT NULL REFERENCES tenants ON DELETE CASCADE,
    id     TEXT NOT NULL,
    PRIMARY KEY (tenant, id)
);

CREATE TABLE users (
    tenant            TEXT NOT NULL REFERENCES tenants ON DELETE CASCADE,
    id                TEXT NOT NULL,
    username          TEXT,
    username_key      TEXT,
    email             TEXT,
    email_key         TEXT,
    email_verified    BOOLEAN NOT NULL,
    display_name      TEXT,
    display_name_key  TEXT,
    picture           TEXT,
    locale            TEXT,
    enabled           BOOLEAN NOT NULL,
    attributes        TEXT NOT NULL,
    terms_accepted_at BIGINT,
    created_at        BIGINT NOT NULL,
    updated_at        BIGINT NOT NULL,
    PRIMARY KEY (tenant, id),
    UNIQUE (tenant, username_key),
    UNIQUE (tenant, email_key)
);

-- A role that a hook gave lasts until the next sign-in.
CREATE TABLE user_roles (
    tenant  TEXT NOT NULL,
    user_id TEXT NOT NULL,
    role    TEXT NOT NULL,
    by_hook BOOLEAN NOT NULL,
    PRIMARY KEY (tenant, user_id, role, by_hook),
    FOREIGN KEY (tenant, user_id) REFERENCES users ON DELETE CASCADE
);
-- With every column, or SQLite would rather read all of the primary key.
CREATE INDEX user_roles_by_role ON user_roles (tenant, role, by_hook, user_id);

CREATE TABLE consents (
    tenant     TEXT NOT NULL,
    user_id    TEXT NOT NULL,
    client     TEXT NOT NULL,
    scopes     TEXT NOT NULL,
    granted_at BIGINT NOT NULL,
    PRIMARY KEY (tenant, user_id, client),
    FOREIGN KEY (tenant, user_id) REFERENCES users ON DELETE CASCADE
);

CREATE TABLE identities (
    tenant       TEXT NOT NULL,
    id           TEXT NOT NULL,
    user_id      TEXT NOT NULL,
    instance     TEXT NOT NULL,
    subject      TEXT NOT NULL,
    authority    TEXT NOT NULL,
    state        TEXT NOT NULL,
    confirms     BOOLEAN NOT NULL,
    profile      TEXT NOT NULL,
    created_at   BIGINT NOT NULL,
    last_used_at BIGINT,
    PRIMARY KEY (tenant, id),
    UNIQUE (tenant, instance, subject),
    FOREIGN KEY (tenant, user_id) REFERENCES users ON DELETE CASCADE
);
CREATE INDEX identities_by_user ON identities (tenant, user_id);
CREATE INDEX identities_by_authority ON identities (tenant, instance, authority);

-- A password hash has the empty id, which no plugin can name.
CREATE TABLE credentials (
    tenant      TEXT NOT NULL,
    identity_id TEXT NOT NULL,
    id          TEXT NOT NULL,
    label       TEXT NOT NULL,
    sealed      TEXT NOT NULL,
    version     BIGINT NOT NULL,
    created_at  BIGINT NOT NULL,
    PRIMARY KEY (tenant, identity_id, id),
    FOREIGN KEY (tenant, identity_id) REFERENCES identities ON DELETE CASCADE
);

-- `sealed` is NULL once the provider has declared the tokens dead.
CREATE TABLE vault (
    tenant      TEXT NOT NULL,
    identity_id TEXT NOT NULL,
    sealed      TEXT,
    refresh_at  BIGINT,
    updated_at  BIGINT NOT NULL,
    PRIMARY KEY (tenant, identity_id),
    FOREIGN KEY (tenant, identity_id) REFERENCES identities ON DELETE CASCADE
);
CREATE INDEX vault_by_refresh ON vault (refresh_at);

-- The networks from which an identity has signed in. A stranger's guesses do not lock these out.
CREATE TABLE known_networks (
    tenant      TEXT NOT NULL,
    identity_id TEXT NOT NULL,
    network     TEXT NOT NULL,
    expires_at  BIGINT NOT NULL,
    PRIMARY KEY (tenant, identity_id, network),
    FOREIGN KEY (tenant, identity_id) REFERENCES identities ON DELETE CASCADE
);
CREATE INDEX known_networks_by_expiry ON known_networks (tenant, expires_at);

CREATE TABLE lockouts (
    tenant       TEXT NOT NULL REFERENCES tenants ON DELETE CASCADE,
    account      TEXT NOT NULL,
    network      TEXT NOT NULL,
    failures     BIGINT NOT NULL,
    locked_until BIGINT NOT NULL,
    expires_at   BIGINT NOT NULL,
    PRIMARY KEY (tenant, account, network)
);
CREATE INDEX lockouts_by_expiry ON lockouts (tenant, expires_at);

CREATE TABLE sessions (
    tenant           TEXT NOT NULL,
    id               TEXT NOT NULL,
    user_id          TEXT NOT NULL,
    identity_id      TEXT NOT NULL,
    instance         TEXT NOT NULL,
    cookie_digest    TEXT,
    amr              TEXT NOT NULL,
    second_factor    BOOLEAN NOT NULL,
    authenticated_at BIGINT NOT NULL,
    revalidated      BOOLEAN NOT NULL,
    device           TEXT NOT NULL,
    created_at       BIGINT NOT NULL,
    last_used_at     BIGINT NOT NULL,
    idle_expires_at  BIGINT NOT NULL,
    expires_at       BIGINT NOT NULL,
    PRIMARY KEY (tenant, id),
    UNIQUE (tenant, cookie_digest),
    FOREIGN KEY (tenant, identity_id) REFERENCES identities ON DELETE CASCADE
);
CREATE INDEX sessions_by_user ON sessions (tenant, user_id);
CREATE INDEX sessions_by_identity ON sessions (tenant, identity_id);
CREATE INDEX sessions_by_expiry ON sessions (tenant, idle_expires_at);

-- The clients to tell when a session ends, which they may still rely on after their grants have expired.
CREATE TABLE session_clients (
    tenant     TEXT NOT NULL,
    session_id TEXT NOT NULL,
    client     TEXT NOT NULL,
    PRIMARY KEY (tenant, session_id, client),
    FOREIGN KEY (tenant, session_id) REFERENCES sessions ON DELETE CASCADE
);

CREATE TABLE grants (
    tenant             TEXT NOT NULL REFERENCES tenants ON DELETE CASCADE,
    id                 TEXT NOT NULL,
    session_id         TEXT,
    registration       TEXT,
    client             TEXT NOT NULL,
    scopes             TEXT NOT NULL,
    resources          TEXT NOT NULL,
    scopes_as_audience BOOLEAN NOT NULL,
    authenticated_at   BIGINT NOT NULL,
    code_digest        TEXT,
    code_terms         TEXT,
    code_spent         BOOLEAN NOT NULL,
    expires_at         BIGINT NOT NULL,
    PRIMARY KEY (tenant, id),
    UNIQUE (tenant, code_digest),
    FOREIGN KEY (tenant, session_id) REFERENCES sessions ON DELETE CASCADE,
    CHECK ((session_id IS NULL) <> (registration IS NULL))
);
CREATE INDEX grants_by_session ON grants (tenant, session_id);
CREATE INDEX grants_by_expiry ON grants (tenant, expires_at);

CREATE TABLE refresh_tokens (
    tenant     TEXT NOT NULL,
    digest     TEXT NOT NULL,
    grant_id   TEXT NOT NULL,
    spent_at   BIGINT,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (tenant, digest),
    FOREIGN KEY (tenant, grant_id) REFERENCES grants ON DELETE CASCADE
);
CREATE INDEX refresh_tokens_by_grant ON refresh_tokens (tenant, grant_id);
CREATE INDEX refresh_tokens_by_expiry ON refresh_tokens (tenant, expires_at);

-- Whatever waits for one token: an unfinished sign-in, a mailed link, a device code.
CREATE TABLE tickets (
    tenant     TEXT NOT NULL REFERENCES tenants ON DELETE CASCADE,
    kind       TEXT NOT NULL,
    digest     TEXT NOT NULL,
    alias      TEXT,
    user_id    TEXT,
    sealed     TEXT NOT NULL,
    version    BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (tenant, kind, digest),
    FOREIGN KEY (tenant, user_id) REFERENCES users ON DELETE CASCADE
);
CREATE INDEX tickets_by_alias ON tickets (tenant, kind, alias);
CREATE INDEX tickets_by_user ON tickets (tenant, user_id);
CREATE INDEX tickets_by_expiry ON tickets (tenant, expires_at);

CREATE TABLE counters (
    tenant     TEXT NOT NULL REFERENCES tenants ON DELETE CASCADE,
    name       TEXT NOT NULL,
    value      BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (tenant, name)
);
CREATE INDEX counters_by_expiry ON counters (tenant, expires_at);

CREATE TABLE leases (
    -- No foreign key: nodes take turns at creating the first tenant.
    tenant     TEXT NOT NULL,
    name       TEXT NOT NULL,
    holder     TEXT NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (tenant, name)
);

-- Mail and logout tokens on their way out.
CREATE TABLE outbox (
    tenant     TEXT NOT NULL REFERENCES tenants ON DELETE CASCADE,
    id         TEXT NOT NULL,
    user_id    TEXT,
    queue      TEXT NOT NULL,
    sealed     TEXT NOT NULL,
    attempts   BIGINT NOT NULL,
    due_at     BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (tenant, id),
    FOREIGN KEY (tenant, user_id) REFERENCES users ON DELETE CASCADE
);
CREATE INDEX outbox_by_due ON outbox (queue, due_at);
CREATE INDEX outbox_by_user ON outbox (tenant, user_id);

-- `user_id` has no foreign key: the entry that says that a user was deleted must outlive them.
CREATE TABLE events (
    tenant  TEXT NOT NULL REFERENCES tenants ON DELETE CASCADE,
    id      BIGINT NOT NULL,
    kind    TEXT NOT NULL,
    at      BIGINT NOT NULL,
    actor   TEXT,
    user_id TEXT,
    address TEXT,
    details TEXT NOT NULL,
    PRIMARY KEY (tenant, id)
);
CREATE INDEX events_by_user ON events (tenant, user_id, id);
CREATE INDEX events_by_actor ON events (tenant, actor);
CREATE INDEX events_by_time ON events (tenant, at);
