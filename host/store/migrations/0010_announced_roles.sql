-- The roles that events have last said a user has. There are rows only while a listener wants those events.
CREATE TABLE announced_roles (
    tenant     TEXT NOT NULL,
    user_id    TEXT NOT NULL,
    roles      TEXT NOT NULL,
    recheck_at BIGINT,
    PRIMARY KEY (tenant, user_id),
    FOREIGN KEY (tenant, user_id) REFERENCES users ON DELETE CASCADE
);
CREATE INDEX announced_roles_by_recheck ON announced_roles (tenant, recheck_at) WHERE recheck_at IS NOT NULL;

-- A pass over all users that is under way, because a definition has changed.
CREATE TABLE role_sweeps (
    tenant     TEXT NOT NULL REFERENCES tenants ON DELETE CASCADE,
    after_user TEXT NOT NULL,
    -- Set if one plugin has made all the changes that the pass is for.
    actor      TEXT,
    chain      BIGINT NOT NULL DEFAULT 0,
    PRIMARY KEY (tenant)
);
