//! An enrolment's last form, if it only shows something, such as recovery codes. Whoever sees those takes the
//! enrolment to be done, so it is stored before they do. What it shows is a secret, and is not kept in the attempt.

use mortise_model::{InstanceId, Span};
use mortise_sandbox::contract::Form;
use mortise_store::Tx;
use serde::{Deserialize, Serialize};

use super::attempt::{Attempt, PendingStep, expired};
use super::input::field;
use super::machine::{Machine, StepResult};
use super::{Completion, Input, Stage};
use crate::crypto::digest;
use crate::tickets::{self, Ticket, Ticketed};
use crate::{Result, text};

/// The extension that marks such a form.
const CLOSING: &str = "closing";

/// As long as a form that is sent twice counts as a repeat, since the first answer may never have arrived.
const SHOWN_FOR: Span = Span::secs(30);

/// Stored under the token of its attempt.
#[derive(Serialize, Deserialize)]
struct ClosingForm(Form);

impl Ticketed for ClosingForm {
    const KIND: &'static str = "closing-form";
}

/// Only what is needed to go on.
fn emptied(form: &Form) -> Form {
    Form {
        title: None,
        message: None,
        fields: Vec::new(),
        submit_label: form.submit_label.clone(),
        actions: Vec::new(),
        errors: Vec::new(),
        extensions: form.extensions.iter().filter(|extension| extension.name == CLOSING).cloned().collect(),
    }
}

fn is_closing(form: &Form) -> bool {
    form.extensions.iter().any(|extension| extension.name == CLOSING && extension.value == "true")
}

impl<C> Attempt<C> {
    pub(super) fn has_closing_form(&self, instance: &InstanceId) -> bool {
        self.stage == Stage::Enrol && self.form_of(instance).is_some_and(is_closing)
    }

    pub(super) fn field_names_of(&self, instance: &InstanceId) -> Vec<String> {
        let Some(form) = self.form_of(instance) else { return Vec::new() };
        form.fields.iter().map(|asked| asked.name.clone()).collect()
    }

    /// The enrolment has failed, so the form that says it is done gives way to the one before it.
    pub(super) fn closing_form_withdrawn(&mut self, instance: &InstanceId, earlier: Option<PendingStep>) {
        self.enrolled = false;
        self.pending_steps.remove(instance);
        if let Some(step) = earlier {
            self.pending_steps.insert(instance.clone(), step);
        }
    }

    /// Only an answer to the closing form itself goes on. If the form before it comes again, as after a double click,
    /// the person may not have seen this one yet.
    pub(super) fn answer_closing_form(&self, input: &Input) -> StepResult {
        let Input::Submit(_, submission) = input else { return StepResult::NeedsInput };
        if self.fields_before_closing.iter().any(|name| field(submission, name).is_some()) {
            return StepResult::NeedsInput;
        }
        StepResult::Passed
    }
}

impl<C: Completion> Machine<'_, C> {
    /// Moves the form out of the attempt, into a ticket that expires much sooner. The plugin is not called again, so
    /// its state goes too.
    pub(super) async fn set_closing_form_aside(&mut self, tx: &mut Tx, instance: &InstanceId) -> Result<()> {
        let form = self.attempt().form_of(instance).cloned().ok_or_else(expired)?;
        let step = PendingStep { state: None, form: Some(emptied(&form)), version: None };

        let mut ticket = Ticket::new(&self.attempt().token, ClosingForm(form), self.tenant.now() + SHOWN_FOR);
        ticket.user_id = Some(self.proven()?.user.clone());
        tickets::take::<ClosingForm>(self.tenant, tx, &ticket.digest).await?;
        if !tickets::save(self.tenant, tx, &mut ticket).await? {
            return Err(expired());
        }

        self.attempt_mut().pending_steps.insert(instance.clone(), step);
        Ok(())
    }

    /// The translated closing form or, once that has expired, one that says so.
    pub(super) async fn closing_form_of(&self, instance: &InstanceId) -> Result<Option<Form>> {
        if let Some(ticket) = tickets::find::<ClosingForm>(self.tenant, &digest(&self.attempt().token)).await? {
            return Ok(Some(self.translated(ticket.value.0)));
        }

        let record = self.tenant.setup.instances.get(instance.as_str()).ok_or_else(expired)?;
        let name = self.tenant.provider_name(self.locale(), record.display_name());
        let title = text!("{provider} is set up", provider = name);
        let message = text!(
            "The codes cannot be shown again. For new ones, add {provider} again on your account page.",
            provider = name
        );
        Ok(self.translated_form_of(instance).map(|form| Form {
            title: Some(self.tenant.say(self.locale(), &title)),
            message: Some(self.tenant.say(self.locale(), &message)),
            ..form
        }))
    }

    /// What a closing form shows is in force already, so nobody may see it again once its session has ended.
    pub(super) async fn require_session_of_closing_form(&self) -> Result<()> {
        if !self.attempt().enrolled {
            return Ok(());
        }
        let Some(id) = &self.proven()?.session else { return Ok(()) };
        let session = self.tenant.read().session(id).await?;
        if session.is_none_or(|session| !session.is_live(self.tenant.now())) {
            return Err(expired());
        }
        Ok(())
    }
}
