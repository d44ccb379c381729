//! Introspection (RFC 7662) and revocation (RFC 7009).

use mortise_model::{GrantHolder, Session};
use mortise_store::StoredRefreshToken;
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Value, json};

use crate::setup::ClientRecord;
use crate::tokens::{Bearer, Claim, Claims, TokenKind, payload_of};
use crate::{Error, ErrorKind, Result, Tenant, Visitor};

/// A token that is not good is an answer. A failure to find out is not.
fn unless_invalid<T>(outcome: Result<T>) -> Result<Option<T>> {
    outcome.map(Some).or_else(|error| if error.is_transient() { Err(error) } else { Ok(None) })
}

impl Tenant {
    /// RFC 7662 §2.2. Any confidential client may ask about an access token; only its own, about a refresh token.
    pub async fn introspect(&self, client: &ClientRecord, token: &str) -> Result<Box<RawValue>> {
        ErrorKind::InvalidClient.unless(!client.public, "A public client cannot introspect (RFC 7662 §4).")?;
        let description = if token.contains('.') {
            unless_invalid(self.bearer(token).await)?.map(|bearer| self.describe_access_token(token, &bearer))
        } else {
            self.describe_refresh_token(client, token).await?.as_ref().map(to_raw_value)
        };
        description.unwrap_or_else(|| to_raw_value(&json!({ "active": false }))).map_err(Error::internal)
    }

    /// The token's own claims, with those about its holder as they are now.
    fn describe_access_token(&self, token: &str, bearer: &Bearer) -> serde_json::Result<Box<RawValue>> {
        let (payload, scope) = (payload_of(token).unwrap_or_default(), bearer.scopes.to_string());
        let own: Claims<'_> = serde_json::from_str(str::from_utf8(&payload).unwrap_or_default())?;
        let mut claims = own.without(&["groups", "roles", "permissions"]).updated(self.current_claims(bearer));
        if let Some(username) = claims.get("preferred_username").cloned() {
            claims.set("username", username);
        }
        claims.set("scope", Claim::Text(&scope));
        claims.set("token_type", Claim::Text("Bearer"));
        claims.set("active", Claim::Flag(true));
        to_raw_value(&claims)
    }

    async fn describe_refresh_token(&self, client: &ClientRecord, token: &str) -> Result<Option<Value>> {
        let stored = self.stored_refresh_token(token).await?;
        let Some(StoredRefreshToken { grant, spent_at: None, expires_at }) = stored else { return Ok(None) };
        let GrantHolder::Session(session) = &grant.holder else { return Ok(None) };
        let session = self.read().session(session).await?;
        let is_live =
            |session: &Session| session.is_live(self.now()) && self.now() < expires_at && grant.client == client.id;
        let Some(session) = session.filter(is_live) else { return Ok(None) };
        let account = self.account(&session.user_id).await?;
        let rights = account
            .and_then(|account| self.setup.rights_in_session(&account, session.second_factor, Some(client)).ok());
        Ok(rights.map(|_| {
            json!({
                "active": true,
                "iss": self.issuer(),
                "sub": session.user_id,
                "sid": session.id,
                "client_id": grant.client,
                "scope": grant.scopes.to_string(),
                "exp": expires_at.min(session.idle_expires_at).as_secs(),
            })
        }))
    }

    /// RFC 7009 §2.1. A refresh token takes its whole grant with it. One that is unknown is no error (§2.2).
    pub async fn revoke(&self, client: &ClientRecord, token: &str, visitor: &Visitor) -> Result<()> {
        let require_own = |owner: &str| {
            ErrorKind::UnauthorizedClient.unless(owner == client.id, "The token was issued to another client.")
        };
        let access = unless_invalid(self.verify(token, TokenKind::Access).await)?;
        let refresh = self.stored_refresh_token(token).await?;
        let mut tx = match (&access, &refresh) {
            (None, None) => return Ok(()),
            _ => self.write().await?,
        };
        if let Some(access) = access {
            require_own(&access.client)?;
            tx.revoke_token(&access.id, access.expires_at).await?;
        }
        if let Some(refresh) = refresh {
            require_own(&refresh.grant.client)?;
            tx.delete_grant(&refresh.grant.id).await?;
        }
        tx.record(self.event("token.revoked", &visitor.device).with("client", &*client.id));
        Ok(tx.commit().await?)
    }
}
