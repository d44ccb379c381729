//! Invitations to organizations.

use mortise_model::{Digest, OrganizationId, OrganizationInvitation, Timestamp, UserId, login_key};

use crate::organizations::containing;
use crate::sql::{Row, args, json};
use crate::{Reader, Result, Tx};

fn invitation(row: &Row) -> Result<OrganizationInvitation> {
    Ok(OrganizationInvitation {
        id: row.get("id")?,
        organization: row.get("organization")?,
        email: row.get("email")?,
        roles: row.json("roles")?,
        created_at: row.get("created_at")?,
        expires_at: row.get("expires_at")?,
    })
}

impl Reader {
    pub async fn live_invitation(&mut self, token: &Digest, now: Timestamp) -> Result<Option<OrganizationInvitation>> {
        let sql = "SELECT id, organization, email, roles, created_at, expires_at FROM organization_invitations
                   WHERE tenant = $1 AND digest = $2 AND expires_at > $3";
        self.optional(sql, args![token, now], invitation).await
    }

    /// The next ones, by id, that have not expired and have `text` in their address.
    pub async fn live_invitations(
        &mut self,
        organization: &OrganizationId,
        text: &str,
        after: &str,
        now: Timestamp,
        limit: i64,
    ) -> Result<Vec<OrganizationInvitation>> {
        let sql = "SELECT id, organization, email, roles, created_at, expires_at FROM organization_invitations
                   WHERE tenant = $1 AND organization = $2 AND id > $3 AND expires_at > $4
                   AND email_key LIKE $6 ESCAPE '!' ORDER BY id LIMIT $5";
        let pattern = containing(text);
        self.all(sql, args![organization, after, now, limit, pattern], invitation).await
    }
}

impl Tx {
    /// Replaces the organization's earlier invitation to the same address.
    pub async fn put_invitation(
        &mut self,
        invitation: &OrganizationInvitation,
        token: &Digest,
        invited_by: Option<&UserId>,
    ) -> Result<()> {
        let OrganizationInvitation { id, organization, email, created_at, expires_at, .. } = invitation;
        let key = login_key(email);
        let roles = json(&invitation.roles)?;
        let sql = "DELETE FROM organization_invitations WHERE tenant = $1 AND email_key = $2 AND organization = $3";
        self.execute(sql, args![key, organization]).await?;

        let sql = "INSERT INTO organization_invitations (tenant, organization, id, digest, email, email_key, roles,
                       invited_by, created_at, expires_at) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10)";
        let values = args![organization, id, token, email, key, roles, invited_by, created_at, expires_at];
        self.execute(sql, values).await.map(drop)
    }

    /// Of two requests for one invitation, only one gets true.
    pub async fn delete_invitation(&mut self, organization: &OrganizationId, id: &str) -> Result<bool> {
        let sql = "DELETE FROM organization_invitations WHERE tenant = $1 AND organization = $2 AND id = $3";
        self.execute(sql, args![organization, id]).await
    }

    pub async fn delete_invitations_by(&mut self, organization: &OrganizationId, sender: &UserId) -> Result<()> {
        let sql = "DELETE FROM organization_invitations WHERE tenant = $1 AND organization = $2 AND invited_by = $3";
        self.execute(sql, args![organization, sender]).await.map(drop)
    }

    /// Those of one organization, or else of all.
    pub async fn delete_invitations_to(&mut self, email: &str, organization: Option<&OrganizationId>) -> Result<()> {
        let key = login_key(email);
        let sql = "DELETE FROM organization_invitations
                   WHERE tenant = $1 AND email_key = $2 AND organization = COALESCE($3, organization)";
        self.execute(sql, args![key, organization]).await.map(drop)
    }
}
