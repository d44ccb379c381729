//! The rules of signing in, in the order in which they apply. They are checked from the top after every input.

use mortise_model::{Account, Profile, User};

use super::machine::Machine;
use super::{Channel, Completion, Mode, Proven, Stage};
use crate::identities::Proof;
use crate::plugins::hooks::{self, FormPoint, HookContext, HookOrganization, HookPoint};
use crate::setup::{ClientRecord, Rights};
use crate::{ErrorKind, Result, identities, sessions, text};

impl<C: Completion> Machine<'_, C> {
    /// Lets the session of the hosted pages stand in for the first factor, if the plan allows.
    pub(super) async fn use_existing_session(&mut self) -> Result<()> {
        let tenant = self.tenant;
        let plan = self.plan();
        if plan.channel != Channel::Pages || plan.mode != Mode::Login {
            return Ok(());
        }

        let Some(cookie) = &self.visitor.session_cookie else { return Ok(()) };
        let Some(session) = sessions::find_by_cookie(tenant, cookie).await? else { return Ok(()) };
        if let Some(max_age) = plan.options.max_session_age()
            && tenant.now() >= session.authenticated_at + max_age
        {
            return Ok(());
        }
        if let Some(hinted) = &plan.options.hinted_user
            && *hinted != session.user_id
        {
            return Ok(());
        }

        if !self.client_allows(&session.instance) {
            return Ok(());
        }

        match identities::revalidate_session(tenant, &session).await {
            Ok(()) => self.attempt_mut().first_factor_proved_earlier(Proven::of_session(&session)),
            Err(error) if error.is_transient() => return Err(error),
            // The session is no longer good, so the person signs in afresh.
            Err(_) => {}
        }
        Ok(())
    }

    /// Refuses a provider's old session where a recent sign-in was asked for. Accepting it would loop, since whoever
    /// asked would ask again. The person has `sessions.recent` for the way back from the provider.
    pub(super) fn require_max_age(&self, proof: &Proof) -> Result<()> {
        if let Some(max_age) = self.plan().options.max_age
            && let Some(authenticated_at) = proof.authenticated_at
            && self.tenant.now() >= authenticated_at + max_age + self.tenant.settings().sessions.recent
        {
            let message = text!("Your sign-in at the provider is too old. Sign out there, then start again.");
            return Err(ErrorKind::AccessDenied.because(message));
        }
        Ok(())
    }

    /// Whether the first factor is a provider's session that is too old to give the account a new way in.
    fn rests_on_old_provider_session(&self) -> Result<bool> {
        let proven = self.proven()?;
        let recent = self.tenant.settings().sessions.recent;
        Ok(proven.dated_by_provider && self.tenant.now() >= proven.authenticated_at + recent)
    }

    /// What must be asked next; none if the sign-in may finish. An error ends the attempt.
    pub(super) async fn next_stage(&mut self) -> Result<Option<Stage>> {
        if let Some(impersonator) = self.attempt().proven.as_ref().and_then(|proven| proven.impersonator.clone()) {
            Box::pin(self.check_impersonation(&impersonator)).await?;
            return Ok(None);
        }
        if self.attempt().proven.is_none()
            && let Some(stage) = self.admit_newcomer().await?
        {
            return Ok(Some(stage));
        }
        self.store_confirmed_email().await?;
        if let Some(stage) = Box::pin(self.stage_of_expired_password()).await? {
            return Ok(Some(stage));
        }

        if !self.plan().signs_in() {
            return Ok(None);
        }
        self.require_hinted_user()?;

        let is_about_to_link = self.attempt().linking && self.attempt().newcomer.is_some();
        if is_about_to_link && self.rests_on_old_provider_session()? {
            self.attempt_mut().provider_session_rejected();
            return Ok(Some(Stage::FirstFactor));
        }

        loop {
            if let Some(stage) = Box::pin(self.stage_of_enforced_provider()).await? {
                return Ok(Some(stage));
            }
            let user = self.account().await?.user.clone();
            if self.address_to_verify(&user).is_some() {
                return Ok(Some(Stage::VerifyEmail));
            }

            if let Some(stage) = self.pass_hooks(&user).await? {
                return Ok(Some(stage));
            }
            // Again, because a hook may have given or withheld a role that manages the tenant.
            if let Some(stage) = Box::pin(self.stage_of_enforced_provider()).await? {
                return Ok(Some(stage));
            }
            let account = self.account().await?;
            let rights = self.tenant.setup.rights_of(&account);

            let missing_factor = self.missing_factor(&account, &rights).await?;
            // A question comes after the second factor, so that a password is not enough to see or answer it. It comes
            // before a new factor or password, since it may be what keeps out someone who knows the old one.
            if matches!(missing_factor, None | Some(Stage::Enrol)) && self.proven()?.hooks.question.is_some() {
                return Ok(Some(Stage::Question));
            }
            if missing_factor.is_some() {
                return Ok(missing_factor);
            }
            // After the second factor, so that knowing a temporary password is not enough to replace it.
            if self.owes_new_password().await? {
                return Ok(Some(Stage::NewPassword));
            }
            if self.owes_terms(&user) && !self.plan().accepts_terms {
                return Ok(Some(Stage::Terms));
            }
            // A new link can bring groups, and so roles, and so further demands.
            if self.link_newcomer().await? {
                continue;
            }
            Box::pin(self.join_organization()).await?;

            if let Some(client) = self.client()? {
                // Any way proves whose account a new identity joins, but only one of the client's signs in to it.
                if self.attempt().linking && !client.allows_instance(&self.proven()?.instance) {
                    self.attempt_mut().session_rejected();
                    return Ok(Some(Stage::FirstFactor));
                }
                client.admits_instance(&self.proven()?.instance)?;
                let rights = self.tenant.setup.confine(rights, &self.proven()?.instance);
                if self.is_session_too_confined(client, &rights)? {
                    self.attempt_mut().confined_session_rejected();
                    return Ok(Some(Stage::FirstFactor));
                }
                client.admits(&rights)?;
                if let Some(stage) = Box::pin(self.stage_of_organization(client)).await? {
                    return Ok(Some(stage));
                }
                if self.owes_consent(client, &user).await? {
                    return Ok(Some(Stage::Consent));
                }
            }
            return Ok(None);
        }
    }

    /// OIDC Core §3.1.2.2: if the request names a user, nobody else may sign in.
    pub(super) fn require_hinted_user(&self) -> Result<()> {
        if let Some(hinted) = &self.plan().options.hinted_user
            && *hinted != self.proven()?.user
        {
            return Err(ErrorKind::LoginRequired.because(text!("That is another account than the one expected.")));
        }
        Ok(())
    }

    /// The user's address, if it has to be confirmed before they go on.
    pub(super) fn address_to_verify<'u>(&self, user: &'u User) -> Option<&'u str> {
        if !self.tenant.settings().registration.verify_email || user.email_verified {
            return None;
        }
        user.email.as_deref()
    }

    /// Whether a mailed code can give a hook what it demands. A program keeps its released answer, a refusal.
    fn can_confirm_address(&self, user: &User) -> bool {
        self.plan().channel.has_browser() && user.email.is_some() && !user.email_verified
    }

    /// Runs the hooks. Returns the stage that must come before they allow anything, if there is one.
    pub(super) async fn pass_hooks(&mut self, user: &User) -> Result<Option<Stage>> {
        if self.owes_hook_fields(FormPoint::SignIn).await? {
            return Ok(Some(Stage::Question));
        }
        if let Err(error) = self.run_sign_in_hooks().await {
            // The hooks have not allowed anything, so they are asked again once the address is confirmed.
            if hooks::demands_confirmed_address(&error) && self.can_confirm_address(user) {
                return Ok(Some(Stage::VerifyEmail));
            }
            return Err(error);
        }
        Ok(None)
    }

    async fn run_sign_in_hooks(&mut self) -> Result<()> {
        let tenant = self.tenant;
        let proven = self.proven()?;
        if proven.hook_roles.is_some() {
            return Ok(());
        }

        if proven.session.is_none() {
            identities::revalidate_others(tenant, &proven.user, &proven.identity).await?;
        }
        let account = self.account().await?;

        let request = self.hook_request(proven).await?;
        let context = || HookContext { request, ..self.hook_context(&account, proven) };
        let effects = hooks::run(tenant, HookPoint::SignIn, context).await?;
        self.attempt_mut().hooks_allowed(effects);
        self.note_hook_wait()
    }

    pub(super) fn hook_context<'c>(&'c self, account: &'c Account, proven: &'c Proven) -> HookContext<'c> {
        let blank = Profile::default();
        let provider_profile = account.identity(&proven.identity).map_or(&blank, |identity| &identity.profile);
        let app = self.plan().completion.app();

        HookContext {
            client: app.map(|app| app.client),
            scopes: app.map(|app| app.scopes),
            organization: HookOrganization::of_request(self.plan().completion.named_organization()),
            answers: self.sign_in_answers(proven),
            versions: self.attempt().hook_versions.clone(),
            ..hooks::sign_in_context(self.tenant, account, &proven.instance, provider_profile)
        }
    }

    async fn missing_factor(&mut self, account: &Account, rights: &Rights) -> Result<Option<Stage>> {
        let tenant = self.tenant;
        let proven = self.proven()?;
        if proven.second_factor {
            return Ok(None);
        }
        if !identities::second_factors_of(tenant, account, &proven.instance).await?.is_empty() {
            if self.skips_second_factor(rights).await? {
                return Ok(None);
            }
            return Ok(Some(Stage::SecondFactor));
        }

        let client = self.client()?;
        let is_required = self.plan().options.second_factor || tenant.setup.requires_second_factor(client, rights);
        if !is_required && !proven.must_enrol && !self.hook_demands_second_factor() {
            return Ok(None);
        }
        if self.passes_in_grace(rights).await? {
            return Ok(None);
        }
        let proven = self.proven()?;

        // Enrolling needs a recent sign-in, which an old session is not.
        if proven.session.is_some() && tenant.now() >= proven.authenticated_at + tenant.settings().sessions.recent {
            self.attempt_mut().session_rejected();
            return Ok(Some(Stage::FirstFactor));
        }
        if self.rests_on_old_provider_session()? {
            self.attempt_mut().provider_session_rejected();
            return Ok(Some(Stage::FirstFactor));
        }

        // The candidates depend on the stage.
        self.attempt_mut().stage = Stage::Enrol;
        if self.candidates().await?.is_empty() {
            let message = text!("A second factor is required, but none is set up here.");
            return Err(ErrorKind::AccessDenied.because(message));
        }
        Ok(Some(Stage::Enrol))
    }

    pub(super) fn owes_terms(&self, user: &User) -> bool {
        let Some(terms) = &self.tenant.settings().terms else { return false };
        user.terms_accepted_at.is_none_or(|accepted_at| self.tenant.now() >= accepted_at + terms.renew_after)
    }

    /// Only a browser is asked. A client that takes the password itself has been trusted with more than consent gives.
    pub(super) async fn owes_consent(&self, client: &ClientRecord, user: &User) -> Result<bool> {
        let plan = self.plan();
        let Some(app) = plan.completion.app() else { return Ok(false) };
        if !plan.channel.has_browser() || self.attempt().consented {
            return Ok(false);
        }

        // RFC 8628 §5.4: the person must see which device they are letting in.
        if plan.options.consent || plan.completion.device_code().is_some() {
            return Ok(true);
        }
        // OIDC Core §11: offline access always needs consent.
        if !client.consent && self.offline_client()?.is_none() {
            return Ok(false);
        }

        let consents = self.tenant.read().consents_of(&user.id).await?;
        let scopes = app.scopes_to_allow();
        let is_covered =
            consents.iter().any(|consent| consent.client == client.id && scopes.beyond(&consent.scopes).is_none());
        Ok(!is_covered)
    }
}
