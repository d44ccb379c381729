-- An organization's providers are definitions.
CREATE TABLE organization_domains (
    tenant       TEXT NOT NULL,
    organization TEXT NOT NULL,
    domain       TEXT NOT NULL,
    challenge    TEXT NOT NULL,
    created_at   BIGINT NOT NULL,
    proved_at    BIGINT,
    PRIMARY KEY (tenant, organization, domain),
    FOREIGN KEY (tenant, organization) REFERENCES organizations ON DELETE CASCADE
);
-- Any number of organizations may claim a domain, and one may have proved it.
CREATE UNIQUE INDEX organization_domains_proved ON organization_domains (tenant, domain) WHERE proved_at IS NOT NULL;
