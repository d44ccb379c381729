//! The loop that moves an attempt on: take an input, then ask for what is still missing, or finish.

use std::sync::Arc;

use mortise_model::{Account, Invalid, Locale, Origin, check_text, parse_flag};
use mortise_sandbox::contract::{Redirect, Submission};
use mortise_store::Tx;

use super::attempt::{Attempt, expired};
use super::audit::StepTrail;
use super::input::{field, refuse_repeated_fields};
use super::{Channel, Completion, Input, Mode, Plan, Progress, Proven, Stage, grace, lost_factor};
use crate::crypto::digest;
use crate::directory::{self, account_disabled, email_codes};
use crate::plugins::hooks::HookVersions;
use crate::setup::ClientRecord;
use crate::tickets::{self, Ticket};
use crate::{Error, ErrorKind, Result, Tenant, Visitor, text};

const MAX_DEVICE_ID_LENGTH: usize = 200;

/// An attempt while one request works on it.
pub(super) struct Machine<'a, C> {
    pub(super) tenant: &'a Tenant,
    pub(super) visitor: &'a Visitor,
    pub(super) ticket: Ticket<Attempt<C>>,
    pub(super) trail: StepTrail,
}

/// What came of an input.
pub(super) enum StepResult {
    /// The stage is done.
    Passed,
    /// The stage has more to ask.
    NeedsInput,
    Redirect(Redirect),
    /// The person has said no, which ends the attempt.
    Declined(Error),
}

impl<'a, C: Completion> Machine<'a, C> {
    pub(super) fn new(tenant: &'a Tenant, plan: Plan<C>, visitor: &'a Visitor) -> Result<Self> {
        if let Some(device_id) = &plan.device_id {
            check_text("device_id", device_id, MAX_DEVICE_ID_LENGTH)?;
        }

        let attempt = Attempt::new(plan, visitor)?;
        let token = attempt.token.clone();
        let expires_at = tenant.now() + tenant.settings().lifetimes.attempt;
        Ok(Self { tenant, visitor, ticket: Ticket::new(&token, attempt, expires_at), trail: StepTrail::default() })
    }

    pub(super) fn resume(tenant: &'a Tenant, ticket: Ticket<Attempt<C>>, visitor: &'a Visitor) -> Result<Self> {
        ticket.value.require_same_browser(visitor)?;
        Ok(Self { tenant, visitor, ticket, trail: StepTrail::default() })
    }

    pub(super) fn attempt(&self) -> &Attempt<C> {
        &self.ticket.value
    }

    pub(super) fn attempt_mut(&mut self) -> &mut Attempt<C> {
        &mut self.ticket.value
    }

    pub(super) fn plan(&self) -> &Plan<C> {
        &self.ticket.value.plan
    }

    pub(super) fn locale(&self) -> Locale {
        self.plan().options.locale.unwrap_or(self.visitor.locale)
    }

    pub(super) fn origin(&self) -> Origin {
        Origin::from(self.visitor)
    }

    pub(super) fn proven(&self) -> Result<&Proven> {
        self.attempt().proven.as_ref().ok_or_else(expired)
    }

    /// The proven user's account, if it is enabled, with what the hooks have given at this sign-in.
    pub(super) async fn account(&self) -> Result<Arc<Account>> {
        let proven = self.proven()?;
        let account = directory::find_account(self.tenant, &proven.user).await?.ok_or_else(account_disabled)?;
        if !account.user.is_active(self.tenant.now()) {
            return Err(account_disabled());
        }

        let account = proven.without_lost_factors(account);
        match &proven.hook_roles {
            Some(roles) if *roles != account.hook_roles || !proven.hooks.changes.is_empty() => {
                let mut account = Account { hook_roles: roles.clone(), ..Account::clone(&account) };
                proven.hooks.changes.apply(self.tenant, &mut account);
                Ok(Arc::new(account))
            }
            _ => Ok(account),
        }
    }

    /// The plan's client. It is an error if that has been disabled since the attempt began.
    pub(super) fn client(&self) -> Result<Option<&'a ClientRecord>> {
        let Some(id) = self.plan().client() else { return Ok(None) };
        let client = self.tenant.setup.client(id.as_str()).ok_or_else(expired)?;
        Ok(Some(&client.value))
    }

    /// The mode to which the person may switch, if any.
    pub(super) fn other_mode(&self) -> Option<Mode> {
        if !self.attempt().can_switch_mode() {
            return None;
        }
        match self.plan().mode {
            Mode::Login if self.is_sign_up_open() => Some(Mode::Register),
            Mode::Login => None,
            Mode::Register | Mode::RegisterSync => Some(Mode::Login),
        }
    }
}

/// Whether someone else has taken a new user's name or address since it was checked.
fn is_name_taken(error: &Error) -> bool {
    error.kind == ErrorKind::Conflict && error.fields.iter().any(|(name, _)| name == "username" || name == "email")
}

/// The loop.
impl<C: Completion> Machine<'_, C> {
    /// Takes one input, and goes on until something has to be asked or the sign-in is complete.
    pub(super) async fn advance(mut self, input: Input) -> Result<Progress<C>> {
        self.require_session_of_closing_form().await?;
        if matches!(input, Input::None) {
            return self.challenge().await;
        }

        let is_callback = matches!(input, Input::Callback(_));
        match Box::pin(self.handle_input(input)).await {
            Ok(StepResult::Passed) => self.proceed().await,
            Ok(StepResult::NeedsInput) => self.ask().await,
            Ok(StepResult::Redirect(redirect)) => {
                self.save().await?;
                Ok(Progress::Redirect(redirect))
            }
            Ok(StepResult::Declined(error)) => self.fail(error).await,
            Err(error) => {
                self.record_step_refusal(&error).await;
                self.handle_step_error(error, is_callback).await
            }
        }
    }

    async fn handle_input(&mut self, mut input: Input) -> Result<StepResult> {
        use Stage::{Consent, Details, Enrol, FirstFactor, SecondFactor, Terms, VerifyEmail};

        if let Input::Submit(_, submission) = &input {
            refuse_repeated_fields(submission)?;
        }
        self.take_hook_fields(&mut input).await?;

        match (self.attempt().stage, input) {
            (FirstFactor | Details, Input::Switch(mode)) if self.other_mode() == Some(mode) => {
                self.attempt_mut().mode_switched(mode);
                Ok(StepResult::Passed)
            }
            (Details, Input::Submit(_, submission)) => self.answer_details(&submission).await,
            (VerifyEmail, Input::Submit(_, submission)) => self.answer_mailed_code(&submission).await,
            (Terms | Consent, Input::Submit(_, submission)) => self.answer_agreement(&submission),
            (Stage::Question, Input::Submit(_, submission)) => self.answer_question(&submission).await,
            (Stage::Organization, Input::Submit(_, submission)) => self.answer_organization(&submission).await,
            (Enrol, input) if self.attempt().enrolled => Ok(self.attempt().answer_closing_form(&input)),
            (Enrol, input) if input.is_action(grace::SKIP) => self.skip_enrolment().await,
            (SecondFactor, input) if input.is_action(lost_factor::USE_CODE) => self.turn_to_enrolment_code().await,
            (Stage::EnrolmentCode, Input::Submit(_, submission)) => self.answer_enrolment_code(&submission).await,
            (Stage::NewPassword, Input::Submit(_, submission)) if self.proven()?.owed_change.is_some() => {
                Box::pin(self.answer_owed_change(submission)).await
            }
            (Stage::NewPassword, Input::Submit(_, submission)) => self.answer_new_password(&submission).await,
            (SecondFactor, Input::Submit(instance, mut submission)) => {
                self.take_wish_to_remember(&mut submission)?;
                self.step_with_strategy(Input::Submit(instance, submission)).await
            }
            (FirstFactor, Input::Submit(instance, submission)) if self.routes_typed_address() => {
                Box::pin(self.submit_or_route(instance, submission)).await
            }
            (FirstFactor | Details | SecondFactor | Enrol, input) => self.step_with_strategy(input).await,
            _ => Err(ErrorKind::InvalidRequest.because(text!("That is not what this step asks for."))),
        }
    }

    fn answer_agreement(&mut self, submission: &Submission) -> Result<StepResult> {
        if submission.action.as_deref() == Some("decline") {
            return Ok(StepResult::Declined(ErrorKind::AccessDenied.because(text!("You have declined."))));
        }
        if !parse_flag("accept", field(submission, "accept"))? {
            return Err(Invalid::new("accept", "must be true to go on").into());
        }

        self.attempt_mut().agreed();
        Ok(StepResult::Passed)
    }

    /// Asks for whatever is still missing, or else finishes.
    pub(super) async fn proceed(mut self) -> Result<Progress<C>> {
        match Box::pin(self.ask_or_finish()).await {
            Ok(progress) => Ok(progress),
            Err(error) => {
                self.record_refusal(&error).await;
                self.fail(error).await
            }
        }
    }

    async fn ask_or_finish(&mut self) -> Result<Progress<C>> {
        if self.attempt().hands_over_newcomer() {
            return self.hand_over_newcomer().await;
        }
        let stage = match self.next_stage().await {
            Ok(Some(stage)) => stage,
            Ok(None) => return self.finish().await,
            Err(error) if is_name_taken(&error) && self.attempt().can_correct_details() => {
                self.attempt_mut().details_reopened();
                self.attempt_mut().stage_entered(Stage::Details)?;
                return self.ask_with_error(error).await;
            }
            Err(error) => return Err(error),
        };

        self.require_interaction_allowed(stage)?;
        self.attempt_mut().stage_entered(stage)?;

        match stage {
            Stage::VerifyEmail => self.ask_for_mailed_code().await,
            Stage::FirstFactor | Stage::SecondFactor | Stage::Enrol => match self.start_instances().await {
                Ok(()) => self.ask().await,
                Err(error) => {
                    self.record_refusal(&error).await;
                    self.ask_with_error(error).await
                }
            },
            Stage::Details | Stage::Terms | Stage::Consent => self.ask().await,
            Stage::EnrolmentCode | Stage::Question | Stage::Organization => self.ask().await,
            Stage::NewPassword => {
                self.offer_owed_change()?;
                self.ask().await
            }
        }
    }

    /// Stores the attempt, and returns the question of its stage.
    async fn ask(&mut self) -> Result<Progress<C>> {
        self.require_interaction_allowed(self.attempt().stage)?;
        self.save().await?;
        self.challenge().await
    }

    async fn ask_with_error(&mut self, error: Error) -> Result<Progress<C>> {
        let mut progress = self.ask().await?;
        if let Progress::Challenge(challenge) = &mut progress {
            challenge.error = Some(error);
        }
        Ok(progress)
    }

    pub(super) fn require_interaction_allowed(&self, stage: Stage) -> Result<()> {
        let plan = self.plan();
        let kind = if plan.options.silent {
            // OIDC Core §3.1.2.6.
            match stage {
                Stage::FirstFactor | Stage::Details => ErrorKind::LoginRequired,
                Stage::Consent => ErrorKind::ConsentRequired,
                _ => ErrorKind::InteractionRequired,
            }
        } else if plan.channel == Channel::Direct {
            ErrorKind::AccessDenied
        } else {
            return Ok(());
        };

        Err(kind.because(match stage {
            Stage::FirstFactor | Stage::Details => "The user has to sign in, which this request cannot ask for.",
            Stage::VerifyEmail => "The user has to confirm their email address, which this request cannot ask for.",
            Stage::NewPassword => "The user has to choose a new password, which this request cannot ask for.",
            Stage::SecondFactor | Stage::EnrolmentCode | Stage::Enrol => {
                "The user needs a second factor, which this request cannot ask for."
            }
            Stage::Question => "The user has to answer a question, which this request cannot ask.",
            Stage::Organization => "The user has to choose an organization, which this request cannot ask for.",
            Stage::Terms | Stage::Consent => "The user has to agree first, which this request cannot ask for.",
        }))
    }

    /// On a page the person tries again. A program gets the error, and its token stays good.
    async fn handle_step_error(mut self, error: Error, is_callback: bool) -> Result<Progress<C>> {
        let attempt = self.attempt();
        let channel = attempt.plan.channel;

        // A redirect flow that has shown no form has no page on which to try again.
        if channel == Channel::Redirect && attempt.stage == Stage::FirstFactor && attempt.instance_with_form().is_none()
        {
            return self.fail(error).await;
        }
        if !channel.has_browser() || error.kind == ErrorKind::AttemptExpired {
            return Err(error);
        }

        if is_callback {
            self.attempt_mut().renew_flow_handle()?;
        }
        self.ask_with_error(error).await
    }

    /// Ends the attempt without a sign-in, and tells whoever is waiting for it.
    pub(super) async fn fail(self, error: Error) -> Result<Progress<C>> {
        if error.kind == ErrorKind::AttemptExpired {
            return Err(error);
        }
        if self.ticket.is_stored() {
            self.delete().await?;
        }

        let outcome = self.plan().completion.refuse(self.tenant, error).await?;
        Ok(Progress::done(outcome))
    }
}

/// Storing the attempt.
impl<C: Completion> Machine<'_, C> {
    pub(super) async fn save(&mut self) -> Result<()> {
        if self.attempt().hook_versions.is_empty() {
            let versions = Box::pin(HookVersions::present(self.tenant)).await;
            self.attempt_mut().hook_versions = versions;
        }

        let mut tx = self.tenant.write().await?;
        self.save_in(&mut tx).await?;
        Ok(tx.commit().await?)
    }

    /// Fails if another request has changed or finished the attempt since this one read it.
    pub(super) async fn save_in(&mut self, tx: &mut Tx) -> Result<()> {
        let attempt = &self.ticket.value;
        self.ticket.user_id = attempt.proven.as_ref().map(|proven| proven.user.clone());

        // The alias finds the attempt for a request that lacks its token: a provider's callback, or a mailed code.
        self.ticket.alias = if attempt.is_in_browser() {
            attempt.flow_handle.as_deref().map(digest)
        } else {
            attempt.mailed_code.as_ref().map(|mailed| email_codes::alias_of_address(self.tenant, &mailed.email))
        };

        if !tickets::save(self.tenant, tx, &mut self.ticket).await? {
            return Err(expired());
        }
        Ok(())
    }

    /// Takes the flow handle out of use before the plugin sees the callback, so that a replay finds nothing.
    pub(super) async fn spend_flow_handle(&mut self) -> Result<()> {
        let handle = self.attempt_mut().flow_handle.take();
        self.save().await?;

        // The plugin still compares it with the one in the callback.
        self.attempt_mut().flow_handle = handle;
        Ok(())
    }

    /// Of two requests that finish one attempt, only one gets past this.
    pub(super) async fn spend(&self, tx: &mut Tx) -> Result<()> {
        if self.ticket.is_stored() && !tickets::spend(self.tenant, tx, &self.ticket).await? {
            return Err(expired());
        }
        Ok(())
    }

    /// Deletes the stored attempt, whatever other requests have done to it.
    pub(super) async fn delete(&self) -> Result<()> {
        let mut tx = self.tenant.write().await?;
        tickets::take::<Attempt<C>>(self.tenant, &mut tx, &self.ticket.digest).await?;
        Ok(tx.commit().await?)
    }
}
