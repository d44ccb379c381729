use mortise_model::{IdentityId, InstanceId, Sealed, Timestamp};

use crate::sql::{Row, args};
use crate::{Reader, Result, Tx};

#[derive(Clone, Debug, PartialEq)]
pub struct StoredCredential {
    pub id: String,
    pub label: String,
    pub sealed: Sealed,
    /// Zero until it is stored.
    pub version: i64,
    pub created_at: Timestamp,
}

fn credential(row: &Row) -> Result<StoredCredential> {
    Ok(StoredCredential {
        id: row.get("id")?,
        label: row.get("label")?,
        sealed: row.get("sealed")?,
        version: row.get("version")?,
        created_at: row.get("created_at")?,
    })
}

impl Reader {
    /// Oldest first.
    pub async fn credentials_of(&mut self, identity: &IdentityId) -> Result<Vec<StoredCredential>> {
        let sql = "SELECT id, label, sealed, version, created_at FROM credentials
                   WHERE tenant = $1 AND identity_id = $2 ORDER BY created_at, id";
        self.all(sql, args![identity], credential).await
    }

    /// One credential and its identity, in a single query, so that an unknown subject takes as long as a known one.
    pub async fn credential_by_subject(
        &mut self,
        instance: &InstanceId,
        subject: &str,
        id: &str,
    ) -> Result<Option<(IdentityId, StoredCredential)>> {
        let sql = "SELECT identity_id, id, label, sealed, version, created_at FROM credentials
                   WHERE tenant = $1 AND id = $4
                   AND identity_id = (SELECT id FROM identities WHERE tenant = $1 AND instance = $2 AND subject = $3)";
        self.optional(sql, args![instance, subject, id], |row| Ok((row.get("identity_id")?, credential(row)?))).await
    }
}

impl Tx {
    /// Stores a credential if its version is still the one that was read. Returns false otherwise.
    pub async fn swap_credential(&mut self, identity: &IdentityId, credential: &StoredCredential) -> Result<bool> {
        let StoredCredential { id, label, sealed, version, created_at } = credential;
        if *version == 0 {
            let sql = "INSERT INTO credentials (tenant, identity_id, id, label, sealed, version, created_at)
                       VALUES ($1, $2, $3, $4, $5, 1, $6) ON CONFLICT DO NOTHING";
            return self.execute(sql, args![identity, id, label, sealed, created_at]).await;
        }
        let sql = "UPDATE credentials SET label = $4, sealed = $5, version = version + 1
                   WHERE tenant = $1 AND identity_id = $2 AND id = $3 AND version = $6";
        self.execute(sql, args![identity, id, label, sealed, version]).await
    }

    /// Writes the same credential in another form, such as a stronger hash, and so keeps its version.
    pub async fn reseal_credential(&mut self, identity: &IdentityId, credential: &StoredCredential) -> Result<bool> {
        let sql =
            "UPDATE credentials SET sealed = $4 WHERE tenant = $1 AND identity_id = $2 AND id = $3 AND version = $5";
        self.execute(sql, args![identity, credential.id, credential.sealed, credential.version]).await
    }

    /// Deletes a credential if its version is still the one that was read. Returns false otherwise.
    pub async fn delete_credential(&mut self, identity: &IdentityId, id: &str, version: i64) -> Result<bool> {
        let sql = "DELETE FROM credentials WHERE tenant = $1 AND identity_id = $2 AND id = $3 AND version = $4";
        self.execute(sql, args![identity, id, version]).await
    }
}
