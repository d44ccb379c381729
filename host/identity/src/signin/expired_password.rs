//! A provider's password that is right but has expired. Knowing it is not enough to replace it: the hooks and the
//! user's second factor come first, and the strategy's form waits until then.

use mortise_model::IdentityState;
use mortise_sandbox::contract::{self, Outcome, StepReply, Submission};

use super::attempt::PendingStep;
use super::candidates::unsuitable_instance;
use super::machine::{Machine, StepResult};
use super::{Completion, Proven, Stage};
use crate::directory::{self, account_disabled, bans, lockout};
use crate::setup::ActiveInstance;
use crate::{ErrorKind, Result, identities, plugins, text};

/// Whose expired password a reply's form replaces, if it is such a form.
pub(super) fn subject_in(reply: &StepReply) -> Option<&str> {
    if !matches!(reply.outcome, Outcome::Challenge(_)) {
        return None;
    }
    let mark = reply.extensions.iter().find(|extension| extension.name == "password-expired")?;
    Some(&mark.value)
}

impl<C: Completion> Machine<'_, C> {
    pub(super) async fn accept_expired_password(
        &mut self,
        instance: &ActiveInstance,
        subject: &str,
        change: PendingStep,
    ) -> Result<StepResult> {
        let tenant = self.tenant;
        lockout::forgive_wrong_guesses(tenant, &instance.id, subject, self.visitor).await?;

        let found = tenant.read().identity_by_subject(&instance.id, subject).await?;
        let Some(identity) = found else {
            // Someone without an account has no second factor here.
            bans::refuse_banned(tenant, &mut tenant.read(), &instance.id, subject).await?;
            self.require_interaction_allowed(Stage::NewPassword)?;
            self.attempt_mut().instance_asked(instance.id.clone(), change);
            return Ok(StepResult::NeedsInput);
        };

        let account = directory::find_account(tenant, &identity.user_id).await?;
        let is_enabled = account.is_some_and(|account| account.user.is_active(tenant.now()));
        let is_expected = self.plan().only_user.as_ref().is_none_or(|only| *only == identity.user_id);
        if identity.state != IdentityState::Valid || !is_expected || !is_enabled {
            return Err(account_disabled());
        }

        // Otherwise anyone could change the password by trying to link its identity to an account of their own.
        if let Some(proven) = &self.attempt().proven {
            if proven.user != identity.user_id {
                return Err(ErrorKind::Conflict.because(text!("That identity belongs to another account.")));
            }
            self.attempt_mut().instance_asked(instance.id.clone(), change);
            return Ok(StepResult::NeedsInput);
        }
        if !instance.switches().login {
            return Err(unsuitable_instance(instance));
        }

        self.attempt_mut().first_factor_proved(Proven::owing_change(&identity, change, tenant.now()));
        Ok(StepResult::Passed)
    }

    /// None unless the first factor was an expired password. A remembered browser spares nothing here.
    pub(super) async fn stage_of_expired_password(&mut self) -> Result<Option<Stage>> {
        if self.proven()?.owed_change.is_none() {
            return Ok(None);
        }
        let account = self.account().await?;
        if let Some(stage) = self.pass_hooks(&account.user).await? {
            return Ok(Some(stage));
        }

        let proven = self.proven()?;
        let factors = identities::second_factors_of(self.tenant, &account, &proven.instance).await?;
        if !proven.second_factor && !factors.is_empty() {
            return Ok(Some(Stage::SecondFactor));
        }
        if proven.hooks.question.is_some() {
            return Ok(Some(Stage::Question));
        }
        Ok(Some(Stage::NewPassword))
    }

    /// Puts the form that has waited on offer, if there is one.
    pub(super) fn offer_owed_change(&mut self) -> Result<()> {
        let proven = self.proven()?;
        let Some(change) = proven.owed_change.as_deref().cloned() else { return Ok(()) };
        let instance = proven.instance.clone();
        self.attempt_mut().instance_asked(instance, change);
        Ok(())
    }

    pub(super) async fn answer_owed_change(&mut self, submission: Submission) -> Result<StepResult> {
        let id = self.proven()?.instance.clone();
        let instance = plugins::instance(self.tenant, &id).await?;
        self.step_at(instance, contract::Input::Form(submission), &id, None).await
    }
}
