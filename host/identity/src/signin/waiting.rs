//! A strategy's form, or a hook's question, that waits for an approval.
//!
//! The form names a key of the plugin's storage, which one of its routes sets, on any node. Until then the host only
//! looks for that key: it calls no plugin, and counts no guess.

use mortise_model::{InstanceId, Locale, Span, Timestamp};
use mortise_sandbox::contract::{Action, Extension, Form, Outcome, StepReply, Submission};
use serde::{Deserialize, Serialize};

use super::Completion;
use super::attempt::{Attempt, expired};
use super::input::field;
use super::machine::{Machine, StepResult};
use crate::crypto::digest;
use crate::plugins::wait::{AskedWait, EXTENSION, MALFORMED};
use crate::plugins::{self, contract_violation};
use crate::setup::ActiveInstance;
use crate::{Error, ErrorKind, Result, Tenant, Visitor, text, tickets};

pub(super) const CANCEL: &str = "mortise_cancel";

/// The extension as the attempt keeps it.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Wait {
    pub(super) key: String,
    until: Timestamp,
}

impl Wait {
    pub(super) fn begin(tenant: &Tenant, asked: AskedWait) -> Self {
        Self { key: asked.key, until: tenant.now() + Span::secs(asked.timeout.into()) }
    }

    pub(super) fn to_extension(&self) -> Extension {
        Extension { name: EXTENSION.to_owned(), value: serde_json::json!(self).to_string() }
    }

    fn of(form: &Form) -> Option<Self> {
        let extension = form.extensions.iter().find(|extension| extension.name == EXTENSION)?;
        serde_json::from_str(&extension.value).ok()
    }

    pub(super) fn has_timed_out(&self, tenant: &Tenant) -> bool {
        tenant.now() >= self.until
    }

    pub(super) async fn is_answered(&self, tenant: &Tenant, scope: &str) -> Result<bool> {
        plugins::services(tenant, scope, Locale::default()).has_value(&self.key).await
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

    let Some((scope, wait)) = attempt.shown_wait() else { return Ok(false) };
    if wait.has_timed_out(tenant) {
        return Ok(false);
    }
    Ok(!wait.is_answered(tenant, scope).await?)
}

pub(super) fn timed_out() -> Error {
    ErrorKind::AccessDenied.because(text!("The approval did not arrive in time. Try again."))
}

/// Turns the timeout of a reply's form into a deadline.
pub(super) fn begin(tenant: &Tenant, instance: &ActiveInstance, reply: &mut StepReply) -> Result<()> {
    let Outcome::Challenge(form) = &mut reply.outcome else { return Ok(()) };
    for extension in form.extensions.iter_mut().filter(|extension| extension.name == EXTENSION) {
        let Ok(asked) = serde_json::from_str::<AskedWait>(&extension.value) else {
            return Err(contract_violation(instance, MALFORMED));
        };
        *extension = Wait::begin(tenant, asked).to_extension();
    }
    Ok(())
}

/// Whether the person has used one of the form's own buttons or fields, such as for a code in place of the approval.
pub(super) fn has_own_answer(form: &Form, submission: &Submission) -> bool {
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
            return Err(timed_out());
        }
        if is_own_answer || wait.is_answered(self.tenant, instance.as_str()).await? {
            return Ok(None);
        }
        Ok(Some(StepResult::NeedsInput))
    }

    /// Other forms stay after a denial, for another try. One that waits must not, or a later approval would undo it.
    pub(super) async fn end_denied_wait(&mut self, instance: &InstanceId) -> Result<()> {
        if !self.attempt().form_of(instance).is_some_and(form_waits) {
            return Ok(());
        }
        self.attempt_mut().wait_ended(instance);
        self.save().await
    }
}

impl<C> Attempt<C> {
    /// What the form that is being shown waits for, with the scope of the storage in which that arrives.
    fn shown_wait(&self) -> Option<(&str, Wait)> {
        if let Some(of_hook) = self.shown_hook_wait() {
            return Some((of_hook.scope.as_str(), of_hook.wait.clone()));
        }
        let instance = self.instance_with_form()?;
        Some((instance.as_str(), Wait::of(self.form_of(instance)?)?))
    }

    /// The plugin's state goes, so an approval that comes later belongs to nothing. The instance can be chosen again.
    fn wait_ended(&mut self, instance: &InstanceId) {
        self.pending_steps.remove(instance);
        self.current = None;
    }
}
