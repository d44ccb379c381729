//! For which organization someone signs in: the one that the app has named, or one that they choose.

use mortise_model::{Invalid, OrganizationId};
use mortise_sandbox::contract::Submission;

use super::input::field;
use super::machine::{Machine, StepResult};
use super::{Completion, Stage};
use crate::Result;
use crate::directory::organizations::{self, JoinedOrganization};
use crate::setup::{ClientRecord, Rights};

/// The name of the chooser's field.
pub(super) const FIELD: &str = "organization";

impl<C: Completion> Machine<'_, C> {
    /// Whether the browser's session came through an organization's provider, and the app wants more than that gives.
    /// Another way to sign in may give it.
    pub(super) fn is_session_too_confined(&self, client: &ClientRecord, rights: &Rights) -> Result<bool> {
        let proven = self.proven()?;
        let Some(own) = self.tenant.setup.confining_organization(&proven.instance) else { return Ok(false) };
        let names_another = self.plan().completion.named_organization().is_some_and(|named| named != own);
        Ok(proven.session.is_some() && (names_another || client.admits(rights).is_err()))
    }

    /// Refuses someone who is no member, and asks someone who has a choice.
    pub(super) async fn stage_of_organization(&mut self, client: &ClientRecord) -> Result<Option<Stage>> {
        if let Some(named) = self.plan().completion.named_organization() {
            let proven = self.proven()?;
            let member = self.tenant.read().organization_member(named, &proven.user).await?;
            if member.is_none() || !self.tenant.setup.reaches_organization(&proven.instance, named) {
                return Err(organizations::no_member());
            }
            return Ok(None);
        }
        if !client.choose_organization {
            return Ok(None);
        }

        let joined = self.joined_organizations().await?;
        let Some(choice) = self.attempt_mut().plan.completion.organization_choice() else { return Ok(None) };
        if joined.iter().any(|organization| Some(&organization.id) == choice.as_ref()) {
            return Ok(None);
        }
        if joined.len() > 1 {
            return Ok(Some(Stage::Organization));
        }
        *choice = joined.first().map(|only| only.id.clone());
        Ok(None)
    }

    pub(super) async fn joined_organizations(&self) -> Result<Vec<JoinedOrganization>> {
        let proven = self.proven()?;
        let mut joined = organizations::of_user(self.tenant, &proven.user).await?;
        joined.retain(|organization| self.tenant.setup.reaches_organization(&proven.instance, &organization.id));
        Ok(joined)
    }

    pub(super) async fn answer_organization(&mut self, submission: &Submission) -> Result<StepResult> {
        let chosen = OrganizationId::from(field(submission, FIELD).unwrap_or_default());
        let joined = self.joined_organizations().await?;
        if joined.iter().all(|organization| organization.id != chosen) {
            return Err(Invalid::new(FIELD, "must be one of the choices").into());
        }

        if let Some(choice) = self.attempt_mut().plan.completion.organization_choice() {
            *choice = Some(chosen);
        }
        Ok(StepResult::Passed)
    }
}
