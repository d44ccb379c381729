//! Putting together what the person is shown: one form, and the other instances that they may use instead.

use mortise_model::InstanceId;
use mortise_sandbox::contract::Form;

use super::machine::Machine;
use super::{Challenge, Choice, Completion, Progress};
use crate::{Result, plugins};

impl<C: Completion> Machine<'_, C> {
    /// The question of the current stage. It changes nothing.
    pub(super) async fn challenge(&self) -> Result<Progress<C>> {
        let attempt = self.attempt();
        let instance = attempt.instance_with_form();
        let choices = if attempt.enrolled { Vec::new() } else { self.choices_besides(instance).await? };

        let host_form = self.host_form().await?;
        let instance_form = match instance {
            Some(id) if attempt.enrolled => self.closing_form_of(id).await?,
            Some(id) => self.translated_form_of(id),
            None => None,
        };
        let form = match instance_form {
            Some(form) => Form {
                title: form.title.or(host_form.title),
                message: form.message.or(host_form.message),
                submit_label: form.submit_label.or(host_form.submit_label),
                ..form
            },
            None => host_form,
        };
        let form = Box::pin(self.with_hook_fields(form)).await?;
        let form = self.with_offer_to_remember(form).await?;
        let form = self.with_offer_of_code(form).await?;
        let form = self.with_offer_to_skip(form).await?;
        let form = self.with_offer_of_single_sign_on(form);
        let form = self.with_offer_to_cancel(form);

        Ok(Progress::Challenge(Box::new(Challenge {
            token: attempt.token.clone(),
            stage: attempt.stage,
            plan: attempt.plan.clone(),
            locale: self.locale(),
            instance: instance.cloned(),
            form,
            choices,
            other_mode: self.other_mode(),
            error: None,
        })))
    }

    async fn choices_besides(&self, shown: Option<&InstanceId>) -> Result<Vec<Choice>> {
        let mut choices = Vec::new();
        for id in self.candidates().await? {
            if Some(&id) == shown {
                continue;
            }
            let Some(record) = self.tenant.setup.instances.get(id.as_str()) else { continue };

            let is_available = plugins::activate(self.tenant, record).await.is_ok();
            let form = self.translated_form_of(&id);
            choices.push(Choice { id, name: record.display_name().to_owned(), is_available, form });
        }
        Ok(choices)
    }

    pub(super) fn translated_form_of(&self, instance: &InstanceId) -> Option<Form> {
        let form = self.attempt().form_of(instance)?.clone();
        Some(self.translated(form))
    }

    pub(super) fn translated(&self, mut form: Form) -> Form {
        for text in [&mut form.title, &mut form.message, &mut form.submit_label].into_iter().flatten() {
            self.translate(text);
        }
        for field in &mut form.fields {
            self.translate(&mut field.label);
            if let Some(hint) = &mut field.hint {
                self.translate(hint);
            }
            for (_, label) in &mut field.options {
                self.translate(label);
            }
        }
        for action in &mut form.actions {
            self.translate(&mut action.label);
        }
        for problem in &mut form.errors {
            self.translate(&mut problem.message);
        }
        form
    }

    fn translate(&self, text: &mut String) {
        *text = self.tenant.translator(self.locale()).translate(text);
    }
}
