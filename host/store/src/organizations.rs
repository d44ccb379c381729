//! Organizations and their members.

use mortise_model::{Change, GrantId, Organization, OrganizationId, OrganizationMember, UserId};

use crate::sql::{Row, args, json, word};
use crate::{Reader, Result, Tx};

fn organization(row: &Row) -> Result<Organization> {
    Ok(Organization { id: row.get("id")?, name: row.get("name")? })
}

fn member(row: &Row) -> Result<OrganizationMember> {
    Ok(OrganizationMember {
        organization: row.get("organization")?,
        user: row.get("user_id")?,
        roles: row.json("roles")?,
        source: row.word("source")?,
        joined_at: row.get("joined_at")?,
    })
}

fn search_text(organization: &Organization) -> String {
    format!("{}\n{}", organization.id, organization.name).to_lowercase()
}

/// For `LIKE … ESCAPE '!'`.
pub(crate) fn containing(text: &str) -> String {
    let escaped = text.to_lowercase().replace('!', "!!").replace('%', "!%").replace('_', "!_");
    format!("%{escaped}%")
}

impl Reader {
    pub async fn organization(&mut self, id: &OrganizationId) -> Result<Option<Organization>> {
        let sql = "SELECT id, name FROM organizations WHERE tenant = $1 AND id = $2";
        self.optional(sql, args![id], organization).await
    }

    pub async fn has_organizations(&mut self) -> Result<bool> {
        let sql = "SELECT id, name FROM organizations WHERE tenant = $1 LIMIT 1";
        Ok(self.optional(sql, args![], organization).await?.is_some())
    }

    /// The next ones, by id, that have `text` in their id or their name.
    pub async fn organizations(&mut self, text: &str, after: &str, limit: i64) -> Result<Vec<Organization>> {
        let pattern = containing(text);
        let sql = "SELECT id, name FROM organizations WHERE tenant = $1 AND id > $2 AND search LIKE $3 ESCAPE '!'
                   ORDER BY id LIMIT $4";
        self.all(sql, args![after, pattern, limit], organization).await
    }

    pub async fn organization_member(
        &mut self,
        id: &OrganizationId,
        user: &UserId,
    ) -> Result<Option<OrganizationMember>> {
        let sql = "SELECT organization, user_id, roles, source, joined_at FROM organization_members
                   WHERE tenant = $1 AND organization = $2 AND user_id = $3";
        self.optional(sql, args![id, user], member).await
    }

    /// The next ones, by their id, that have `text` in their address, their username or their name.
    pub async fn organization_members(
        &mut self,
        id: &OrganizationId,
        text: &str,
        after: &str,
        limit: i64,
    ) -> Result<Vec<OrganizationMember>> {
        let pattern = containing(text);
        let sql = "SELECT m.organization, m.user_id, m.roles, m.source, m.joined_at FROM organization_members m
                   JOIN users u ON u.tenant = m.tenant AND u.id = m.user_id
                   WHERE m.tenant = $1 AND m.organization = $2 AND m.user_id > $3
                   AND (COALESCE(u.email_key, '') || ' ' || COALESCE(u.username_key, '') || ' '
                        || COALESCE(u.display_name_key, '')) LIKE $4 ESCAPE '!'
                   ORDER BY m.user_id LIMIT $5";
        self.all(sql, args![id, after, pattern, limit], member).await
    }

    pub async fn organization_admins(&mut self, id: &OrganizationId) -> Result<Vec<UserId>> {
        let sql = "SELECT user_id FROM organization_members WHERE tenant = $1 AND organization = $2 AND is_admin";
        self.all(sql, args![id], |row| row.get("user_id")).await
    }

    /// By name.
    pub async fn organizations_of(&mut self, user: &UserId) -> Result<Vec<(Organization, OrganizationMember)>> {
        let sql = "SELECT o.id, o.name, m.organization, m.user_id, m.roles, m.source, m.joined_at
                   FROM organization_members m JOIN organizations o ON o.tenant = m.tenant AND o.id = m.organization
                   WHERE m.tenant = $1 AND m.user_id = $2 ORDER BY o.name, o.id";
        self.all(sql, args![user], |row| Ok((organization(row)?, member(row)?))).await
    }
}

impl Tx {
    /// Returns false if the id is taken.
    pub async fn insert_organization(&mut self, organization: &Organization) -> Result<bool> {
        let search = search_text(organization);
        let sql = "INSERT INTO organizations (tenant, id, name, search) VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING";
        self.execute(sql, args![organization.id, organization.name, search]).await
    }

    pub async fn update_organization(&mut self, organization: &Organization) -> Result<bool> {
        let search = search_text(organization);
        let sql = "UPDATE organizations SET name = $3, search = $4 WHERE tenant = $1 AND id = $2";
        self.execute(sql, args![organization.id, organization.name, search]).await
    }

    /// Makes changes to one organization take turns. Returns false if there is none.
    pub async fn lock_organization(&mut self, id: &OrganizationId) -> Result<bool> {
        self.execute("UPDATE organizations SET name = name WHERE tenant = $1 AND id = $2", args![id]).await
    }

    /// Takes its members, its invitations and the grants for it along.
    pub async fn delete_organization(&mut self, id: &OrganizationId) -> Result<bool> {
        self.changed(Change::Users);
        self.allow_long_statements().await?;
        self.execute("DELETE FROM grants WHERE tenant = $1 AND organization = $2", args![id]).await?;
        self.execute("DELETE FROM organizations WHERE tenant = $1 AND id = $2", args![id]).await
    }

    pub async fn put_organization_member(&mut self, member: &OrganizationMember) -> Result<()> {
        self.changed(Change::User(member.user.clone()));
        let roles = json(&member.roles)?;
        let source = word(&member.source)?;
        let is_admin = member.is_admin();
        let sql = "INSERT INTO organization_members (tenant, organization, user_id, roles, is_admin, source, joined_at)
                   VALUES ($1, $2, $3, $4, $5, $6, $7)
                   ON CONFLICT (tenant, organization, user_id) DO UPDATE SET roles = $4, is_admin = $5, source = $6";
        let values = args![member.organization, member.user, roles, is_admin, source, member.joined_at];
        self.execute(sql, values).await.map(drop)
    }

    /// Also revokes the user's grants for the organization. Returns false if they were no member.
    pub async fn delete_organization_member(&mut self, id: &OrganizationId, user: &UserId) -> Result<bool> {
        self.changed(Change::User(user.clone()));
        let sql = "DELETE FROM grants WHERE tenant = $1 AND organization = $2
                   AND session_id IN (SELECT id FROM sessions WHERE tenant = $1 AND user_id = $3) RETURNING id";
        let revoked: Vec<GrantId> = self.all(sql, args![id, user], |row| row.get("id")).await?;
        for grant in revoked {
            self.changed(Change::Grant(grant));
        }
        let sql = "DELETE FROM organization_members WHERE tenant = $1 AND organization = $2 AND user_id = $3";
        self.execute(sql, args![id, user]).await
    }

    /// Replaces a grant by a copy for another organization, which takes over its code and its refresh tokens. Returns
    /// false if it has been revoked.
    pub async fn switch_grant(&mut self, old: &GrantId, new: &GrantId, organization: &OrganizationId) -> Result<bool> {
        let sql = "INSERT INTO grants (tenant, id, session_id, registration, client, scopes, resources,
                       scopes_as_audience, code_terms, code_spent, expires_at, authenticated_at, organization)
                   SELECT tenant, $3, session_id, registration, client, scopes, resources,
                       scopes_as_audience, code_terms, code_spent, expires_at, authenticated_at, $4
                   FROM grants WHERE tenant = $1 AND id = $2";
        if !self.execute(sql, args![old, new, organization]).await? {
            return Ok(false);
        }
        let sql = "UPDATE refresh_tokens SET grant_id = $3 WHERE tenant = $1 AND grant_id = $2";
        self.execute(sql, args![old, new]).await?;

        self.changed(Change::Grant(old.clone()));
        let sql = "DELETE FROM grants WHERE tenant = $1 AND id = $2 RETURNING code_digest";
        let deleted = self.optional(sql, args![old], |row| row.get::<Option<String>>("code_digest")).await?;
        let Some(code) = deleted else { return Ok(false) };
        self.execute("UPDATE grants SET code_digest = $3 WHERE tenant = $1 AND id = $2", args![new, code]).await
    }
}
