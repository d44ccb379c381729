-- Entries of the two logs that are committed but have no number yet. Only PostgreSQL has any, each for a moment, so
-- neither table needs a key or an index. `written_at` is the database's time in microseconds, and gives their order.
CREATE TABLE pending_changes (
    tenant     TEXT NOT NULL,
    written_at BIGINT NOT NULL,
    change     TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);

CREATE TABLE pending_events (
    tenant     TEXT NOT NULL REFERENCES tenants ON DELETE CASCADE,
    written_at BIGINT NOT NULL,
    kind       TEXT NOT NULL,
    at         BIGINT NOT NULL,
    actor      TEXT,
    user_id    TEXT,
    address    TEXT,
    details    TEXT NOT NULL
);
