-- How far each listener has come in the audit log. The listeners themselves are definitions.
CREATE TABLE listener_cursors (
    tenant        TEXT NOT NULL REFERENCES tenants ON DELETE CASCADE,
    listener      TEXT NOT NULL,
    version       BIGINT NOT NULL,
    done_until    BIGINT NOT NULL,
    -- The next five describe the failure of the entry after `done_until`, and count only while there are attempts.
    attempts      BIGINT NOT NULL,
    cause         TEXT,
    failing_since BIGINT,
    failed_at     BIGINT,
    retry_at      BIGINT,
    lost          BIGINT NOT NULL,
    lost_at       BIGINT,
    PRIMARY KEY (tenant, listener)
);
