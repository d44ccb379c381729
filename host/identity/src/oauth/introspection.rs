//! Introspection (RFC 7662) and revocation (RFC 7009).

use mortise_model::{ClientId, Event, GrantHolder};
use mortise_store::StoredRefreshToken;
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Value, json};

use crate::jwt::{self, TokenKind};
use crate::setup::{ClientRecord, Factors};
use crate::tokens::{self, Bearer, Claim, Claims};
use crate::{Error, ErrorKind, Result, Tenant, Visitor, directory, impersonation};

/// Turns the refusal of a token into None. A failure to find out stays an error.
fn none_if_invalid<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Ok(value) => Ok(Some(value)),
        Err(error) if error.is_transient() => Err(error),
        Err(_) => Ok(None),
    }
}

/// RFC 7662 §2.2. Any confidential client may ask about an access token, but only about its own refresh tokens.
pub async fn introspect(tenant: &Tenant, client: &ClientRecord, token: &str) -> Result<Box<RawValue>> {
    if client.public {
        return Err(ErrorKind::InvalidClient.because("A public client cannot introspect (RFC 7662 §4)."));
    }

    let is_jwt = token.contains('.');
    if is_jwt {
        if let Some(bearer) = none_if_invalid(tokens::live_access_token(tenant, token).await)? {
            return describe_access_token(tenant, token, &bearer).map_err(Error::internal);
        }
    } else if let Some(description) = describe_refresh_token(tenant, client, token).await? {
        return to_raw_value(&description).map_err(Error::internal);
    }
    to_raw_value(&json!({ "active": false })).map_err(Error::internal)
}

/// The token's own claims, with those about its holder brought up to date.
fn describe_access_token(tenant: &Tenant, token: &str, bearer: &Bearer) -> serde_json::Result<Box<RawValue>> {
    let payload = jwt::payload_of(token).unwrap_or_default();
    let scope = bearer.scopes.to_string();
    let issued: Claims<'_> = serde_json::from_str(str::from_utf8(&payload).unwrap_or_default())?;

    let mut claims =
        issued.without(&["groups", "roles", "permissions"]).updated(tokens::current_claims(tenant, bearer));
    if let Some(username) = claims.get("preferred_username").cloned() {
        claims.set("username", username);
    }
    claims.set("scope", Claim::Text(&scope));
    claims.set("token_type", Claim::Text("Bearer"));
    claims.set("active", Claim::Flag(true));
    to_raw_value(&claims)
}

/// None if the token is not active.
async fn describe_refresh_token(tenant: &Tenant, client: &ClientRecord, token: &str) -> Result<Option<Value>> {
    let stored = tokens::stored_refresh_token(tenant, token).await?;
    let Some(StoredRefreshToken { grant, spent_at: None, expires_at }) = stored else { return Ok(None) };
    let GrantHolder::Session(session_id) = &grant.holder else { return Ok(None) };
    let Some(session) = tenant.read().session(session_id).await? else { return Ok(None) };

    let now = tenant.now();
    if !session.is_live(now) || now >= expires_at || grant.client != client.id {
        return Ok(None);
    }
    let Some(account) = directory::find_account(tenant, &session.user_id).await? else { return Ok(None) };
    let factors = Factors::of_session(&session, tenant.settings(), tenant.now());
    if tenant.setup.rights_in_session(&account, &session.instance, factors, Some(client), tenant.now()).is_err()
        || !client.allows_instance(&session.instance)
    {
        return Ok(None);
    }
    if session.impersonator.is_none() && tenant.setup.admits_sign_in(&account, &session.instance).is_err() {
        return Ok(None);
    }

    if none_if_invalid(impersonation::check_session(tenant, &session).await)?.is_none() {
        return Ok(None);
    }

    let mut description = json!({
        "active": true,
        "iss": tenant.issuer(),
        "sub": session.user_id,
        "sid": session.id,
        "client_id": grant.client,
        "scope": grant.scopes.to_string(),
        "exp": expires_at.min(session.idle_expires_at).as_secs(),
    });
    if let Some(organization) = &grant.organization {
        let admitted = directory::organizations::admit(tenant, organization, &session).await;
        let Some(member) = none_if_invalid(admitted)? else { return Ok(None) };
        for (name, value) in Claims::default().with_organization(tenant.settings(), client, Some(&member)).iter() {
            description[name] = json!(value);
        }
    }
    if let Some(impersonator) = &session.impersonator {
        description["act"] = json!({ "sub": impersonator.user_id });
    }
    Ok(Some(description))
}

/// RFC 7009 §2.1. Revoking a refresh token deletes its whole grant. An unknown token is no error (§2.2).
pub async fn revoke(tenant: &Tenant, client: &ClientRecord, token: &str, visitor: &Visitor) -> Result<()> {
    let access = none_if_invalid(tokens::verify(tenant, token, TokenKind::Access).await)?;
    let refresh = tokens::stored_refresh_token(tenant, token).await?;
    if access.is_none() && refresh.is_none() {
        return Ok(());
    }

    let mut tx = tenant.write().await?;
    if let Some(access) = access {
        require_issued_to(client, &access.client)?;
        tx.revoke_token(&access.id, access.expires_at).await?;
    }
    if let Some(refresh) = refresh {
        require_issued_to(client, &refresh.grant.client)?;
        tx.delete_grant(&refresh.grant.id).await?;
    }
    tx.record(Event::TokenRevoked { client: client.id.clone() }.by(visitor));
    Ok(tx.commit().await?)
}

fn require_issued_to(client: &ClientRecord, owner: &ClientId) -> Result<()> {
    if *owner != client.id {
        return Err(ErrorKind::UnauthorizedClient.because("The token was issued to another client."));
    }
    Ok(())
}
