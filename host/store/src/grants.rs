//! Grants, with their codes. A transaction that writes several of session, grant and refresh token
//! takes them in that order, as a cascading delete does, so that the two cannot deadlock.

use mortise_model::{
    Change, ClientId, Digest, Grant, GrantHolder, GrantId, RequestedClaims, SessionId, Timestamp, UserId,
};
use serde::Deserialize;

use crate::sql::{Row, args, json};
use crate::{Reader, Result, Tx};

macro_rules! select_grants {
    ($rest:literal) => {
        concat!(
            "SELECT g.id, g.session_id, g.registration, g.client, g.scopes, g.resources, g.scopes_as_audience,
                    g.organization, g.code_terms, g.authenticated_at, g.expires_at",
            $rest
        )
    };
}
pub(crate) use select_grants;

/// Each row has a tenant, a grant, and the time until which it is kept at least.
pub(crate) const EXTEND_GRANTS: &str =
    "UPDATE grants SET expires_at = CASE WHEN column3 > expires_at THEN column3 ELSE expires_at END
     FROM ({rows}) AS given WHERE tenant = column1 AND id = column2 RETURNING tenant, id AS changed";

/// An authorization code.
#[derive(Clone, Debug, PartialEq)]
pub struct StoredCode {
    pub digest: Digest,
    /// What must hold when it is redeemed, as JSON. Its member `claims` is read back as the grant's.
    pub binding: String,
}

fn requested_claims(row: &Row) -> Result<RequestedClaims> {
    #[derive(Deserialize)]
    struct Binding {
        #[serde(default)]
        claims: RequestedClaims,
    }

    let Some(binding) = row.get::<Option<String>>("code_terms")? else { return Ok(RequestedClaims::default()) };
    let binding: Binding = serde_json::from_str(&binding)?;
    Ok(binding.claims)
}

pub(crate) fn grant(row: &Row) -> Result<Grant> {
    Ok(Grant {
        id: row.get("id")?,
        holder: match row.get("session_id")? {
            Some(session) => GrantHolder::Session(session),
            None => GrantHolder::Registration(row.get("registration")?),
        },
        client: row.get("client")?,
        scopes: row.get("scopes")?,
        claims: requested_claims(row)?,
        resources: row.json("resources")?,
        scopes_as_audience: row.get("scopes_as_audience")?,
        organization: row.get("organization")?,
        authenticated_at: row.get("authenticated_at")?,
        expires_at: row.get("expires_at")?,
    })
}

impl Reader {
    pub async fn grant(&mut self, id: &GrantId) -> Result<Option<Grant>> {
        self.optional(select_grants!(" FROM grants g WHERE g.tenant = $1 AND g.id = $2"), args![id], grant).await
    }

    /// A code's grant and binding, whether or not it is spent.
    pub async fn grant_by_code(&mut self, code: &Digest) -> Result<Option<(Grant, String)>> {
        let sql = select_grants!(" FROM grants g WHERE g.tenant = $1 AND g.code_digest = $2");
        self.optional(sql, args![code], |row| Ok((grant(row)?, row.get("code_terms")?))).await
    }
}

impl Tx {
    pub async fn insert_grant(&mut self, grant: &Grant, code: Option<&StoredCode>) -> Result<()> {
        let (session, registration) = match &grant.holder {
            GrantHolder::Session(session) => (Some(session), None),
            GrantHolder::Registration(registration) => (None, Some(registration)),
        };
        let sql = "INSERT INTO grants (tenant, id, session_id, registration, client, scopes, resources,
                       scopes_as_audience, code_digest, code_terms, code_spent, expires_at, authenticated_at,
                       organization)
                   VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, FALSE, $11, $12, $13)";
        let Grant { id, client, scopes, scopes_as_audience, authenticated_at, expires_at, .. } = grant;
        let resources = json(&grant.resources)?;
        let digest = code.map(|code| &code.digest);
        let binding = code.map(|code| &code.binding);
        let values = args![
            id,
            session,
            registration,
            client,
            scopes,
            resources,
            scopes_as_audience,
            digest,
            binding,
            expires_at,
            authenticated_at,
            grant.organization
        ];
        self.execute(sql, values).await.map(drop)
    }

    /// Returns false if the code was spent already.
    pub async fn spend_code(&mut self, grant: &GrantId) -> Result<bool> {
        let sql = "UPDATE grants SET code_spent = TRUE WHERE tenant = $1 AND id = $2 AND NOT code_spent";
        self.execute(sql, args![grant]).await
    }

    /// Keeps a grant at least until `expires_at`. Returns false if it has been revoked.
    pub async fn extend_grant(&mut self, id: &GrantId, expires_at: Timestamp) -> Result<bool> {
        self.execute_with_row(EXTEND_GRANTS, args![id, expires_at]).await
    }

    /// Moves a registration's grant to the new user's session. Returns false if it has been revoked.
    pub async fn attach_grant(&mut self, id: &GrantId, session: &SessionId) -> Result<bool> {
        self.changed(Change::Grant(id.clone()));
        let sql = "UPDATE grants SET session_id = $3, registration = NULL
                   WHERE tenant = $1 AND id = $2 AND session_id IS NULL";
        self.execute(sql, args![id, session]).await
    }

    pub async fn delete_grant(&mut self, id: &GrantId) -> Result<bool> {
        self.changed(Change::Grant(id.clone()));
        self.execute("DELETE FROM grants WHERE tenant = $1 AND id = $2", args![id]).await
    }

    /// Revokes one user's grants to one client.
    pub async fn delete_grants_of(&mut self, user: &UserId, client: &ClientId) -> Result<()> {
        let sql = "DELETE FROM grants WHERE tenant = $1 AND client = $3
                   AND session_id IN (SELECT id FROM sessions WHERE tenant = $1 AND user_id = $2) RETURNING id";
        let revoked: Vec<GrantId> = self.all(sql, args![user, client], |row| row.get("id")).await?;
        for id in revoked {
            self.changed(Change::Grant(id));
        }
        Ok(())
    }

    /// Revokes a client's offline access, for all users.
    pub async fn delete_offline_grants(&mut self, client: &ClientId) -> Result<()> {
        self.changed(Change::Users);
        self.allow_long_statements().await?;
        // Within a JSON string a quote is escaped, so only the key itself can match.
        let sql = r#"DELETE FROM grants WHERE tenant = $1 AND client = $2 AND session_id IN
                     (SELECT id FROM sessions WHERE tenant = $1 AND device LIKE '%"offline_client":"%')"#;
        self.execute(sql, args![client]).await.map(drop)
    }

    /// Deletes a client's consents and grants, for all users.
    pub async fn forget_client(&mut self, client: &ClientId) -> Result<()> {
        self.changed(Change::Users);
        self.allow_long_statements().await?;
        self.execute("DELETE FROM consents WHERE tenant = $1 AND client = $2", args![client]).await?;
        self.execute("DELETE FROM grants WHERE tenant = $1 AND client = $2", args![client]).await.map(drop)
    }
}
