//! The part that hooks take in a sign-in: their fields on the host's forms, their questions and their demands.

use mortise_sandbox::contract::{Form, Submission};
use serde::{Deserialize, Serialize};

use super::attempt::expired;
use super::hook_wait::HookWait;
use super::machine::{Machine, StepResult};
use super::{Channel, Completion, Input, Mode, Proven, Stage};
use crate::Result;
use crate::plugins::hooks::{FIELD_PREFIX, FormHooks, FormPoint, HookAnswers, HookForm, UserChanges};

/// What hooks have asked on the host's forms. It is kept with the attempt.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct FormState {
    /// Each is none until the hooks have accepted it.
    pub(super) sign_up: Option<HookAnswers>,
    sign_in: Option<HookAnswers>,
    /// The form whose fields are being asked for by themselves, because the person has come another way.
    pub(super) owed: Option<FormPoint>,
}

impl FormState {
    pub(super) fn is_empty(&self) -> bool {
        self.sign_up.is_none() && self.sign_in.is_none() && self.owed.is_none()
    }

    fn answers(&self, point: FormPoint) -> Option<&HookAnswers> {
        match point {
            FormPoint::SignUp => self.sign_up.as_ref(),
            FormPoint::SignIn => self.sign_in.as_ref(),
        }
    }

    fn accepted(&mut self, point: FormPoint, answers: HookAnswers) {
        match point {
            FormPoint::SignUp => self.sign_up = Some(answers),
            FormPoint::SignIn => self.sign_in = Some(answers),
        }
        self.owed = None;
    }
}

/// What hooks have said about one user, and what that user has answered. It goes when the proof does.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct HookState {
    /// Once demanded, it stays so for the attempt.
    pub(super) second_factor: bool,
    pub(super) changes: UserChanges,
    pub(super) question: Option<HookForm>,
    /// What that question waits for.
    #[serde(default)]
    pub(super) wait: Option<HookWait>,
    pub(super) answers: HookAnswers,
}

/// Fields on the forms for signing up and signing in.
impl<C: Completion> Machine<'_, C> {
    fn form_hooks(&self, point: FormPoint) -> FormHooks<'_> {
        let client = self.plan().client();
        FormHooks {
            tenant: self.tenant,
            point,
            client,
            device: &self.visitor.device,
            versions: &self.attempt().hook_versions,
        }
    }

    /// Takes the hooks' fields out of a form, so that no strategy sees them, and has the hooks check them. If the form
    /// has none, those that are required are asked for later.
    pub(super) async fn take_hook_fields(&mut self, input: &mut Input) -> Result<()> {
        let Input::Submit(_, submission) = input else { return Ok(()) };
        let stage = self.attempt().stage;
        if !stage.identifies_user() {
            return Ok(());
        }

        let fields = std::mem::take(&mut submission.fields);
        let (of_hooks, others): (Vec<_>, Vec<_>) =
            fields.into_iter().partition(|(name, _)| name.starts_with(FIELD_PREFIX));
        submission.fields = others;

        // A browser sends nothing for a box that is not ticked.
        let is_details_page = stage == Stage::Details && self.plan().channel == Channel::Pages;
        if submission.action.is_some() || (of_hooks.is_empty() && !is_details_page) {
            return Ok(());
        }
        let is_signing_in = stage == Stage::FirstFactor && self.plan().mode == Mode::Login;
        let point = if is_signing_in { FormPoint::SignIn } else { FormPoint::SignUp };
        self.accept_hook_fields(point, &of_hooks).await
    }

    pub(super) async fn accept_hook_fields(&mut self, point: FormPoint, fields: &[(String, String)]) -> Result<()> {
        let answers = Box::pin(self.form_hooks(point).check(fields)).await?;
        self.attempt_mut().hook_forms.accepted(point, answers);
        Ok(())
    }

    /// Whether a hook requires a field on a form that the person has not filled in. It is then the next question.
    pub(super) async fn owes_hook_fields(&mut self, point: FormPoint) -> Result<bool> {
        self.attempt_mut().hook_forms.owed = None;
        if !self.lacks_hook_fields(point).await? {
            return Ok(false);
        }
        self.attempt_mut().hook_forms.owed = Some(point);
        Ok(true)
    }

    pub(super) async fn lacks_hook_fields(&self, point: FormPoint) -> Result<bool> {
        let attempt = self.attempt();
        if self.tenant.setup.hooks.is_empty() || attempt.hook_forms.answers(point).is_some() {
            return Ok(false);
        }
        let has_session =
            attempt.proven.as_ref().is_some_and(|proven| proven.session.is_some() || proven.impersonator.is_some());
        Box::pin(self.form_hooks(point).require_field(has_session)).await
    }

    /// The form whose fields belong on what is being shown, if any.
    async fn shown_form_point(&self) -> Result<Option<FormPoint>> {
        let attempt = self.attempt();
        match attempt.stage {
            Stage::Question => Ok(attempt.hook_forms.owed),
            Stage::Details => Ok(self.may_sign_up().await?.then_some(FormPoint::SignUp)),
            Stage::FirstFactor if attempt.plan.mode == Mode::Login => {
                let Some(step) = attempt.instance_with_form().and_then(|id| attempt.pending_steps.get(id)) else {
                    return Ok(None);
                };
                // A strategy's later forms do not ask again.
                let is_done = step.state.is_some() && attempt.hook_forms.sign_in.is_some();
                Ok(if is_done { None } else { Some(FormPoint::SignIn) })
            }
            _ => Ok(None),
        }
    }

    /// Adds the hooks' fields to a form, or puts a hook's question in its place.
    pub(super) async fn with_hook_fields(&self, mut form: Form) -> Result<Form> {
        if let Some(point) = self.shown_form_point().await? {
            let earlier = self.attempt().hook_forms.answers(point).cloned().unwrap_or_default();
            for added in Box::pin(self.form_hooks(point).forms()).await? {
                form.fields.extend(self.translated(added.shown(&earlier)).fields);
            }
            return Ok(form);
        }
        if self.attempt().stage != Stage::Question {
            return Ok(form);
        }

        let state = &self.proven()?.hooks;
        let mut asked = self.translated(state.question.as_ref().ok_or_else(expired)?.shown(&state.answers));
        if let Some(of_hook) = &state.wait {
            asked.extensions.push(of_hook.wait.to_extension());
        }
        Ok(Form { title: asked.title.or(form.title), submit_label: asked.submit_label.or(form.submit_label), ..asked })
    }
}

/// Questions and demands before a sign-in.
impl<C: Completion> Machine<'_, C> {
    /// The hook judges the answers to its own question when it is asked again, which is next.
    pub(super) async fn answer_question(&mut self, submission: &Submission) -> Result<StepResult> {
        if let Some(point) = self.attempt().hook_forms.owed {
            self.accept_hook_fields(point, &submission.fields).await?;
            return Ok(StepResult::Passed);
        }
        if let Some(result) = Box::pin(self.answer_hook_wait(submission)).await? {
            return Ok(result);
        }

        let state = &mut self.attempt_mut().proven.as_mut().ok_or_else(expired)?.hooks;
        let answers = state.question.as_ref().ok_or_else(expired)?.answers(&submission.fields)?;
        state.answers.merge(answers);
        Ok(StepResult::Passed)
    }

    pub(super) fn hook_demands_second_factor(&self) -> bool {
        self.attempt().proven.as_ref().is_some_and(|proven| proven.hooks.second_factor)
    }

    /// The answers on the sign-in form, and those to the hooks' questions since.
    pub(super) fn sign_in_answers(&self, proven: &Proven) -> HookAnswers {
        let mut answers = self.attempt().hook_forms.sign_in.clone().unwrap_or_default();
        answers.merge(proven.hooks.answers.clone());
        answers
    }
}
