//! One step with a strategy plugin, and what the host enforces around it.

use mortise_model::InstanceId;
use mortise_sandbox::Ability;
use mortise_sandbox::contract::{self, Denial, Form, Outcome, Redirect, StepReply, Submission};

use super::attempt::PendingStep;
use super::audit::StepTrail;
use super::machine::{Machine, StepResult};
use super::password_form::FoundName;
use super::reply_checks::check_destination;
use super::strategy_call::{Step, WRONG_CREDENTIALS};
use super::{Completion, Input, Stage, expired_password};
use crate::directory::address_limits::Guess;
use crate::directory::{account_limits, lockout};
use crate::plugins::{self, contract_violation};
use crate::setup::{ActiveInstance, runner_of_version};
use crate::{Error, ErrorKind, Result, text};

impl<C: Completion> Machine<'_, C> {
    /// Has instances put their first forms on offer. A second factor may send mail, so only one of those starts.
    /// Fails only if one has failed and none has started.
    pub(super) async fn start_instances(&mut self) -> Result<()> {
        let starts_all = self.attempt().stage == Stage::FirstFactor && self.plan().sign_up.is_none();
        let mut first_error = None;

        let candidates = self.candidates().await?;
        if candidates.is_empty() {
            self.record_if_client_leaves_no_way().await;
        }
        for id in candidates {
            let Ok(instance) = plugins::instance(self.tenant, &id).await else { continue };
            if instance.can(Ability::Redirect) {
                continue;
            }
            // This one would start only to take a passkey's place, which is no reason to send mail.
            if !starts_all && self.attempt().current.is_some() && instance.sends_messages() {
                continue;
            }

            match self.call_strategy(&instance, contract::Input::Start).await {
                Ok(Step { reply: StepReply { outcome: Outcome::Challenge(form), state, .. }, .. }) => {
                    let version = Some(instance.runner.plugin.sha256.clone());
                    self.attempt_mut().instance_started(id, PendingStep { state, form: Some(form), version });
                }
                // Anything else waits until the person chooses this instance.
                Ok(_) => continue,
                Err(error) => {
                    first_error.get_or_insert(error);
                }
            }
            if !starts_all && !self.attempt().shows_passkey_by_default() {
                break;
            }
        }

        match first_error {
            Some(error) if self.attempt().current.is_none() => Err(error),
            _ => Ok(()),
        }
    }

    /// Passes an input to a strategy, and acts on its reply.
    pub(super) async fn step_with_strategy(&mut self, input: Input) -> Result<StepResult> {
        let (named, input) = match input {
            Input::Choose(instance) => {
                self.attempt_mut().has_chosen = true;
                (Some(instance), contract::Input::Start)
            }
            Input::Submit(instance, submission) => (instance, contract::Input::Form(submission)),
            Input::Callback(callback) => (None, contract::Input::Callback(callback)),
            Input::None | Input::Switch(_) => return Ok(StepResult::NeedsInput),
        };
        let instance = self.instance_for_step(named.as_ref()).await?;
        if let contract::Input::Form(submission) = &input
            && let Some(result) = Box::pin(self.answer_wait(&instance.id, submission)).await?
        {
            return Ok(result);
        }
        if let contract::Input::Form(submission) = &input
            && let Some(result) = Box::pin(self.route_password(&instance, submission)).await?
        {
            return Ok(result);
        }
        let form = instance.id.clone();
        self.step_at(instance, input, &form, None).await
    }

    /// `form` is the instance whose form was filled in. The limits on an address count by it, so that they do not tell
    /// where a name lives. `found` is set if the host has looked the typed name up.
    pub(super) async fn step_at(
        &mut self,
        instance: ActiveInstance,
        input: contract::Input,
        form: &InstanceId,
        found: Option<FoundName>,
    ) -> Result<StepResult> {
        self.trail = StepTrail::new(&instance.id, &input);
        let instance = Box::pin(self.on_version_that_began(instance, &input)).await?;

        let guess = Guess::new(self.tenant, form, submitted_password(&input), self.visitor);
        guess.admit().await?;
        let answered_step = self.attempt().pending_steps.get(&instance.id).cloned();
        let answered_fields = self.attempt().field_names_of(&instance.id);
        let step = self.call_strategy_for(&instance, input, found).await?;
        self.trail.answered(&step.reply.outcome, step.wrongly_guessed());
        let subject = step.rightly_guessed().map(str::to_owned);
        let is_denied = matches!(step.reply.outcome, Outcome::Denied(_));

        let result = self.act_on_step(&instance, &guess, step).await;
        if let Some(subject) = subject
            && result.as_ref().is_err_and(|error| error.kind == ErrorKind::TooManyRequests)
        {
            // A lockout refuses right and wrong guesses alike, so no count may tell them apart either.
            guess.count_wrong(&subject).await?;
        }
        if is_denied {
            Box::pin(self.end_denied_wait(&instance.id)).await?;
        }

        if matches!(result, Ok(StepResult::NeedsInput)) && self.attempt().has_closing_form(&instance.id) {
            self.attempt_mut().fields_before_closing = answered_fields;
            let enrolment = Box::pin(self.enrol_before_closing_form(&instance, &guess)).await;
            if enrolment.is_err() {
                self.attempt_mut().closing_form_withdrawn(&instance.id, answered_step);
            }
            return enrolment;
        }
        result
    }

    /// A form and its state go back to the version of the plugin that made them, even if another serves by now.
    async fn on_version_that_began(&self, instance: ActiveInstance, input: &contract::Input) -> Result<ActiveInstance> {
        let Some(pending) = self.attempt().pending_steps.get(&instance.id) else { return Ok(instance) };
        let Some(version) = &pending.version else { return Ok(instance) };
        if matches!(input, contract::Input::Start) || *version == instance.runner.plugin.sha256 {
            return Ok(instance);
        }

        let plugins = &self.tenant.core.plugins;
        match runner_of_version(&instance.record.value, plugins, self.tenant.id(), version).await {
            Some(runner) => Ok(ActiveInstance { runner, ..instance }),
            // The nodes of two releases have different built-in plugins, and a version may have been removed.
            None => Ok(instance),
        }
    }

    /// Submits the closing form in the person's place, which stores the enrolment. The form is still shown.
    async fn enrol_before_closing_form(&mut self, instance: &ActiveInstance, guess: &Guess<'_>) -> Result<StepResult> {
        let empty = Submission { fields: Vec::new(), action: None, extensions: Vec::new() };
        let step = self.call_strategy(instance, contract::Input::Form(empty)).await?;
        if step.authenticated_subject().is_none() {
            return Err(contract_violation(instance, "it did not end the enrolment after its closing form"));
        }
        self.act_on_step(instance, guess, step).await?;
        Ok(StepResult::NeedsInput)
    }

    async fn act_on_step(&mut self, instance: &ActiveInstance, guess: &Guess<'_>, step: Step) -> Result<StepResult> {
        self.enforce_guess_limits(&instance.id, guess, &step).await?;
        let proves_an_account = step.proves_an_account();
        let expired_subject = expired_password::subject_in(&step.reply).map(str::to_owned);

        let version = Some(instance.runner.plugin.sha256.clone());

        // The turn lasts to the end of this function, since a right guess resets the count.
        let Step { reply, purpose, expected_subject, password_version, turn: _turn } = step;
        match reply.outcome {
            Outcome::Denied(denial) => Err(denial_error(denial)),
            Outcome::Authenticated(person) => {
                if let Some(expected) = &expected_subject
                    && *expected != person.subject
                {
                    let message = text!("That is another account than the one expected.");
                    return Err(ErrorKind::AccessDenied.because(message));
                }
                let subject = person.subject.clone();
                self.accept_authenticated(instance, person, purpose, password_version).await?;
                if proves_an_account {
                    guess.forgive_mistakes(&subject).await;
                }
                Ok(StepResult::Passed)
            }
            Outcome::Challenge(form) => {
                // A first request that the strategy rejects leaves nothing to continue, so it gets an error.
                if !form.errors.is_empty() && !self.ticket.is_stored() && reply.state.is_none() {
                    return Err(form_error(&form));
                }
                let pending = PendingStep { state: reply.state, form: Some(form), version };
                if let Some(subject) = expired_subject {
                    return Box::pin(self.accept_expired_password(instance, &subject, pending)).await;
                }
                self.attempt_mut().instance_asked(instance.id.clone(), pending);
                Ok(StepResult::NeedsInput)
            }
            Outcome::Redirect(redirect) => {
                self.check_redirect(instance, &redirect)?;
                let pending = PendingStep { state: reply.state, form: None, version };
                self.attempt_mut().instance_asked(instance.id.clone(), pending);
                Ok(StepResult::Redirect(redirect))
            }
        }
    }

    /// The instance that the input names, or else the one that asked last, or else the first on offer.
    async fn instance_for_step(&self, named: Option<&InstanceId>) -> Result<ActiveInstance> {
        let candidates = self.candidates().await?;
        let id = match named.or(self.attempt().current.as_ref()).or(candidates.first()) {
            Some(id) if candidates.contains(id) => id,
            _ => return Err(ErrorKind::InvalidRequest.because(text!("That way to sign in is not on offer here."))),
        };

        let instance = plugins::instance(self.tenant, id).await?;
        self.require_suitable(&instance)?;
        Ok(instance)
    }

    /// Applies the rate limits to right and wrong guesses alike, and counts a wrong one towards a lockout.
    async fn enforce_guess_limits(&self, instance: &InstanceId, guess: &Guess<'_>, step: &Step) -> Result<()> {
        if let Some(account) = step.wrongly_guessed() {
            guess.count_wrong(account).await?;
        } else if let Some(subject) = step.rightly_guessed() {
            guess.admit_right(subject).await?;
        }

        if let Outcome::Authenticated(person) = &step.reply.outcome {
            account_limits::admit_account(self.tenant, instance, &person.subject, self.visitor).await?;
        }
        if let Some(subject) = expired_password::subject_in(&step.reply) {
            account_limits::admit_account(self.tenant, instance, subject, self.visitor).await?;
        }
        if let Some(account) = step.wrongly_guessed() {
            account_limits::admit_account(self.tenant, instance, account, self.visitor).await?;
            lockout::count_wrong_guess(self.tenant, instance.as_str(), account, self.visitor).await?;
        }
        Ok(())
    }

    fn check_redirect(&self, instance: &ActiveInstance, redirect: &Redirect) -> Result<()> {
        if !self.plan().channel.has_browser() {
            return Err(ErrorKind::InvalidRequest.because("This instance needs a browser; use its redirect flow."));
        }
        check_destination(self.tenant, instance, redirect)
    }
}

pub(super) fn submitted_password(input: &contract::Input) -> Option<&str> {
    let contract::Input::Form(submission) = input else { return None };
    let (_, password) = submission.fields.iter().find(|(name, value)| name == "password" && !value.is_empty())?;
    Some(password)
}

fn denial_error(denial: Denial) -> Error {
    let mut error = Error::denied(denial.message);
    if denial.reason == WRONG_CREDENTIALS {
        error.kind = ErrorKind::WrongCredentials;
    }
    error
}

/// The problems that a strategy has marked in a form, as one error.
fn form_error(form: &Form) -> Error {
    let fields = form.errors.iter().map(|problem| (problem.field.clone(), problem.message.clone().into())).collect();

    if form.errors.iter().all(|problem| is_new_password(form, &problem.field)) {
        return Error { fields, ..ErrorKind::WeakPassword.because(text!("That password cannot be used.")) };
    }

    let summary: Vec<String> =
        form.errors.iter().map(|problem| format!("`{}`: {}", problem.field, problem.message)).collect();
    Error { fields, ..ErrorKind::InvalidRequest.because(summary.join(" ")) }
}

fn is_new_password(form: &Form, name: &str) -> bool {
    form.fields.iter().any(|field| field.name == name && field.kind == "new-password")
}
