//! SCIM tokens. Only their digests are stored.

use mortise_model::{Digest, InstanceId, OrganizationId, ScimToken, Timestamp};

use crate::sql::{Row, args, word};
use crate::{Reader, Result, Tx};

macro_rules! select_tokens {
    ($condition:literal) => {
        concat!(
            "SELECT id, digest, name, organization, instance, match_by, created_at, issued_at, last_used_at
             FROM scim_tokens WHERE tenant = $1 AND ",
            $condition
        )
    };
}

fn token(row: &Row) -> Result<ScimToken> {
    Ok(ScimToken {
        id: row.get("id")?,
        name: row.get("name")?,
        organization: row.get("organization")?,
        instance: row.get("instance")?,
        match_by: row.word("match_by")?,
        revoked: row.get::<Option<String>>("digest")?.is_none(),
        created_at: row.get("created_at")?,
        issued_at: row.get("issued_at")?,
        last_used_at: row.get("last_used_at")?,
    })
}

impl Reader {
    pub async fn scim_token(&mut self, id: &str) -> Result<Option<ScimToken>> {
        self.optional(select_tokens!("id = $2"), args![id], token).await
    }

    pub async fn scim_token_by_digest(&mut self, digest: &Digest) -> Result<Option<ScimToken>> {
        self.optional(select_tokens!("digest = $2"), args![digest], token).await
    }

    /// The next ones, by id.
    pub async fn scim_tokens(&mut self, after: &str, limit: i64) -> Result<Vec<ScimToken>> {
        self.all(select_tokens!("id > $2 ORDER BY id LIMIT $3"), args![after, limit], token).await
    }

    pub async fn scim_tokens_of(&mut self, organization: &OrganizationId) -> Result<Vec<ScimToken>> {
        self.all(select_tokens!("organization = $2 ORDER BY id"), args![organization], token).await
    }

    pub async fn scim_tokens_at(&mut self, instance: &InstanceId) -> Result<Vec<ScimToken>> {
        self.all(select_tokens!("instance = $2"), args![instance], token).await
    }
}

impl Tx {
    pub async fn insert_scim_token(&mut self, token: &ScimToken, digest: &Digest) -> Result<()> {
        let sql = "INSERT INTO scim_tokens
                       (tenant, id, digest, name, organization, instance, match_by, created_at, issued_at)
                   VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $8)";
        let match_by = word(&token.match_by)?;
        let ScimToken { id, name, organization, instance, created_at, .. } = token;
        self.execute(sql, args![id, digest, name, organization, instance, match_by, created_at]).await.map(drop)
    }

    pub async fn update_scim_token(&mut self, token: &ScimToken) -> Result<()> {
        let sql = "UPDATE scim_tokens SET name = $3, instance = $4, match_by = $5 WHERE tenant = $1 AND id = $2";
        let match_by = word(&token.match_by)?;
        self.execute(sql, args![token.id, token.name, token.instance, match_by]).await.map(drop)
    }

    pub async fn rotate_scim_token(&mut self, id: &str, digest: &Digest, now: Timestamp) -> Result<()> {
        let sql =
            "UPDATE scim_tokens SET digest = $3, issued_at = $4, last_used_at = NULL WHERE tenant = $1 AND id = $2";
        self.execute(sql, args![id, digest, now]).await.map(drop)
    }

    pub async fn revoke_scim_token(&mut self, id: &str) -> Result<()> {
        self.execute("UPDATE scim_tokens SET digest = NULL WHERE tenant = $1 AND id = $2", args![id]).await.map(drop)
    }

    pub async fn use_scim_token(&mut self, id: &str, now: Timestamp) -> Result<()> {
        let sql = "UPDATE scim_tokens SET last_used_at = $3 WHERE tenant = $1 AND id = $2";
        self.execute(sql, args![id, now]).await.map(drop)
    }

    /// Deletes a token that is revoked and holds nothing.
    pub async fn delete_spent_scim_token(&mut self, id: &str) -> Result<()> {
        let sql = "DELETE FROM scim_tokens WHERE tenant = $1 AND id = $2 AND digest IS NULL
                   AND NOT EXISTS (SELECT 1 FROM scim_resources WHERE tenant = $1 AND token = $2)";
        self.execute(sql, args![id]).await.map(drop)
    }
}
