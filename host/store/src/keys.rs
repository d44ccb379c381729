use mortise_model::{Change, Span, StoredKey};

use crate::sql::{Row, args, word};
use crate::{Reader, Result, Tx};

fn key(row: &Row) -> Result<StoredKey> {
    Ok(StoredKey {
        id: row.get("id")?,
        algorithm: row.word("algorithm")?,
        private_key: row.get("sealed")?,
        created_at: row.get("created_at")?,
        active_at: row.get("active_at")?,
        longest_token: row.get("longest_token")?,
    })
}

impl Reader {
    /// In the order in which they take over.
    pub async fn keys(&mut self) -> Result<Vec<StoredKey>> {
        let sql = "SELECT id, algorithm, sealed, created_at, active_at, longest_token FROM signing_keys
                   WHERE tenant = $1 ORDER BY active_at, created_at";
        self.all(sql, [], key).await
    }
}

impl Tx {
    pub async fn insert_key(&mut self, key: &StoredKey) -> Result<()> {
        self.changed(Change::Keys);
        let sql = "INSERT INTO signing_keys (tenant, id, algorithm, sealed, created_at, active_at, longest_token)
                   VALUES ($1, $2, $3, $4, $5, $6, $7)";
        let algorithm = word(&key.algorithm)?;
        let values = args![key.id, algorithm, key.private_key, key.created_at, key.active_at, key.longest_token];
        self.execute(sql, values).await.map(drop)
    }

    pub async fn delete_key(&mut self, id: &str) -> Result<bool> {
        self.changed(Change::Keys);
        self.execute("DELETE FROM signing_keys WHERE tenant = $1 AND id = $2", args![id]).await
    }

    /// Raises each key's `longest_token` to at least `lifetime`, so that it stays published while its tokens are valid.
    pub async fn allow_token_lifetime(&mut self, lifetime: Span) -> Result<()> {
        let sql = "UPDATE signing_keys SET longest_token = $2 WHERE tenant = $1 AND longest_token < $2";
        if self.execute(sql, args![lifetime]).await? {
            self.changed(Change::Keys);
        }
        Ok(())
    }
}
