-- The customers inside a tenant. They are rows and not definitions, since a tenant may have many thousands.
CREATE TABLE organizations (
    tenant TEXT NOT NULL REFERENCES tenants ON DELETE CASCADE,
    id     TEXT NOT NULL,
    name   TEXT NOT NULL,
    -- The id and the name in lower case. The databases differ in which letters they can fold.
    search TEXT NOT NULL,
    PRIMARY KEY (tenant, id)
);

CREATE TABLE organization_members (
    tenant       TEXT NOT NULL,
    organization TEXT NOT NULL,
    user_id      TEXT NOT NULL,
    roles        TEXT NOT NULL,
    is_admin     BOOLEAN NOT NULL,
    source       TEXT NOT NULL,
    joined_at    BIGINT NOT NULL,
    PRIMARY KEY (tenant, organization, user_id),
    FOREIGN KEY (tenant, organization) REFERENCES organizations ON DELETE CASCADE,
    FOREIGN KEY (tenant, user_id) REFERENCES users ON DELETE CASCADE
);
CREATE INDEX organization_members_by_user ON organization_members (tenant, user_id);

CREATE TABLE organization_invitations (
    tenant       TEXT NOT NULL,
    organization TEXT NOT NULL,
    id           TEXT NOT NULL,
    digest       TEXT NOT NULL,
    email        TEXT NOT NULL,
    email_key    TEXT NOT NULL,
    roles        TEXT NOT NULL,
    -- The organization's own admin who sent it. It is withdrawn when they stop being one.
    invited_by   TEXT,
    created_at   BIGINT NOT NULL,
    expires_at   BIGINT NOT NULL,
    PRIMARY KEY (tenant, organization, id),
    FOREIGN KEY (tenant, organization) REFERENCES organizations ON DELETE CASCADE
);
CREATE UNIQUE INDEX organization_invitations_by_digest ON organization_invitations (tenant, digest);
CREATE UNIQUE INDEX organization_invitations_by_email ON organization_invitations (tenant, email_key, organization);
CREATE INDEX organization_invitations_by_expiry ON organization_invitations (tenant, expires_at);

ALTER TABLE grants ADD COLUMN organization TEXT;
CREATE INDEX grants_by_organization ON grants (tenant, organization) WHERE organization IS NOT NULL;
