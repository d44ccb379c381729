//! Refresh tokens: opaque, stored as digests, and rotated at every use (RFC 9700 §4.14.2).

use mortise_model::{ClientId, Event, Grant, GrantHolder, OrganizationId, Origin, Scopes, Session, SessionId, Span};
use mortise_store::{RefreshRotation, RotationOutcome, SessionsOf, StoredRefreshToken, Tx};

use super::{NO_NONCE, Tokens, invalid_grant, mint_again};
use crate::crypto::{digest, encode, new_id};
use crate::setup::ClientRecord;
use crate::{ErrorKind, Result, Tenant, Visitor, identities, sessions};

/// A replay this soon comes from two tabs or two copies of a client, not a thief. It is refused, but revokes nothing.
const HARMLESS_REPLAY: Span = Span::secs(10);

pub struct RefreshRequest<'a> {
    pub token: &'a str,
    /// Fewer than were granted, for this access token only (RFC 6749 §6).
    pub scopes: Option<Scopes>,
    pub resources: Vec<String>,
    /// The organization that the grant is for from now on.
    pub organization: Option<OrganizationId>,
    /// For how long a spent token still gets the same successor.
    pub retry_window: Span,
}

impl RefreshRequest<'_> {
    /// Whether it names another organization than the grant's.
    pub(crate) fn switches(&self, grant: &Grant) -> bool {
        self.organization.is_some() && self.organization != grant.organization
    }
}

pub(crate) async fn stored_refresh_token(tenant: &Tenant, token: &str) -> Result<Option<StoredRefreshToken>> {
    Ok(tenant.core.store().refresh_token(tenant.id(), digest(token)).await?)
}

/// A refresh token that was issued to this client and has not expired. It may be spent.
pub(crate) async fn live_refresh_token(tenant: &Tenant, client: &ClientId, token: &str) -> Result<StoredRefreshToken> {
    let stored = stored_refresh_token(tenant, token).await?.ok_or_else(invalid_grant)?;
    if stored.grant.client != *client || tenant.now() >= stored.expires_at {
        return Err(invalid_grant());
    }
    Ok(stored)
}

/// The token that replaces `token`. It is derived, so that a retry gets the same one although only digests are stored.
pub(crate) fn successor_of(tenant: &Tenant, token: &str) -> String {
    encode(tenant.core.master_key.derive("refresh successor", token.as_bytes()))
}

/// Accepts a spent token within the retry window, while its successor is unused. A late replay revokes the grant.
pub(crate) async fn allow_retry(
    tenant: &Tenant,
    spent: &StoredRefreshToken,
    successor: &str,
    retry_window: Span,
    visitor: &Visitor,
) -> Result<()> {
    let since_spent = spent.spent_at.map(|at| at.until(tenant.now())).unwrap_or_default();
    if since_spent < retry_window {
        return match stored_refresh_token(tenant, successor).await? {
            Some(successor) if successor.spent_at.is_none() => Ok(()),
            _ => Err(invalid_grant()),
        };
    }
    if since_spent > HARMLESS_REPLAY {
        revoke_replayed_grant(tenant, &spent.grant, visitor).await?;
    }
    Err(invalid_grant())
}

async fn revoke_replayed_grant(tenant: &Tenant, grant: &Grant, visitor: &Visitor) -> Result<()> {
    let mut event = Event::TokenReplayed { client: grant.client.clone() }.by(visitor);
    if let GrantHolder::Session(session_id) = &grant.holder
        && let Some(session) = sessions::find(tenant, session_id).await?
    {
        event = event.about(&session.user_id);
    }

    let mut tx = tenant.write().await?;
    tx.delete_grant(&grant.id).await?;
    tx.record(event);
    Ok(tx.commit().await?)
}

/// Exchanges a session's refresh token for new tokens. None if another request spent it first. Nothing is spent until
/// the new tokens are ready.
pub(crate) async fn rotate(
    tenant: &Tenant,
    client: &ClientRecord,
    stored: &StoredRefreshToken,
    session: &SessionId,
    request: &RefreshRequest<'_>,
    successor: String,
    visitor: &Visitor,
) -> Result<Option<Tokens>> {
    let session = sessions::find(tenant, session).await?.ok_or_else(invalid_grant)?;
    identities::revalidate_session(tenant, &session).await.map_err(|error| error.recast(ErrorKind::InvalidGrant))?;
    let mut grant = client.narrow(&stored.grant, request.scopes.as_ref(), &request.resources)?;
    let switches = request.switches(&stored.grant);
    if switches {
        // A retry only repeats the first request.
        if stored.spent_at.is_some() {
            return Err(invalid_grant());
        }
        // Access tokens name their grant. With the old id, those for the old organization would pass for the new one.
        grant.id = new_id(tenant.now())?;
        grant.organization.clone_from(&request.organization);
    }

    let minted = mint_again(tenant, client, &session, &grant, NO_NONCE).await;
    if let Err(error) = &minted {
        Box::pin(crate::refusals::record_without_tokens(tenant, error, &session, &client.id, visitor)).await;
    }
    let mut tokens = minted?;
    tokens.refresh_token = Some((successor.clone(), client.refresh_token_ttl));
    if stored.spent_at.is_some() {
        // This is a retry, and the first request has stored the successor.
        return Ok(Some(tokens));
    }

    if switches {
        let is_stored = Box::pin(store_switch(tenant, client, &session, &stored.grant, &grant, request.token)).await?;
        return Ok(is_stored.then_some(tokens));
    }

    let rotation = RefreshRotation {
        tenant: tenant.id().clone(),
        session: session.id.clone(),
        idle_expires_at: sessions::idle_expiry_for(tenant, client, &session),
        grant: grant.id,
        grant_expires_at: tenant.now() + client.grant_lifetime(),
        token: digest(request.token),
        successor: digest(&successor),
        successor_expires_at: tenant.now() + client.refresh_token_ttl,
    };
    match tenant.core.store().rotate_refresh_token(rotation).await? {
        RotationOutcome::Done => Ok(Some(tokens)),
        RotationOutcome::Spent => Ok(None),
        RotationOutcome::Ended => Err(invalid_grant()),
    }
}

/// Spends a token and replaces its grant by one for another organization. False if another request spent it first.
async fn store_switch(
    tenant: &Tenant,
    client: &ClientRecord,
    session: &Session,
    old: &Grant,
    new: &Grant,
    token: &str,
) -> Result<bool> {
    let organization = new.organization.as_ref().ok_or_else(invalid_grant)?;
    let mut tx = tenant.write().await?;
    keep_alive(tenant, &mut tx, client, session, old).await?;
    if !tx.spend_refresh_token(&digest(token), tenant.now()).await? {
        return Ok(false);
    }
    if !tx.switch_grant(&old.id, &new.id, organization).await? {
        return Err(invalid_grant());
    }
    store_refresh_token(tenant, &mut tx, client, new, successor_of(tenant, token)).await?;
    tx.commit().await?;
    Ok(true)
}

/// Notes a use of a session, and keeps the grant for as long as the tokens that are being issued.
pub(crate) async fn keep_alive(
    tenant: &Tenant,
    tx: &mut Tx,
    client: &ClientRecord,
    session: &Session,
    grant: &Grant,
) -> Result<()> {
    if !tx.use_session(&session.id, tenant.now(), sessions::idle_expiry_for(tenant, client, session)).await? {
        return Err(invalid_grant());
    }
    if !tx.extend_grant(&grant.id, tenant.now() + client.grant_lifetime()).await? {
        return Err(invalid_grant());
    }
    Ok(())
}

/// Returns the token with its lifetime.
pub(crate) async fn store_refresh_token(
    tenant: &Tenant,
    tx: &mut Tx,
    client: &ClientRecord,
    grant: &Grant,
    token: String,
) -> Result<(String, Span)> {
    tx.insert_refresh_token(&digest(&token), &grant.id, tenant.now() + client.refresh_token_ttl).await?;
    Ok((token, client.refresh_token_ttl))
}

/// Ends the session of one of a client's refresh tokens.
pub async fn sign_out(tenant: &Tenant, client: &ClientId, refresh_token: &str, visitor: &Visitor) -> Result<()> {
    let stored = live_refresh_token(tenant, client, refresh_token).await?;
    let GrantHolder::Session(session_id) = &stored.grant.holder else { return Err(invalid_grant()) };
    let session = sessions::find(tenant, session_id).await?.ok_or_else(invalid_grant)?;

    sessions::revoke(tenant, SessionsOf::Id(&session.id), Origin::from(visitor), Some(&session.user_id)).await?;
    Ok(())
}
