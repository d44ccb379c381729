//! The points at which hooks add fields to the host's forms. Only a hook whose manifest names a form is called.

use mortise_model::{ClientId, Device};
use mortise_sandbox::contract::HookEvent;
use serde::{Deserialize, Serialize};

use super::form::refuse_problems;
use super::{HookAnswers, HookContext, HookForm, HookPoint, HookRequest, HookVersions};
use super::{applicable, hook_event, refused_answer, run_one};
use crate::plugins::unless_passed_over;
use crate::setup::HookRecord;
use crate::{Result, Tenant};

/// One of the host's forms.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum FormPoint {
    SignUp,
    SignIn,
}

impl FormPoint {
    /// The name in the plugin contract.
    fn name(self) -> &'static str {
        match self {
            Self::SignUp => "sign-up-form",
            Self::SignIn => "sign-in-form",
        }
    }

    /// The point that gets the answers, and under which the operator limits the hook.
    fn leads_to(self) -> HookPoint {
        match self {
            Self::SignUp => HookPoint::Registration,
            Self::SignIn => HookPoint::SignIn,
        }
    }
}

/// One form in one request.
pub struct FormHooks<'a> {
    pub tenant: &'a Tenant,
    pub point: FormPoint,
    pub client: Option<&'a ClientId>,
    pub device: &'a Device,
    pub versions: &'a HookVersions,
}

impl FormHooks<'_> {
    /// What each hook adds to the form, in order.
    pub async fn forms(&self) -> Result<Vec<HookForm>> {
        let mut forms = Vec::new();
        for record in self.records() {
            if let Some(form) = self.fields_of(record).await? {
                forms.push(form);
            }
        }
        Ok(forms)
    }

    /// Whether a hook requires a field. A session has passed the hooks that run for every client, but may have begun
    /// where one with `clients` does not run.
    pub async fn require_field(&self, has_session: bool) -> Result<bool> {
        for record in self.records() {
            if has_session && record.hook.clients.is_empty() {
                continue;
            }
            if self.fields_of(record).await?.is_some_and(|form| form.has_required_field()) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Has each hook check the answers to its fields. The error names every field at fault.
    pub async fn check(&self, submitted: &[(String, String)]) -> Result<HookAnswers> {
        let mut accepted = HookAnswers::default();
        let mut problems = Vec::new();
        for record in self.records() {
            let Some(form) = self.fields_of(record).await? else { continue };
            let answers = match form.answers(submitted) {
                Ok(answers) => answers,
                Err(error) => {
                    problems.extend(error.fields);
                    continue;
                }
            };

            let event = answers.event_for(&form.hook, &self.event());
            // Answers that were not checked must not reach the hook as if they had been.
            let Some(checked) = self.call_unless_passed_over(record, event).await? else { continue };
            problems.extend(checked.map(|form| form.objections()).unwrap_or_default());
            accepted.merge(answers);
        }
        refuse_problems(problems)?;
        Ok(accepted)
    }

    /// A hook whose plugin is not loaded is left out. It denies at the point that follows.
    fn records(&self) -> Vec<&HookRecord> {
        let mut records = applicable(self.tenant, self.point.leads_to(), self.client);
        records.retain(|record| {
            let Some(plugin) = self.versions.plugin_of(self.tenant, record) else { return false };
            plugin.manifest.forms.iter().any(|form| form == self.point.name())
        });
        records
    }

    fn event(&self) -> HookEvent {
        let context = HookContext {
            client: self.client,
            request: Some(HookRequest::from_device(self.device)),
            ..HookContext::default()
        };
        HookEvent { point: self.point.name().to_owned(), ..hook_event(self.point.leads_to(), context) }
    }

    async fn fields_of(&self, record: &HookRecord) -> Result<Option<HookForm>> {
        Ok(self.call_unless_passed_over(record, self.event()).await?.flatten())
    }

    /// None if the hook is optional and has failed.
    async fn call_unless_passed_over(&self, record: &HookRecord, event: HookEvent) -> Result<Option<Option<HookForm>>> {
        unless_passed_over(self.tenant, record, self.point.leads_to(), self.call(record, event)).await
    }

    async fn call(&self, record: &HookRecord, event: HookEvent) -> Result<Option<HookForm>> {
        let point = self.point.leads_to();
        let runner = self.versions.runner_of(self.tenant, record).await?;
        let added = Box::pin(run_one(self.tenant, record, &runner, point, event)).await?;
        HookForm::read(&record.hook.id, &added)
            .map_err(|cause| refused_answer(self.tenant, record, &runner, point, &cause))
    }
}
