//! "Remember this device": offering it with the second factor, and when it spares that step.

use mortise_model::{Identity, parse_flag, scope};
use mortise_sandbox::contract::{Field, Form, Submission};

use super::attempt::{Attempt, expired};
use super::input::field;
use super::machine::Machine;
use super::{Channel, Completion, Stage};
use crate::remembered_devices::{self, FIELD};
use crate::setup::Rights;
use crate::tickets::Ticketed;
use crate::{Result, text};

impl<C: Completion> Machine<'_, C> {
    /// Whether the second factor may be left out, because this browser is remembered for the user.
    pub(super) async fn skips_second_factor(&self, rights: &Rights) -> Result<bool> {
        if self.plan().channel != Channel::Pages || self.needs_every_factor(rights)? {
            return Ok(false);
        }
        remembered_devices::is_remembered(self.tenant, &self.proven()?.user, self.visitor).await
    }

    fn needs_every_factor(&self, rights: &Rights) -> Result<bool> {
        let plan = self.plan();
        if plan.options.second_factor || self.tenant.setup.requires_second_factor(self.client()?, rights) {
            return Ok(true);
        }
        if self.hook_demands_second_factor() {
            return Ok(true);
        }
        // A fresh sign-in, such as the one before a delicate change, is a whole one.
        if plan.options.max_session_age().is_some() || plan.options.every_factor {
            return Ok(true);
        }
        // These give the account a new way in, or let another device in.
        if self.attempt().newcomer.is_some() || plan.completion.device_code().is_some() {
            return Ok(true);
        }
        // The management routes would refuse the token.
        Ok(plan.completion.app().is_some_and(|app| app.scopes.has(scope::ADMIN)))
    }

    /// Nothing is offered to a user who needs a second factor at every sign-in.
    async fn offers_to_remember(&self) -> Result<bool> {
        if self.tenant.settings().sessions.remember_device.is_none() {
            return Ok(false);
        }
        if self.attempt().stage != Stage::SecondFactor || self.plan().channel != Channel::Pages {
            return Ok(false);
        }
        let account = self.account().await?;
        let setup = &self.tenant.setup;
        Ok(!setup.requires_second_factor(None, &setup.rights_of(&account)))
    }

    /// Adds the checkbox to a strategy's form, if it is on offer.
    pub(super) async fn with_offer_to_remember(&self, mut form: Form) -> Result<Form> {
        if !self.offers_to_remember().await? {
            return Ok(form);
        }
        let label = text!("Remember this device");
        let hint = text!("You are then asked for this step less often. Do not choose it on a shared device.");
        form.fields.push(Field {
            name: FIELD.to_owned(),
            kind: "checkbox".to_owned(),
            label: self.tenant.say(self.locale(), &label),
            required: false,
            value: Some(self.attempt().remembers_device.to_string()),
            hint: Some(self.tenant.say(self.locale(), &hint)),
            options: Vec::new(),
            extensions: Vec::new(),
        });
        Ok(form)
    }

    /// Takes the checkbox out of a submission, since it is the host's and not the strategy's.
    pub(super) fn take_wish_to_remember(&mut self, submission: &mut Submission) -> Result<()> {
        self.attempt_mut().remembers_device = parse_flag(FIELD, field(submission, FIELD))?;
        submission.fields.retain(|(name, _)| name != FIELD);
        Ok(())
    }

    /// `factor` has just been proved. The device is stored now and not at the end, so that whatever forgets the user's
    /// devices while a later step waits forgets this one too.
    pub(super) async fn remember_device_if_wished(&self, factor: &Identity) -> Result<()> {
        if !self.attempt().remembers_device || !self.offers_to_remember().await? {
            return Ok(());
        }
        let tenant = self.tenant;
        let user = &self.proven()?.user;

        let mut tx = tenant.write().await?;
        tx.lock_user(user).await?;
        // Since the proof, a new password or disabling may have deleted the attempt, or a reset the factor.
        let attempt = tx.ticket(Attempt::<C>::KIND, &self.ticket.digest, tenant.now()).await?;
        if attempt.is_none() || tx.identity(&factor.id).await?.is_none() {
            return Err(expired());
        }
        remembered_devices::remember(tenant, &mut tx, user, &self.attempt().token, self.visitor).await?;
        Ok(tx.commit().await?)
    }
}
