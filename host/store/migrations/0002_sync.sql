-- Issues and their sync. A column named `data` holds the whole record as JSON; those beside it are for finding it.

-- The last id given to an issue, a comment or a timeline entry. Whoever changes issues locks this row first.
CREATE TABLE issue_heads (
    tenant      TEXT PRIMARY KEY REFERENCES tenants ON DELETE CASCADE,
    last_serial BIGINT NOT NULL
);

CREATE TABLE trackables (
    tenant TEXT NOT NULL REFERENCES tenants ON DELETE CASCADE,
    id     TEXT NOT NULL,
    data   TEXT NOT NULL,
    PRIMARY KEY (tenant, id)
);

CREATE TABLE issues (
    tenant    TEXT NOT NULL,
    id        BIGINT NOT NULL,
    trackable TEXT NOT NULL,
    visible   BOOLEAN NOT NULL,
    state     TEXT NOT NULL,
    data      TEXT NOT NULL,
    PRIMARY KEY (tenant, id),
    FOREIGN KEY (tenant, trackable) REFERENCES trackables ON DELETE CASCADE
);
CREATE INDEX issues_by_trackable ON issues (tenant, trackable, id);

CREATE TABLE comments (
    tenant   TEXT NOT NULL,
    issue_id BIGINT NOT NULL,
    id       BIGINT NOT NULL,
    visible  BOOLEAN NOT NULL,
    data     TEXT NOT NULL,
    PRIMARY KEY (tenant, issue_id, id),
    FOREIGN KEY (tenant, issue_id) REFERENCES issues ON DELETE CASCADE
);

-- Read by issue it is a timeline, and by trackable the change feed.
CREATE TABLE timeline (
    tenant    TEXT NOT NULL,
    issue_id  BIGINT NOT NULL,
    id        BIGINT NOT NULL,
    trackable TEXT NOT NULL,
    actor     TEXT,
    data      TEXT NOT NULL,
    PRIMARY KEY (tenant, issue_id, id),
    FOREIGN KEY (tenant, issue_id) REFERENCES issues ON DELETE CASCADE
);
CREATE INDEX timeline_by_trackable ON timeline (tenant, trackable, id);
CREATE INDEX timeline_by_actor ON timeline (tenant, actor, id);

CREATE TABLE api_tokens (
    tenant TEXT NOT NULL REFERENCES tenants ON DELETE CASCADE,
    id     TEXT NOT NULL,
    digest TEXT NOT NULL,
    name   TEXT NOT NULL,
    data   TEXT NOT NULL,
    PRIMARY KEY (tenant, id),
    UNIQUE (tenant, digest)
);

CREATE TABLE ims_users (
    tenant       TEXT NOT NULL REFERENCES tenants ON DELETE CASCADE,
    id           TEXT NOT NULL,
    ims          TEXT NOT NULL,
    remote_id    TEXT NOT NULL,
    username     TEXT,
    display_name TEXT,
    PRIMARY KEY (tenant, id)
);

-- One person may have several identities for one tracker, such as a sign-in and a pasted token.
CREATE TABLE ims_identities (
    tenant      TEXT NOT NULL,
    ims_user    TEXT NOT NULL,
    identity_id TEXT NOT NULL,
    ims         TEXT NOT NULL,
    PRIMARY KEY (tenant, ims_user, identity_id),
    FOREIGN KEY (tenant, ims_user) REFERENCES ims_users ON DELETE CASCADE,
    FOREIGN KEY (tenant, identity_id) REFERENCES identities ON DELETE CASCADE
);
CREATE INDEX ims_identities_by_identity ON ims_identities (tenant, identity_id, ims, ims_user);

-- What changes as an IMS project runs; its definition is in `definitions`. `fence` rises with each lease.
CREATE TABLE sync_projects (
    tenant       TEXT NOT NULL REFERENCES tenants ON DELETE CASCADE,
    project      TEXT NOT NULL,
    ims          TEXT NOT NULL,
    trackable    TEXT NOT NULL,
    fence        BIGINT NOT NULL,
    leased_until BIGINT NOT NULL,
    paused_until BIGINT NOT NULL,
    due_at       BIGINT NOT NULL,
    woken        BOOLEAN NOT NULL,
    approved     BIGINT NOT NULL,
    progress     TEXT NOT NULL,
    held_plan    TEXT NOT NULL,
    offers       TEXT NOT NULL,
    PRIMARY KEY (tenant, project)
);

CREATE TABLE sync_runs (
    tenant  TEXT NOT NULL,
    project TEXT NOT NULL,
    fence   BIGINT NOT NULL,
    data    TEXT NOT NULL,
    PRIMARY KEY (tenant, project, fence),
    FOREIGN KEY (tenant, project) REFERENCES sync_projects ON DELETE CASCADE
);

CREATE TABLE issue_links (
    tenant     TEXT NOT NULL,
    project    TEXT NOT NULL,
    remote_id  TEXT NOT NULL,
    remote_key TEXT NOT NULL,
    issue_id   BIGINT,
    gone       BOOLEAN NOT NULL,
    attention  TEXT NOT NULL,
    generation BIGINT NOT NULL,
    data       TEXT NOT NULL,
    PRIMARY KEY (tenant, project, remote_id),
    FOREIGN KEY (tenant, project) REFERENCES sync_projects ON DELETE CASCADE,
    FOREIGN KEY (tenant, issue_id) REFERENCES issues ON DELETE CASCADE
);
CREATE UNIQUE INDEX issue_links_by_issue ON issue_links (tenant, issue_id, project);
CREATE INDEX issue_links_by_key ON issue_links (tenant, project, remote_key);
-- `attention` is empty, `moved` or `set_aside`.
CREATE INDEX issue_links_by_attention ON issue_links (tenant, project, attention, remote_id);

CREATE TABLE comment_links (
    tenant     TEXT NOT NULL,
    issue_id   BIGINT NOT NULL,
    project    TEXT NOT NULL,
    remote_id  TEXT NOT NULL,
    gone       BOOLEAN NOT NULL,
    generation BIGINT NOT NULL,
    data       TEXT NOT NULL,
    PRIMARY KEY (tenant, issue_id, project, remote_id),
    FOREIGN KEY (tenant, project) REFERENCES sync_projects ON DELETE CASCADE,
    FOREIGN KEY (tenant, issue_id) REFERENCES issues ON DELETE CASCADE
);

-- The local name of each label and option, by the tracker's id.
CREATE TABLE sync_choices (
    tenant    TEXT NOT NULL,
    project   TEXT NOT NULL,
    field     TEXT NOT NULL,
    remote_id TEXT NOT NULL,
    name      TEXT NOT NULL,
    PRIMARY KEY (tenant, project, field, remote_id),
    FOREIGN KEY (tenant, project) REFERENCES sync_projects ON DELETE CASCADE
);

-- What is still to be fetched. `version` rises if it is asked for again meanwhile.
CREATE TABLE sync_hints (
    tenant  TEXT NOT NULL,
    project TEXT NOT NULL,
    kind    TEXT NOT NULL,
    remote  TEXT NOT NULL,
    version BIGINT NOT NULL,
    PRIMARY KEY (tenant, project, kind, remote),
    FOREIGN KEY (tenant, project) REFERENCES sync_projects ON DELETE CASCADE
);

-- The issues that may have something to send. One with a `problem` waits until it changes.
CREATE TABLE sync_queue (
    tenant   TEXT NOT NULL,
    project  TEXT NOT NULL,
    issue_id BIGINT NOT NULL,
    version  BIGINT NOT NULL,
    problem  TEXT,
    PRIMARY KEY (tenant, project, issue_id),
    FOREIGN KEY (tenant, project) REFERENCES sync_projects ON DELETE CASCADE,
    FOREIGN KEY (tenant, issue_id) REFERENCES issues ON DELETE CASCADE
);
CREATE INDEX sync_queue_by_issue ON sync_queue (tenant, issue_id);

CREATE TABLE sync_intents (
    tenant   TEXT NOT NULL,
    project  TEXT NOT NULL,
    marker   TEXT NOT NULL,
    issue_id BIGINT NOT NULL,
    state    TEXT NOT NULL,
    data     TEXT NOT NULL,
    PRIMARY KEY (tenant, project, marker),
    FOREIGN KEY (tenant, project) REFERENCES sync_projects ON DELETE CASCADE,
    FOREIGN KEY (tenant, issue_id) REFERENCES issues ON DELETE CASCADE
);
CREATE INDEX sync_intents_by_issue ON sync_intents (tenant, issue_id, project);
