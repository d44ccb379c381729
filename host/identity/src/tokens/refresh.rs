//! Refresh tokens: opaque, stored as digests, and rotated at every use (RFC 9700 §4.14.2).

use mortise_model::{Grant, GrantHolder, GrantType, Scopes, Session, SessionId, Span};
use mortise_store::{Rotated, Rotation, SessionsOf, StoredRefreshToken, Tx};

use super::{Holder, Tokens};
use crate::crypto::{digest, encode};
use crate::setup::ClientRecord;
use crate::signin::Progress;
use crate::{Error, ErrorKind, Result, Tenant, Visitor, text};

/// A replay this soon is two tabs or two copies of a client, not a thief: it is refused, but revokes nothing.
const HARMLESS_REPLAY: Span = Span::secs(10);

pub struct RefreshRequest<'a> {
    pub token: &'a str,
    /// Fewer than were granted, for this access token only (RFC 6749 §6).
    pub scopes: Option<Scopes>,
    pub resources: Vec<String>,
    /// For how long a spent token still gets the same successor.
    pub retry_window: Span,
}

fn invalid_grant() -> Error {
    ErrorKind::InvalidGrant.because(text!("The refresh token is invalid, has expired or has been revoked."))
}

impl Tenant {
    /// RFC 6749 §6. It ends in a challenge only for a grant whose registration has just been completed.
    pub async fn refresh(
        &self,
        client: &ClientRecord,
        request: &RefreshRequest<'_>,
        visitor: &Visitor,
    ) -> Result<Progress> {
        client.require_grant(GrantType::RefreshToken)?;
        // A request that loses the race for a token looks again, and then finds it spent.
        for _ in 0..2 {
            let stored = self.stored_refresh_token(request.token).await?;
            let stored = stored.filter(|stored| stored.grant.client == client.id && self.now() < stored.expires_at);
            let stored = stored.ok_or_else(invalid_grant)?;
            let successor = self.successor(request.token);
            if stored.spent_at.is_some() {
                self.allow_retry(&stored, &successor, request.retry_window, visitor).await?;
            }
            let progress = match &stored.grant.holder {
                GrantHolder::Session(session) => {
                    self.rotate(client, &stored, session, (request, successor)).await?.map(Progress::tokens)
                }
                GrantHolder::Registration(_) => {
                    Box::pin(self.refresh_registration(client, &stored, (request.token, successor), visitor)).await?
                }
            };
            if let Some(progress) = progress {
                return Ok(progress);
            }
        }
        Err(invalid_grant())
    }

    pub(crate) async fn stored_refresh_token(&self, token: &str) -> Result<Option<StoredRefreshToken>> {
        Ok(self.core.store.refresh_token(self.id(), digest(token)).await?)
    }

    /// Derived, so that a retry can be given the same one although only digests are stored.
    fn successor(&self, token: &str) -> String {
        encode(self.core.master_key.derive("refresh successor", token.as_bytes()))
    }

    async fn allow_retry(
        &self,
        spent: &StoredRefreshToken,
        successor: &str,
        window: Span,
        visitor: &Visitor,
    ) -> Result<()> {
        let since = spent.spent_at.map(|at| at.until(self.now())).unwrap_or_default();
        if since < window {
            let successor = self.stored_refresh_token(successor).await?;
            return if successor.is_some_and(|next| next.spent_at.is_none()) { Ok(()) } else { Err(invalid_grant()) };
        }
        if since > HARMLESS_REPLAY {
            let mut event = self.event("token.replayed", &visitor.device).with("client", &*spent.grant.client);
            if let GrantHolder::Session(session) = &spent.grant.holder {
                event.user_id = self.session(session).await?.map(|session| session.user_id.clone());
            }
            let mut tx = self.write().await?;
            tx.delete_grant(&spent.grant.id).await?;
            tx.record(event);
            tx.commit().await?;
        }
        Err(invalid_grant())
    }

    /// None if another request spent the token first. Nothing is spent unless the new tokens are ready.
    async fn rotate(
        &self,
        client: &ClientRecord,
        stored: &StoredRefreshToken,
        session: &SessionId,
        (request, successor): (&RefreshRequest<'_>, String),
    ) -> Result<Option<Tokens>> {
        let session = self.session(session).await?.ok_or_else(invalid_grant)?;
        self.revalidate(&session).await.map_err(|error| error.recast(ErrorKind::InvalidGrant))?;
        let grant = client.narrow(&stored.grant, request.scopes.as_ref(), &request.resources)?;
        let mut tokens = self.mint_again(client, &session, &grant, None).await?;

        tokens.refresh_token = Some((successor.clone(), client.refresh_token_ttl));
        if stored.spent_at.is_some() {
            return Ok(Some(tokens));
        }
        let rotation = Rotation {
            tenant: self.id().clone(),
            session: session.id.clone(),
            idle_expires_at: self.idle_expiry(session.expires_at),
            grant: grant.id,
            grant_expires_at: self.now() + client.grant_lifetime(),
            token: digest(request.token),
            successor: digest(&successor),
            successor_expires_at: self.now() + client.refresh_token_ttl,
        };
        match self.core.store.rotate_refresh_token(rotation).await? {
            Rotated::Done => Ok(Some(tokens)),
            Rotated::Spent => Ok(None),
            Rotated::Ended => Err(invalid_grant()),
        }
    }

    /// Makes tokens under an existing grant, if its user may still have them.
    pub(crate) async fn mint_again(
        &self,
        client: &ClientRecord,
        session: &Session,
        grant: &Grant,
        nonce: Option<&str>,
    ) -> Result<Tokens> {
        let account = self.account(&session.user_id).await?.ok_or_else(invalid_grant)?;
        let tokens = async {
            self.setup.rights_in_session(&account, session.second_factor, Some(client))?;
            self.mint(client, &Holder { account: &account, session, grant, nonce }).await
        };
        tokens.await.map_err(|error| error.recast(ErrorKind::InvalidGrant))
    }

    /// Notes a use of a session, and keeps the grant for as long as the tokens that are being issued.
    pub(crate) async fn keep_alive(
        &self,
        tx: &mut Tx,
        client: &ClientRecord,
        session: &Session,
        grant: &Grant,
    ) -> Result<()> {
        let is_live = tx.use_session(&session.id, self.now(), self.idle_expiry(session.expires_at)).await?
            && tx.extend_grant(&grant.id, self.now() + client.grant_lifetime()).await?;
        if is_live { Ok(()) } else { Err(invalid_grant()) }
    }

    pub(crate) async fn store_refresh_token(
        &self,
        tx: &mut Tx,
        client: &ClientRecord,
        grant: &Grant,
        token: String,
    ) -> Result<(String, Span)> {
        tx.insert_refresh_token(&digest(&token), &grant.id, self.now() + client.refresh_token_ttl).await?;
        Ok((token, client.refresh_token_ttl))
    }

    /// Ends the session of one of a client's refresh tokens.
    pub async fn sign_out(&self, client: &str, refresh_token: &str, visitor: &Visitor) -> Result<()> {
        let stored = self.stored_refresh_token(refresh_token).await?;
        let grant = stored
            .filter(|stored| stored.grant.client == client && self.now() < stored.expires_at)
            .map(|stored| stored.grant);
        let Some(GrantHolder::Session(session)) = grant.map(|grant| grant.holder) else { return Err(invalid_grant()) };
        let session = self.session(&session).await?.ok_or_else(invalid_grant)?;
        let event = self.event("session.ended", &visitor.device).about(&session.user_id);
        self.revoke_sessions(SessionsOf::Id(&session.id), event).await.map(drop)
    }
}
