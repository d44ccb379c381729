//! An enrolment's last form, if it only shows something, such as recovery codes. Whoever sees those takes the
//! enrolment to be done, so it is stored before they do.

use mortise_model::InstanceId;
use mortise_sandbox::contract::Form;

use super::attempt::{Attempt, expired};
use super::input::field;
use super::machine::{Machine, StepResult};
use super::{Completion, Input, Stage};
use crate::Result;

/// The extension that marks such a form.
const CLOSING: &str = "closing";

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
