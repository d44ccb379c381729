//! The rules of signing in, in the order in which they apply. They are checked from the top after every move.

use std::sync::Arc;

use mortise_model::{Profile, User};

use super::attempt::{Machine, Proven, expired};
use super::exchange::disabled;
use super::profile::same_address;
use super::{Destination, Door, Mode, Stage};
use crate::accounts::Account;
use crate::hooks::{Occasion, Point};
use crate::services::profile_of;
use crate::setup::{ClientRecord, Defined, Rights};
use crate::{ErrorKind, Result, text};

impl<'a> Machine<'a> {
    /// Lets the session of the hosted pages stand in for the first factor, if the plan allows.
    pub(super) async fn use_existing_session(&mut self) -> Result<()> {
        let (tenant, plan) = (self.tenant, self.plan());
        let cookie =
            self.visitor.session_cookie.as_ref().filter(|_| plan.door == Door::Pages && plan.mode == Mode::Login);
        let Some(cookie) = cookie else { return Ok(()) };
        let Some(session) = tenant.session_of_cookie(cookie).await? else { return Ok(()) };
        let is_fresh = plan.wishes.max_age.is_none_or(|max_age| tenant.now() < session.authenticated_at + max_age);
        if is_fresh && plan.wishes.hinted_user.as_ref().is_none_or(|hinted| *hinted == session.user_id) {
            match tenant.revalidate(&session).await {
                Ok(()) => self.attempt_mut().proven = Some(Proven::of_session(&session)),
                Err(error) if error.is_transient() => return Err(error),
                Err(_) => {}
            }
        }
        Ok(())
    }

    /// What must be asked next; none if the sign-in may finish. An error ends the attempt.
    pub(super) async fn next_stage(&mut self) -> Result<Option<Stage>> {
        if self.attempt().proven.is_none()
            && let Some(stage) = self.admit_newcomer().await?
        {
            return Ok(Some(stage));
        }
        self.store_confirmed_email().await?;
        if matches!(self.plan().destination, Destination::Account { .. }) {
            return Ok(None);
        }
        // OIDC Core §3.1.2.2.
        let is_hinted = self
            .plan()
            .wishes
            .hinted_user
            .as_ref()
            .is_none_or(|hinted| self.proven().is_ok_and(|proven| proven.user == *hinted));
        ErrorKind::LoginRequired.unless(is_hinted, text!("That is another account than the one expected."))?;
        loop {
            let user = self.account().await?.user.clone();
            if self.tenant.settings().registration.verify_email && user.email.is_some() && !user.email_verified {
                return Ok(Some(Stage::VerifyEmail));
            }
            self.ask_hooks().await?;
            let account = self.account().await?;
            let rights = self.tenant.setup.rights_of(&account);
            if let Some(stage) = self.missing_factor(&account, &rights).await? {
                return Ok(Some(stage));
            }
            if self.owes_terms(&user) && !self.plan().accepts_terms {
                return Ok(Some(Stage::Terms));
            }
            // A new link can bring groups, and so roles, and so further demands.
            if self.link_newcomer().await? {
                continue;
            }
            let Some(client) = self.client()? else { return Ok(None) };
            client.admits(&rights)?;
            return Ok(self.owes_consent(client, &user).await?.then_some(Stage::Consent));
        }
    }

    pub(super) fn proven(&self) -> Result<&Proven> {
        self.attempt().proven.as_ref().ok_or_else(expired)
    }

    /// The proven user's account, if it is enabled, with the roles that the hooks have given at this sign-in.
    pub(super) async fn account(&self) -> Result<Arc<Account>> {
        let proven = self.proven()?;
        let account =
            self.tenant.account(&proven.user).await?.filter(|account| account.user.enabled).ok_or_else(disabled)?;
        Ok(match proven.hook_roles.as_ref().filter(|roles| **roles != account.hook_roles) {
            Some(roles) => Arc::new(Account { hook_roles: roles.clone(), ..(*account).clone() }),
            None => account,
        })
    }

    /// The plan's client, which may have been disabled since the attempt began.
    pub(super) fn client(&self) -> Result<Option<&'a Arc<Defined<ClientRecord>>>> {
        self.plan().client().map(|id| self.tenant.setup.client(id).ok_or_else(expired)).transpose()
    }

    async fn store_confirmed_email(&mut self) -> Result<()> {
        let Some(email) = self.attempt_mut().confirmed_email.take() else { return Ok(()) };
        let mut tx = self.tenant.write().await?;
        let user = tx.lock_user(&self.proven()?.user).await?.ok_or_else(disabled)?;
        if !user.email_verified && same_address(user.email.as_ref(), Some(&email)) {
            let event = self.tenant.event("user.updated", &self.visitor.device);
            self.tenant.save_user(&mut tx, User { email_verified: true, ..user }, event).await?;
        }
        Ok(tx.commit().await?)
    }

    async fn ask_hooks(&mut self) -> Result<()> {
        let proven = self.proven()?;
        if proven.hook_roles.is_some() {
            return Ok(());
        }
        if proven.session.is_none() {
            self.tenant.revalidate_others(&proven.user, &proven.identity).await?;
        }
        let account = self.account().await?;
        let occasion = || {
            let rights = self.tenant.setup.rights_of(&Account { hook_roles: Vec::new(), ..(*account).clone() });
            let identity = account.identities.iter().find(|identity| identity.id == proven.identity);
            let Profile { groups, attributes, .. } =
                identity.map(|identity| identity.profile.clone()).unwrap_or_default();
            Occasion {
                user: Some(&proven.user),
                profile: Some(Profile { groups, attributes, ..profile_of(&account.user) }),
                roles: rights.roles.into_iter().collect(),
                instance: Some(&proven.instance),
                client: self.plan().client(),
                scopes: self.plan().grant.as_ref().map(|grant| &grant.scopes),
            }
        };
        let effects = self.tenant.run_hooks(Point::SignIn, occasion).await;
        if effects.is_err() {
            let event = self.tenant.event("signin.failed", &self.visitor.device).about(&proven.user);
            self.tenant.record(event.with("instance", &*proven.instance).with("reason", "hook")).await?;
        }
        let roles = effects?.roles;
        self.attempt_mut().proven.iter_mut().for_each(|proven| proven.hook_roles = Some(roles.clone()));
        Ok(())
    }

    async fn missing_factor(&mut self, account: &Account, rights: &Rights) -> Result<Option<Stage>> {
        let (setup, proven) = (&self.tenant.setup, self.proven()?);
        if proven.second_factor {
            return Ok(None);
        }
        if !self.tenant.second_factors_of(account, &proven.instance).await?.is_empty() {
            return Ok(Some(Stage::SecondFactor));
        }
        let client = self.client()?.map(|client| &client.value);
        let is_required = self.plan().wishes.second_factor || setup.requires_second_factor(client, rights);
        if !is_required {
            return Ok(None);
        }
        // Enrolling needs a recent sign-in, which an old session is not.
        if self.tenant.now() >= proven.authenticated_at + setup.record.settings.sessions.recent
            && proven.session.is_some()
        {
            self.attempt_mut().proven = None;
            return Ok(Some(Stage::FirstFactor));
        }
        self.attempt_mut().stage = Stage::Enrol;
        let can_enrol = !self.candidates().await?.is_empty();
        ErrorKind::AccessDenied.unless(can_enrol, text!("A second factor is required, but none is set up here."))?;
        Ok(Some(Stage::Enrol))
    }

    pub(super) fn owes_terms(&self, user: &User) -> bool {
        let terms = self.tenant.settings().terms.as_ref();
        terms.is_some_and(|terms| user.terms_accepted_at.is_none_or(|at| self.tenant.now() >= at + terms.renew_after))
    }

    /// Only a browser is asked. A client that takes the password itself has been trusted with more than consent gives.
    async fn owes_consent(&self, client: &ClientRecord, user: &User) -> Result<bool> {
        let plan = self.plan();
        let Some(grant) = plan.grant.as_ref().filter(|_| plan.door.has_browser() && !self.attempt().consented) else {
            return Ok(false);
        };
        // RFC 8628 §5.4: the person must see which device they are letting in.
        if plan.wishes.consent || matches!(plan.destination, Destination::Device { .. }) {
            return Ok(true);
        }
        if !client.consent {
            return Ok(false);
        }
        let consents = self.tenant.read().consents_of(&user.id).await?;
        Ok(!consents
            .iter()
            .any(|consent| consent.client == client.id && grant.scopes.beyond(&consent.scopes).is_none()))
    }
}
