-- The versions of plugins that the server keeps. They belong to no tenant.
CREATE TABLE plugin_versions (
    name       TEXT NOT NULL,
    sha256     TEXT NOT NULL,
    version    TEXT NOT NULL,
    signature  TEXT,
    bytes      BIGINT NOT NULL,
    -- Whether it was installed, rather than found in a plugin folder.
    installed  BOOLEAN NOT NULL,
    -- Whether a rollback asked for it.
    restored   BOOLEAN NOT NULL,
    -- Among the versions of one name, the order in which they were asked for, and in which they began to serve.
    asked      BIGINT NOT NULL,
    served     BIGINT NOT NULL,
    PRIMARY KEY (name, sha256)
);

-- Components in Base64. The chunks are written first, each in its own transaction, and their version last.
CREATE TABLE plugin_chunks (
    sha256     TEXT NOT NULL,
    number     BIGINT NOT NULL,
    content    TEXT NOT NULL,
    stored_at  BIGINT NOT NULL,
    PRIMARY KEY (sha256, number)
);
