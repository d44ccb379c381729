//! A hook's question that waits for an approval.
//!
//! A hook has no state between its calls, so the host hands the awaited key back to it among its answers.

use mortise_sandbox::contract::Submission;
use serde::{Deserialize, Serialize};

use super::attempt::{Attempt, expired};
use super::machine::{Machine, StepResult};
use super::waiting::{CANCEL, Wait, has_own_answer, timed_out};
use super::{Completion, Stage};
use crate::plugins::hooks::HookAnswers;
use crate::setup::PluginRecord;
use crate::{ErrorKind, Result, text};

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct HookWait {
    /// Of the hook's storage.
    pub(super) scope: String,
    pub(super) wait: Wait,
}

impl<C> Attempt<C> {
    pub(super) fn shown_hook_wait(&self) -> Option<&HookWait> {
        if self.stage != Stage::Question || self.hook_forms.owed.is_some() {
            return None;
        }
        self.proven.as_ref()?.hooks.wait.as_ref()
    }
}

impl<C: Completion> Machine<'_, C> {
    /// Notes what the hooks' latest question waits for. To ask again for the same key does not move the deadline.
    pub(super) fn note_hook_wait(&mut self) -> Result<()> {
        let tenant = self.tenant;
        let state = &mut self.attempt_mut().proven.as_mut().ok_or_else(expired)?.hooks;
        let earlier = state.wait.take();
        let Some(question) = &state.question else { return Ok(()) };
        let Some(asked) = question.asked_wait() else { return Ok(()) };
        let scope = tenant.setup.hooks.get(question.hook.as_str()).ok_or_else(expired)?.value.scope();

        state.answers.merge(HookAnswers::of_awaited_key(&question.hook, &asked.key));
        state.wait = match earlier {
            Some(earlier) if earlier.scope == scope && earlier.wait.key == asked.key => Some(earlier),
            _ => Some(HookWait { scope, wait: Wait::begin(tenant, asked) }),
        };
        Ok(())
    }

    /// Answers for a question that waits. None if the submission has answers for the hook.
    pub(super) async fn answer_hook_wait(&self, submission: &Submission) -> Result<Option<StepResult>> {
        let Some(HookWait { scope, wait }) = self.attempt().shown_hook_wait() else { return Ok(None) };
        if submission.action.as_deref() == Some(CANCEL) {
            return Ok(Some(StepResult::Declined(ErrorKind::AccessDenied.because(text!("You have declined.")))));
        }
        if wait.has_timed_out(self.tenant) {
            return Ok(Some(StepResult::Declined(timed_out())));
        }

        let state = &self.proven()?.hooks;
        let form = state.question.as_ref().ok_or_else(expired)?.shown(&state.answers);
        if has_own_answer(&form, submission) {
            return Ok(None);
        }
        if wait.is_answered(self.tenant, scope).await? {
            return Ok(Some(StepResult::Passed));
        }
        Ok(Some(StepResult::NeedsInput))
    }
}
