//! A strategy's form that waits for an approval.
//!
//! The form names a key of the plugin's storage, which one of its routes sets, on any node. Until then the host only
//! looks for that key: it calls no plugin, and counts no guess.

use mortise_model::{InstanceId, Locale, Span, Timestamp};
use mortise_sandbox::contract::{Action, Form, Outcome, StepReply, Submission};
use serde::{Deserialize, Serialize};

use super::Completion;
use super::attempt::{Attempt, expired};
use super::input::field;
use super::machine::{Machine, StepResult};
use crate::crypto::digest;
use crate::plugins::{self, contract_violation};
use crate::setup::ActiveInstance;
use crate::{ErrorKind, Result, Tenant, Visitor, text, tickets};

const EXTENSION: &str = "wait";
const CANCEL: &str = "mortise_cancel";

/// The extension as a plugin writes it.
#[derive(Deserialize)]
struct AskedWait {
    key: String,
    timeout: u32,
}

/// The extension as the attempt keeps it.
#[derive(Serialize, Deserialize)]
struct Wait {
    key: String,
    until: Timestamp,
}

impl Wait {
    fn of(form: &Form) -> Option<Self> {
        let extension = form.extensions.iter().find(|extension| extension.name == EXTENSION)?;
        serde_json::from_str(&extension.value).ok()
    }

    fn has_timed_out(&self, tenant: &Tenant) -> bool {
        tenant.now() >= self.until
    }

    async fn is_answered(&self, tenant: &Tenant, instance: &InstanceId) -> Result<bool> {
        plugins::services(tenant, instance.as_str(), Locale::default()).has_value(&self.key).await
    }
}

/// Whether a challenge's form waits for an approval.
pub fn form_waits(form: &Form) -> bool {
    Wait::of(form).is_some()
}

/// Whether an attempt still waits. Once it does not, submitting its form moves it on. This changes nothing.
pub async fn is_waiting<C: Completion>(tenant: &Tenant, token: &str, visitor: &Visitor) -> Result<bool> {
    let ticket = tickets::find::<Attempt<C>>(tenant, &digest(token)).await?.ok_or_else(expired)?;
    let attempt = &ticket.value;
    attempt.require_same_browser(visitor)?;

    let Some(instance) = attempt.instance_with_form() else { return Ok(false) };
    let Some(wait) = attempt.form_of(instance).and_then(Wait::of) else { return Ok(false) };
    if wait.has_timed_out(tenant) {
        return Ok(false);
    }
    Ok(!wait.is_answered(tenant, instance).await?)
}

/// Turns the timeout of a reply's form into a deadline.
pub(super) fn begin(tenant: &Tenant, instance: &ActiveInstance, reply: &mut StepReply) -> Result<()> {
    let Outcome::Challenge(form) = &mut reply.outcome else { return Ok(()) };
    for extension in form.extensions.iter_mut().filter(|extension| extension.name == EXTENSION) {
        let Ok(asked) = serde_json::from_str::<AskedWait>(&extension.value) else {
            return Err(contract_violation(instance, "its `wait` needs a `key` and a `timeout` in seconds"));
        };
        let wait = Wait { key: asked.key, until: tenant.now() + Span::secs(asked.timeout.into()) };
        extension.value = serde_json::json!(wait).to_string();
    }
    Ok(())
}

/// Whether the person has used one of the form's own buttons or fields, such as for a code in place of the approval.
fn has_own_answer(form: &Form, submission: &Submission) -> bool {
    let mut shown = form.fields.iter().filter(|shown| shown.kind != "hidden");
    submission.action.is_some() || shown.any(|shown| field(submission, &shown.name).is_some())
}

impl<C: Completion> Machine<'_, C> {
    pub(super) fn with_offer_to_cancel(&self, mut form: Form) -> Form {
        if form_waits(&form) {
            let label = self.tenant.say(self.locale(), &text!("Stop waiting"));
            form.actions.push(Action { name: CANCEL.to_owned(), label, extensions: Vec::new() });
        }
        form
    }

    /// Answers for an instance whose form waits. None if the submission is to go to the plugin.
    pub(super) async fn answer_wait(
        &mut self,
        instance: &InstanceId,
        submission: &Submission,
    ) -> Result<Option<StepResult>> {
        let Some(form) = self.attempt().form_of(instance) else { return Ok(None) };
        let Some(wait) = Wait::of(form) else { return Ok(None) };
        let is_own_answer = has_own_answer(form, submission);

        if submission.action.as_deref() == Some(CANCEL) {
            self.attempt_mut().wait_ended(instance);
            return Ok(Some(StepResult::NeedsInput));
        }
        if wait.has_timed_out(self.tenant) {
            self.attempt_mut().wait_ended(instance);
            self.save().await?;
            return Err(ErrorKind::AccessDenied.because(text!("The approval did not arrive in time. Try again.")));
        }
        if is_own_answer || wait.is_answered(self.tenant, instance).await? {
            return Ok(None);
        }
        Ok(Some(StepResult::NeedsInput))
    }
}

impl<C> Attempt<C> {
    /// The plugin's state goes, so an approval that comes later belongs to nothing. The instance can be chosen again.
    fn wait_ended(&mut self, instance: &InstanceId) {
        self.pending_steps.remove(instance);
        self.current = None;
    }
}
