//! The end of a sign-in that has met every rule: its session, its grant and its tokens, in one transaction.

use mortise_model::{Device, Grant, GrantHolder, GrantType, Scopes, Session, Span, User};
use mortise_store::{Consent, RoleSource, SessionsOf, Tx};

use super::attempt::{Attempt, Machine, Proven, expired};
use super::exchange::disabled;
use super::{Destination, Door, Outcome, Progress};
use crate::accounts::Account;
use crate::crypto::{digest, new_id, random_token};
use crate::passwords::password_version;
use crate::setup::ClientRecord;
use crate::tokens::{Holder, Tokens};
use crate::{ErrorKind, Result, text};

/// For how long a network from which someone has signed in has a lockout count of its own.
const KNOWN_NETWORK: Span = Span::days(90);

impl Machine<'_> {
    pub(super) async fn finish(&mut self) -> Result<Progress> {
        let tenant = self.tenant;
        if let Destination::Account { return_to } = &self.plan().destination {
            let mut tx = tenant.write().await?;
            tenant.take_ticket::<Attempt>(&mut tx, &self.ticket.digest).await?;
            tx.commit().await?;
            return Ok(Progress::done(Outcome::Account { return_to: return_to.clone() }));
        }
        self.follow_moved_address().await?;
        let (proven, account, client) = (self.proven()?, self.account().await?, self.client()?);
        let in_browser = self.session_in_browser().await?;
        let (session, is_new) = self.session(proven, in_browser.as_ref()).await?;
        // A new cookie whenever more has been proved, so that one planted earlier is worth nothing.
        let has_proved_more = proven.session.is_none() || self.ticket.is_stored();
        let cookie = (self.plan().door == Door::Pages && has_proved_more).then(random_token).transpose()?;
        let grant = client.map(|client| self.grant(client, GrantHolder::Session(session.id.clone()))).transpose()?;
        let mut tokens = None;
        if let (Some((client, grant)), Destination::Tokens { .. } | Destination::AccessCookie { .. }) =
            (client.zip(grant.as_ref()), &self.plan().destination)
        {
            tokens =
                Some(tenant.mint(client, &Holder { account: &account, session: &session, grant, nonce: None }).await?);
        }

        let mut tx = tenant.write().await?;
        self.recheck_and_note(&mut tx, proven, &account).await?;
        self.spend(&mut tx).await?;
        if let Some(replaced) = &in_browser
            && replaced.id != session.id
            && cookie.is_some()
        {
            // Its cookie is about to be overwritten, and then nobody could sign out of it.
            let ended = tenant.end_sessions(&mut tx, SessionsOf::Id(&replaced.id)).await?;
            let event = tenant.event("session.ended", &self.visitor.device).about(&replaced.user_id);
            tx.record(event.with("sessions", ended));
        }
        self.store_session(&mut tx, &session, is_new, cookie.as_deref()).await?;
        let outcome = match (client.zip(grant), &self.plan().destination) {
            (Some((client, grant)), _) => self.deliver(&mut tx, client, (&grant, &session), tokens).await?,
            (None, Destination::Session { return_to }) => {
                Outcome::Session { session: session.clone(), return_to: return_to.clone() }
            }
            (None, _) => return Err(crate::Error::internal("the plan has no client for its destination")),
        };
        let event = tenant
            .event(if proven.session.is_some() { "signin.resumed" } else { "signin.succeeded" }, &self.visitor.device);
        let event = event.about(&proven.user).with("instance", &*proven.instance).with("client", self.plan().client());
        tx.record(event.with("session", &*session.id).with("amr", proven.amr.clone()));
        tx.commit().await?;
        let session_cookie = cookie.map(|cookie| (cookie, tenant.now().until(session.expires_at)));
        Ok(Progress::Done { outcome: Box::new(outcome), session_cookie })
    }

    async fn follow_moved_address(&self) -> Result<()> {
        let proven = self.proven()?;
        let Some(profile) = &proven.moved_profile else { return Ok(()) };
        let mut tx = self.tenant.write().await?;
        let identity = tx.identity(&proven.identity).await?.ok_or_else(disabled)?;
        self.tenant.refresh_profile(&mut tx, &identity, profile).await?;
        Ok(tx.commit().await?)
    }

    /// The live session that the browser's cookie stands for, if this sign-in is going to replace that cookie.
    async fn session_in_browser(&self) -> Result<Option<Session>> {
        match &self.visitor.session_cookie {
            Some(cookie) if self.plan().door == Door::Pages => self.tenant.session_of_cookie(cookie).await,
            _ => Ok(None),
        }
    }

    /// The session, and whether it is new. A user who signs in again in one browser, by whatever method, renews the
    /// session that it has, so that signing out reaches all of their apps.
    async fn session(&self, proven: &Proven, in_browser: Option<&Session>) -> Result<(Session, bool)> {
        let (tenant, now) = (self.tenant, self.tenant.now());
        let existing = match &proven.session {
            Some(id) => {
                Some(tenant.read().session(id).await?.filter(|session| session.is_live(now)).ok_or_else(expired)?)
            }
            None => in_browser.filter(|session| session.user_id == proven.user).cloned(),
        };
        let kept_expiry = existing.as_ref().filter(|_| proven.session.is_some()).map(|session| session.expires_at);
        let expires_at = kept_expiry.unwrap_or(now + tenant.settings().sessions.absolute);
        let session = Session {
            id: existing.as_ref().map_or_else(|| new_id(now), |session| Ok(session.id.clone()))?,
            user_id: proven.user.clone(),
            identity_id: proven.identity.clone(),
            instance: proven.instance.clone(),
            amr: proven.amr.clone(),
            second_factor: proven.second_factor,
            authenticated_at: proven.authenticated_at,
            revalidated: proven.revalidated,
            device: Device { device_id: self.plan().device_id.clone(), ..self.visitor.device.clone() },
            created_at: existing.as_ref().map_or(now, |session| session.created_at),
            last_used_at: now,
            idle_expires_at: tenant.idle_expiry(expires_at),
            expires_at,
        };
        Ok((session, existing.is_none()))
    }

    pub(super) fn grant(&self, client: &ClientRecord, holder: GrantHolder) -> Result<Grant> {
        let (plan, now) = (self.plan(), self.tenant.now());
        let request = plan.grant.as_ref().ok_or_else(expired)?;
        let waits = match plan.destination {
            Destination::Code(_) => self.tenant.settings().lifetimes.code,
            Destination::Device { .. } => self.tenant.settings().lifetimes.device_code,
            _ => client.grant_lifetime(),
        };
        Ok(Grant {
            id: plan.registration.as_ref().map_or_else(|| new_id(now), |(grant, _)| Ok(grant.clone()))?,
            holder,
            client: client.id.clone(),
            scopes: request.scopes.clone(),
            resources: request.resources.clone(),
            scopes_as_audience: request.scopes_as_audience,
            authenticated_at: self.proven().map_or(now, |proven| proven.authenticated_at),
            expires_at: now + waits,
        })
    }

    /// A ban, an unlink or a new password that came after the proof must not be outrun by this sign-in.
    async fn recheck_and_note(&self, tx: &mut Tx, proven: &Proven, account: &Account) -> Result<()> {
        let (tenant, now) = (self.tenant, self.tenant.now());
        let user = tx.lock_user(&proven.user).await?.filter(|user| user.enabled).ok_or_else(disabled)?;
        let is_instance_enabled =
            tenant.setup.instances.get(&proven.instance).is_some_and(|instance| instance.enabled && instance.login);
        if !is_instance_enabled || !tx.use_identity(&proven.identity, proven.revalidated, now).await? {
            return Err(disabled());
        }
        if proven.password_version.is_some() && password_version(tx, &proven.identity).await? != proven.password_version
        {
            return Err(ErrorKind::WrongCredentials.because(text!("The username or the password is wrong.")));
        }
        if let Some(network) = self.visitor.device.network().filter(|_| proven.session.is_none()) {
            tx.remember_network(&proven.identity, &network, now + KNOWN_NETWORK).await?;
        }
        if tx.roles_of(&user.id, RoleSource::Hook).await? != account.hook_roles {
            tx.set_roles(&user.id, RoleSource::Hook, &account.hook_roles).await?;
        }
        if self.plan().accepts_terms && self.owes_terms(&user) {
            let event = tenant.event("user.updated", &self.visitor.device);
            tx.record(tenant.event("terms.accepted", &self.visitor.device).about(&user.id));
            tenant.save_user(tx, User { terms_accepted_at: Some(now), ..user }, event).await?;
        }
        Ok(())
    }

    async fn store_session(&self, tx: &mut Tx, session: &Session, is_new: bool, cookie: Option<&str>) -> Result<()> {
        let (tenant, cookie) = (self.tenant, cookie.map(digest));
        if !is_new {
            return if tx.renew_session(session, cookie.as_ref()).await? { Ok(()) } else { Err(expired()) };
        }
        if let Some(cap) = tenant.settings().sessions.max_per_user {
            for oldest in tx.live_sessions_of(&session.user_id, tenant.now()).await?.iter().skip(cap as usize - 1) {
                tenant.end_sessions(tx, SessionsOf::Id(&oldest.id)).await?;
            }
        }
        Ok(tx.insert_session(session, cookie.as_ref()).await?)
    }

    async fn deliver(
        &self,
        tx: &mut Tx,
        client: &ClientRecord,
        (grant, session): (&Grant, &Session),
        tokens: Option<Tokens>,
    ) -> Result<Outcome> {
        let (tenant, plan) = (self.tenant, self.plan());
        if client.backchannel_logout_uri.is_some() {
            tx.add_session_client(&session.id, &client.id).await?;
        }
        if self.attempt().consented {
            let earlier =
                tx.consents_of(&session.user_id).await?.into_iter().find(|consent| consent.client == client.id);
            let scopes: Scopes =
                earlier.iter().flat_map(|consent| consent.scopes.iter()).chain(grant.scopes.iter()).collect();
            tx.put_consent(&session.user_id, &Consent { client: client.id.clone(), scopes, granted_at: tenant.now() })
                .await?;
        }
        if let Destination::Code(authorization) = &plan.destination {
            return Ok(Outcome::Response(tenant.issue_code(tx, grant, authorization).await?));
        }
        match &plan.registration {
            Some(_) if tx.attach_grant(&grant.id, &session.id).await? => {
                _ = tx.extend_grant(&grant.id, grant.expires_at).await?
            }
            Some(_) => return Err(expired()),
            None => tx.insert_grant(grant, None).await?,
        }
        match (&plan.destination, tokens) {
            (Destination::Device { request, .. }, _) => {
                tenant.decide_device_request(tx, request, Some(&grant.id)).await?;
                Ok(Outcome::Device { approved: true })
            }
            (Destination::AccessCookie { return_to }, Some(tokens)) => {
                Ok(Outcome::AccessCookie { tokens, return_to: return_to.clone() })
            }
            (Destination::Tokens { refresh_in_cookie }, Some(mut tokens)) => {
                if client.may_use(GrantType::RefreshToken) && plan.door != Door::Direct {
                    let token =
                        plan.registration.as_ref().and_then(|(_, next)| next.clone()).map_or_else(random_token, Ok)?;
                    tokens.refresh_token = Some(tenant.store_refresh_token(tx, client, grant, token).await?);
                }
                Ok(Outcome::Tokens { tokens, refresh_in_cookie: *refresh_in_cookie })
            }
            _ => Err(crate::Error::internal("the plan has a client but no place for its grant")),
        }
    }
}
