use mortise_model::{Change, Sealed, Timestamp};

use crate::sql::{Row, args};
use crate::{Reader, Result, Tx};

/// A client, an instance, a hook or a role.
#[derive(Clone, Debug, PartialEq)]
pub struct StoredDefinition {
    pub kind: String,
    pub id: String,
    pub sealed: Sealed,
    /// Whether the configuration file owns it.
    pub declared: bool,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

fn definition(row: &Row) -> Result<StoredDefinition> {
    Ok(StoredDefinition {
        kind: row.get("kind")?,
        id: row.get("id")?,
        sealed: row.get("sealed")?,
        declared: row.get("declared")?,
        created_at: row.get("created_at")?,
        updated_at: row.get("updated_at")?,
    })
}

impl Reader {
    pub async fn definitions(&mut self) -> Result<Vec<StoredDefinition>> {
        let sql = "SELECT kind, id, sealed, declared, created_at, updated_at FROM definitions WHERE tenant = $1";
        self.all(sql, [], definition).await
    }

    pub async fn definition(&mut self, kind: &str, id: &str) -> Result<Option<StoredDefinition>> {
        let sql = "SELECT kind, id, sealed, declared, created_at, updated_at FROM definitions
                   WHERE tenant = $1 AND kind = $2 AND id = $3";
        self.optional(sql, args![kind, id], definition).await
    }

    pub async fn is_subject_claimed(&mut self, id: &str) -> Result<bool> {
        let sql = "SELECT id FROM subjects WHERE tenant = $1 AND id = $2";
        Ok(self.optional(sql, args![id], |_| Ok(())).await?.is_some())
    }
}

impl Tx {
    pub async fn put_definition(&mut self, kind: &str, id: &str, sealed: &Sealed, declared: bool) -> Result<()> {
        self.changed(Change::Definition { kind: kind.to_owned(), id: id.to_owned() });
        let now = self.store.clock.now();
        let sql = "INSERT INTO definitions (tenant, kind, id, sealed, declared, created_at, updated_at)
                   VALUES ($1, $2, $3, $4, $5, $6, $6)
                   ON CONFLICT (tenant, kind, id) DO UPDATE SET sealed = $4, declared = $5, updated_at = $6";
        self.execute(sql, args![kind, id, sealed, declared, now]).await?;
        self.restart_role_sweep(kind).await
    }

    pub async fn delete_definition(&mut self, kind: &str, id: &str) -> Result<bool> {
        self.changed(Change::Definition { kind: kind.to_owned(), id: id.to_owned() });
        // First, because this may be the last listener.
        self.restart_role_sweep(kind).await?;
        self.execute("DELETE FROM definitions WHERE tenant = $1 AND kind = $2 AND id = $3", args![kind, id]).await
    }

    /// Reserves an id for a user or a client, permanently. Returns false if either has ever had it.
    pub async fn claim_subject(&mut self, id: &str) -> Result<bool> {
        self.execute("INSERT INTO subjects (tenant, id) VALUES ($1, $2) ON CONFLICT DO NOTHING", args![id]).await
    }
}
