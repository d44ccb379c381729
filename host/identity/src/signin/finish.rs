//! The end of a sign-in that has met every rule. One transaction stores its session, its consent and whatever its
//! completion hands out.

use mortise_model::{Account, Device, Event, Session, User};
use mortise_store::{Consent, RoleSource, SessionsOf, Tx};

use super::attempt::expired;
use super::machine::Machine;
use super::offline::{offline_session, offline_session_beside};
use super::{Channel, Completion, Progress, Proven, SignIn};
use crate::crypto::{digest, encode, new_id};
use crate::directory::{self, account_disabled, passwords};
use crate::{ErrorKind, Result, Tenant, Visitor, identities, sessions, text};

/// The session that a sign-in is about to store.
struct PendingSession {
    session: Session,
    /// False if it renews a stored one.
    is_new: bool,
    /// The new single-sign-on cookie, if the browser gets one.
    cookie: Option<String>,
    /// Another session, whose cookie the new one overwrites.
    replaces: Option<Session>,
}

/// The cookie that an attempt sets at its end. It is derived, so that a repeat of the last form can set it too,
/// although only its digest is stored. An attempt ends once, so no two sign-ins get the same.
pub(crate) fn session_cookie(tenant: &Tenant, attempt_token: &str, visitor: &Visitor) -> Result<String> {
    let browser_key = visitor.browser_keys.first().ok_or_else(expired)?;
    let input = format!("{attempt_token} {browser_key}");
    Ok(encode(tenant.core.master_key.derive("session cookie", input.as_bytes())))
}

impl<C: Completion> Machine<'_, C> {
    pub(super) async fn finish(&self) -> Result<Progress<C>> {
        let tenant = self.tenant;
        let plan = self.plan();
        if let Some(outcome) = plan.completion.outcome_without_sign_in() {
            self.delete().await?;
            return Ok(Progress::done(outcome));
        }

        let proven = self.proven()?;
        if let Some(impersonator) = &proven.impersonator {
            return Box::pin(self.finish_impersonation(impersonator)).await;
        }
        self.follow_moved_address(proven).await?;
        // Boxed, so that this rare case does not enlarge the future of every sign-in.
        Box::pin(directory::provisioning::follow_source(tenant, &proven.user)).await?;

        let account = self.account().await?;
        let client = self.client()?;
        let mut pending = self.prepare_session(proven).await?;
        let mut for_app = self.prepare_device_session(&pending.session)?;
        if let Some(client) = self.offline_client()? {
            if let Some(for_device) = &mut for_app {
                for_device.session = offline_session(tenant, client, &for_device.session);
            } else if pending.is_new && plan.channel != Channel::Pages {
                // No browser holds this session, so the app needs no second one.
                pending.session = offline_session(tenant, client, &pending.session);
            } else {
                let session = offline_session_beside(tenant, client, &pending.session)?;
                for_app = Some(PendingSession { session, is_new: true, cookie: None, replaces: None });
            }
        }
        let session = &for_app.as_ref().unwrap_or(&pending).session;
        let sign_in = SignIn { account: &account, session, client, channel: plan.channel };
        let prepared = plan.completion.prepare(tenant, &sign_in).await?;

        let mut tx = tenant.write().await?;
        let user = self.lock_and_recheck(&mut tx, proven).await?;
        self.note_network_and_device(&mut tx, proven).await?;
        self.store_account_changes(&mut tx, &user, &account).await?;
        proven.hooks.changes.store(tenant, &mut tx, &user.id, &self.origin()).await?;
        self.spend(&mut tx).await?;
        self.store_session(&mut tx, &pending).await?;
        identities::note_credentials(tenant, &mut tx, &pending.session, &proven.credentials).await?;
        if let Some(for_app) = &for_app {
            self.store_session(&mut tx, for_app).await?;
            if for_app.session.offline_client.is_some() {
                identities::inherit_credentials(tenant, &mut tx, &pending.session.id, &for_app.session).await?;
            }
            identities::note_credentials(tenant, &mut tx, &for_app.session, &proven.credentials).await?;
        }
        self.store_consent(&mut tx, &user).await?;
        let outcome = plan.completion.commit(tenant, &mut tx, &sign_in, prepared).await?;
        tx.record(self.sign_in_event(proven, session).by(self.visitor).about(&user.id));
        tx.commit().await?;

        let cookie_lifetime = tenant.now().until(pending.session.expires_at);
        let session_cookie = pending.cookie.map(|cookie| (cookie, cookie_lifetime));
        Ok(Progress::Done { outcome: Box::new(outcome), session: Some(pending.session.id), session_cookie })
    }

    async fn follow_moved_address(&self, proven: &Proven) -> Result<()> {
        let Some(profile) = &proven.moved_profile else { return Ok(()) };

        let mut tx = self.tenant.write().await?;
        let identity = tx.identity(&proven.identity).await?.ok_or_else(account_disabled)?;
        directory::follow_provider_profile(self.tenant, &mut tx, &identity, profile).await?;
        Ok(tx.commit().await?)
    }

    async fn prepare_session(&self, proven: &Proven) -> Result<PendingSession> {
        let tenant = self.tenant;
        let in_browser = self.session_in_browser().await?;
        let now = tenant.now();

        let existing = match &proven.session {
            Some(id) => match tenant.read().session(id).await? {
                Some(session) if session.is_live(now) => Some(session),
                _ => return Err(expired()),
            },
            // Only the same identity renews a browser's session. Its grants must end with the identity that they came of.
            None => in_browser.clone().filter(|session| session.identity_id == proven.identity),
        };

        // Only a fresh first factor starts the absolute lifetime again.
        let expires_at = match &existing {
            Some(existing) if proven.session.is_some() => existing.expires_at,
            _ => now + tenant.settings().sessions.absolute,
        };
        let mut session = Session {
            id: match &existing {
                Some(existing) => existing.id.clone(),
                None => new_id(now)?,
            },
            user_id: proven.user.clone(),
            identity_id: proven.identity.clone(),
            instance: proven.instance.clone(),
            amr: proven.amr.clone(),
            second_factor: proven.second_factor,
            grace_began_at: proven.grace_began_at,
            authenticated_at: proven.authenticated_at,
            revalidated: proven.revalidated,
            password_stamp: proven.password_stamp.clone(),
            device: Device { device_id: self.plan().device_id.clone(), ..self.visitor.device.clone() },
            offline_client: existing.as_ref().and_then(|existing| existing.offline_client.clone()),
            browser_session: existing.as_ref().and_then(|existing| existing.browser_session.clone()),
            impersonator: None,
            created_at: existing.as_ref().map_or(now, |existing| existing.created_at),
            last_used_at: now,
            idle_expires_at: sessions::idle_expiry(tenant, expires_at),
            expires_at,
        };
        sessions::limit_to_grace(tenant, &mut session);

        let cookie = self.new_cookie(proven)?;
        let replaces = match in_browser {
            Some(other) if cookie.is_some() && other.id != session.id => Some(other),
            _ => None,
        };
        Ok(PendingSession { session, is_new: existing.is_none(), cookie, replaces })
    }

    /// A device that is approved by its code gets a session of its own, which outlives the browser's sign-out. It
    /// keeps the browser's absolute expiry, since nothing new has been proved.
    fn prepare_device_session(&self, in_browser: &Session) -> Result<Option<PendingSession>> {
        if self.plan().completion.device_code().is_none() {
            return Ok(None);
        }
        let now = self.tenant.now();
        let name = self.client()?.map(|client| client.display_name().to_owned());
        // Unless the device fetches its tokens, the session ends with its code.
        let fetched_by = now + self.tenant.settings().lifetimes.device_code;

        let session = Session {
            id: new_id(now)?,
            device: Device { device_id: name, ..Device::default() },
            created_at: now,
            idle_expires_at: fetched_by.min(in_browser.idle_expires_at),
            ..in_browser.clone()
        };
        Ok(Some(PendingSession { session, is_new: true, cookie: None, replaces: None }))
    }

    /// The live session that the browser's cookie stands for, on the one channel that sets that cookie.
    async fn session_in_browser(&self) -> Result<Option<Session>> {
        match &self.visitor.session_cookie {
            Some(cookie) if self.plan().channel == Channel::Pages => {
                sessions::find_own_by_cookie(self.tenant, cookie).await
            }
            _ => Ok(None),
        }
    }

    /// A new cookie whenever more has been proved, so that one planted earlier is worth nothing (session fixation).
    fn new_cookie(&self, proven: &Proven) -> Result<Option<String>> {
        let has_proved_more = proven.session.is_none() || self.ticket.is_stored();
        if self.plan().channel == Channel::Pages && has_proved_more {
            return session_cookie(self.tenant, &self.attempt().token, self.visitor).map(Some);
        }
        Ok(None)
    }

    /// Locks the user. Fails if they were disabled, or their identity or password changed, after the proof.
    async fn lock_and_recheck(&self, tx: &mut Tx, proven: &Proven) -> Result<User> {
        let user = tx.lock_user(&proven.user).await?.ok_or_else(account_disabled)?;
        if !user.is_active(self.tenant.now()) {
            return Err(account_disabled());
        }
        if !self.tenant.setup.instance_signs_in(&proven.instance) {
            return Err(account_disabled());
        }
        // False if the identity has been blocked or unlinked.
        if !tx.use_identity(&proven.identity, proven.revalidated, self.tenant.now()).await? {
            return Err(account_disabled());
        }
        if let Some(typed) = proven.password_version
            && passwords::password_version(tx, &proven.identity).await? != Some(typed)
        {
            return Err(ErrorKind::WrongCredentials.because(text!("The username or the password is wrong.")));
        }
        Ok(user)
    }

    /// Stores the hooks' roles and the acceptance of the terms. Most sign-ins change neither, and load no account.
    async fn store_account_changes(&self, tx: &mut Tx, locked: &User, signed_in: &Account) -> Result<()> {
        let hook_roles_differ = tx.roles_of(&locked.id, RoleSource::Hook).await? != signed_in.hook_roles;
        let accepts_terms = self.plan().accepts_terms && self.owes_terms(locked);
        if !hook_roles_differ && !accepts_terms {
            return Ok(());
        }

        let before = tx.lock_and_read_account(&locked.id).await?.ok_or_else(account_disabled)?;
        let mut after = before.clone();
        after.hook_roles.clone_from(&signed_in.hook_roles);
        if accepts_terms {
            after.user.terms_accepted_at = Some(self.tenant.now());
            tx.record(Event::TermsAccepted.by(self.visitor).about(&locked.id));
        }
        directory::update_user(self.tenant, tx, &before, &after, &self.origin()).await
    }

    /// Once a session's cookie is overwritten, nobody can sign out of it. So another user's ends now. The same
    /// user's goes on serving its apps, and ends with the new one.
    async fn replace_session(&self, tx: &mut Tx, old: &Session, new: &Session) -> Result<()> {
        if old.user_id == new.user_id {
            return Ok(tx.replace_session(old, &new.id).await?);
        }
        let ended = sessions::end(self.tenant, tx, SessionsOf::Id(&old.id)).await?;
        tx.record(Event::SessionEnded { sessions: ended, instance: None }.by(self.visitor).about(&old.user_id));
        Ok(())
    }

    async fn store_session(&self, tx: &mut Tx, pending: &PendingSession) -> Result<()> {
        let tenant = self.tenant;
        let session = &pending.session;
        let cookie = pending.cookie.as_deref().map(digest);

        if let Some(replaced) = &pending.replaces {
            self.replace_session(tx, replaced, session).await?;
        }

        if !pending.is_new {
            if !tx.renew_session(session, cookie.as_ref()).await? {
                return Err(expired());
            }
            return Ok(());
        }

        if let Some(limit) = tenant.settings().sessions.max_per_user {
            let mut newest_first = tx.usable_sessions_of(&session.user_id, tenant.now()).await?;
            // Each client's offline sessions are counted apart, so that they and a browser's do not end each other.
            newest_first.retain(|other| other.offline_client == session.offline_client);
            newest_first.retain(|other| other.impersonator.is_none());
            for surplus in newest_first.iter().skip(limit as usize - 1) {
                sessions::end(tenant, tx, SessionsOf::Id(&surplus.id)).await?;
            }
        }
        Ok(tx.insert_session(session, cookie.as_ref()).await?)
    }

    /// Adds the scopes that the person has just allowed to those that they allowed the app before.
    async fn store_consent(&self, tx: &mut Tx, user: &User) -> Result<()> {
        let Some(app) = self.plan().completion.app() else { return Ok(()) };
        if !self.attempt().consented {
            return Ok(());
        }

        let consents = tx.consents_of(&user.id).await?;
        let allowed = app.scopes_to_allow();
        let scopes = match consents.iter().find(|consent| consent.client == *app.client) {
            Some(earlier) => earlier.scopes.iter().chain(allowed.iter()).collect(),
            None => allowed,
        };
        let consent = Consent { client: app.client.clone(), scopes, granted_at: self.tenant.now() };
        Ok(tx.put_consent(&user.id, &consent).await?)
    }

    fn sign_in_event(&self, proven: &Proven, session: &Session) -> Event {
        let instance = proven.instance.clone();
        let client = self.plan().client().cloned();
        let session = session.id.clone();
        let amr = proven.amr.clone();

        match proven.session {
            Some(_) => Event::SignInResumed { instance, client, session, amr },
            None => Event::SignInSucceeded { instance, client, session, amr },
        }
    }
}
