//! The versions of plugins, and their components. They belong to the server, not to a tenant.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use mortise_model::{Sealed, TenantId, Timestamp};

use crate::sql::{Row, args};
use crate::{Result, Store, Tx};

/// Small enough that no sign-in waits long behind the writing of one.
const CHUNK_BYTES: usize = 256 << 10;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct StoredVersion {
    pub name: String,
    pub sha256: String,
    pub version: String,
    pub signature: Option<String>,
    pub bytes: i64,
    /// Whether it was installed, rather than found in a plugin folder.
    pub installed: bool,
    /// Whether a rollback asked for it.
    pub restored: bool,
    /// Highest for the version of its name that was asked for last.
    pub asked: i64,
    /// Highest for the version of its name that began to serve last. Zero if it never has.
    pub served: i64,
}

fn version(row: &Row) -> Result<StoredVersion> {
    Ok(StoredVersion {
        name: row.get("name")?,
        sha256: row.get("sha256")?,
        version: row.get("version")?,
        signature: row.get("signature")?,
        bytes: row.get("bytes")?,
        installed: row.get("installed")?,
        restored: row.get("restored")?,
        asked: row.get("asked")?,
        served: row.get("served")?,
    })
}

impl Store {
    /// Ordered by name, and then from the one that was asked for last.
    pub async fn plugin_versions(&self) -> Result<Vec<StoredVersion>> {
        let sql = "SELECT name, sha256, version, signature, bytes, installed, restored, asked, served
                   FROM plugin_versions ORDER BY name, asked DESC, sha256";
        self.pool().fetch(sql, &[]).await?.iter().map(version).collect()
    }

    /// The id and the content of every tenant's definitions of one kind.
    pub async fn definitions_of_all_tenants(&self, kind: &str) -> Result<Vec<(TenantId, String, Sealed)>> {
        let sql = "SELECT d.tenant AS tenant, d.id AS id, d.sealed AS sealed
                   FROM tenants t JOIN definitions d ON d.tenant = t.tenant
                   WHERE d.kind = $1 AND NOT t.deleted ORDER BY d.tenant, d.id";
        let rows = self.pool().fetch(sql, &args![kind]).await?;
        rows.iter().map(|row| Ok((row.get("tenant")?, row.get("id")?, row.get("sealed")?))).collect()
    }

    /// Stores a component, each chunk in a transaction of its own. It counts only once a version names it.
    pub async fn put_component(&self, sha256: &str, wasm: &[u8]) -> Result<()> {
        let sql = "INSERT INTO plugin_chunks (sha256, number, content, stored_at) VALUES ($1, $2, $3, $4)
                   ON CONFLICT (sha256, number) DO UPDATE SET content = $3, stored_at = $4";
        for (index, chunk) in wasm.chunks(CHUNK_BYTES).enumerate() {
            let number = index as i64;
            let content = STANDARD.encode(chunk);
            let now = self.clock.now();
            let mut tx = self.begin().await?;
            tx.execute(sql, &args![sha256, number, content, now]).await?;
            tx.commit().await?;
        }
        Ok(())
    }

    /// Reads a component up to its first missing or damaged chunk. The caller checks its hash.
    pub async fn component(&self, sha256: &str) -> Result<Vec<u8>> {
        let sql = "SELECT content FROM plugin_chunks WHERE sha256 = $1 AND number = $2";
        let mut wasm = Vec::new();
        let mut number: i64 = 0;
        loop {
            let rows = self.pool().fetch(sql, &args![sha256, number]).await?;
            let Some(row) = rows.first() else { return Ok(wasm) };
            let Ok(chunk) = STANDARD.decode(row.get::<String>("content")?) else { return Ok(wasm) };
            wasm.extend_from_slice(&chunk);
            number += 1;
        }
    }

    /// Deletes the chunks that no version names. Those stored after `before` may still get theirs.
    pub async fn purge_components(&self, before: Timestamp) -> Result<()> {
        let sql = "DELETE FROM plugin_chunks WHERE (sha256, number) IN (
                       SELECT sha256, number FROM plugin_chunks
                       WHERE sha256 NOT IN (SELECT sha256 FROM plugin_versions) AND stored_at < $1 LIMIT 8)
                   AND stored_at < $1";
        loop {
            let mut tx = self.begin().await?;
            let deleted = tx.execute(sql, &args![before]).await?;
            tx.commit().await?;
            if deleted == 0 {
                return Ok(());
            }
        }
    }
}

impl Tx {
    /// Makes a version the one of its name that was asked for last. Its `asked` and `served` are not read.
    pub async fn ask_for_plugin_version(&mut self, new: &StoredVersion) -> Result<()> {
        let sql = "INSERT INTO plugin_versions
                       (name, sha256, version, signature, bytes, installed, restored, asked, served)
                   VALUES ($1, $2, $3, $4, $5, $6, $7,
                           (SELECT coalesce(max(asked), 0) + 1 FROM plugin_versions WHERE name = $1), 0)
                   ON CONFLICT (name, sha256) DO UPDATE
                   SET signature = $4, installed = $6, restored = $7, asked = excluded.asked";
        let values = args![new.name, new.sha256, new.version, new.signature, new.bytes, new.installed, new.restored];
        self.connection.execute(sql, &values).await.map(drop)
    }

    /// Replaces a version's signature, and leaves its place among the others.
    pub async fn set_plugin_version_signature(&mut self, new: &StoredVersion) -> Result<()> {
        let sql = "UPDATE plugin_versions SET signature = $3 WHERE name = $1 AND sha256 = $2";
        self.connection.execute(sql, &args![new.name, new.sha256, new.signature]).await.map(drop)
    }

    /// Notes that a version has begun to serve, unless another has been asked for since.
    pub async fn note_plugin_version_serves(&mut self, name: &str, sha256: &str) -> Result<()> {
        let sql = "UPDATE plugin_versions SET served = (SELECT max(served) + 1 FROM plugin_versions WHERE name = $1)
                   WHERE name = $1 AND sha256 = $2
                   AND asked = (SELECT max(asked) FROM plugin_versions WHERE name = $1)";
        self.connection.execute(sql, &args![name, sha256]).await.map(drop)
    }

    /// It stays if it has been asked for again since it was read.
    pub async fn delete_plugin_version(&mut self, old: &StoredVersion) -> Result<()> {
        let sql = "DELETE FROM plugin_versions WHERE name = $1 AND sha256 = $2 AND asked = $3";
        self.connection.execute(sql, &args![old.name, old.sha256, old.asked]).await.map(drop)
    }
}
