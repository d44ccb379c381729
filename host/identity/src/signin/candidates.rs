//! Which instances can serve at each stage.

use mortise_model::{Factor, InstanceId, Refusal, SignInFailure};
use mortise_sandbox::Ability;

use super::machine::Machine;
use super::{Completion, Mode, Stage};
use crate::directory::{self, account_disabled};
use crate::setup::ActiveInstance;
use crate::{Error, ErrorKind, Result, confinement, identities, plugins, text};

pub(super) fn unsuitable_instance(instance: &ActiveInstance) -> Error {
    ErrorKind::AccessDenied.because(text!("{provider} cannot be used for this.", provider = instance.display_name()))
}

impl<C: Completion> Machine<'_, C> {
    /// The instances on offer, in order.
    pub(super) async fn candidates(&self) -> Result<Vec<InstanceId>> {
        if let Some(required) = self.required_provider() {
            return Ok(vec![required.clone()]);
        }
        let attempt = self.attempt();
        match (attempt.stage, &attempt.proven, &attempt.plan.instance) {
            (Stage::SecondFactor, Some(proven), _) => {
                let account = directory::find_account(self.tenant, &proven.user).await?.ok_or_else(account_disabled)?;
                let account = proven.without_lost_factors(account);
                identities::second_factors_of(self.tenant, &account, &proven.instance).await
            }
            // The sign-in requires a second factor. An enrolment by choice names its instance.
            (Stage::Enrol, Some(proven), _) if attempt.plan.signs_in() => {
                self.enrollable_second_factors(&proven.instance).await
            }
            (Stage::Details, ..) if attempt.newcomer.is_some() => Ok(Vec::new()),
            (Stage::FirstFactor | Stage::Enrol, _, Some(named)) => Ok(vec![named.clone()]),
            (Stage::FirstFactor | Stage::Details, _, None) => Ok(self.first_factors().await),
            _ => Ok(Vec::new()),
        }
    }

    pub(super) async fn enrollable_second_factors(&self, first: &InstanceId) -> Result<Vec<InstanceId>> {
        let mut ids = Vec::new();
        for instance in plugins::active_instances(self.tenant).await {
            let may_add = confinement::require_may_add(&self.tenant.setup, first, &instance).is_ok();
            if may_add && identities::can_follow(self.tenant, &instance, first).await? {
                ids.push(instance.id.clone());
            }
        }
        Ok(ids)
    }

    async fn first_factors(&self) -> Vec<InstanceId> {
        let mut ids = Vec::new();
        for record in self.tenant.setup.enabled_instances() {
            let is_on_offer = match plugins::activate(self.tenant, record).await {
                Ok(instance) => self.is_on_offer(&instance),
                // One that cannot run just now is listed, and shown as unavailable.
                Err(_) => record.login && record.factor != Some(Factor::Second) && self.plan().mode == Mode::Login,
            };
            if is_on_offer && self.client_allows(&record.id) {
                ids.push(record.id.clone());
            }
        }
        ids.extend(self.organization_providers_on_offer());
        ids
    }

    /// Whether the plan's client lets this instance be the first factor. Any may prove whose account a newcomer joins.
    pub(super) fn client_allows(&self, instance: &InstanceId) -> bool {
        if self.attempt().linking && self.attempt().newcomer.is_some() {
            return true;
        }
        // A client that is gone ends the attempt at its next step.
        self.client().ok().flatten().is_none_or(|client| client.allows_instance(instance))
    }

    /// For a sign-in with nothing on offer. The person can submit nothing, so no step would record that.
    pub(super) async fn record_if_client_leaves_no_way(&self) {
        let Ok(Some(client)) = self.client() else { return };
        let is_beginning = self.attempt().stage == Stage::FirstFactor && self.plan().mode == Mode::Login;
        if !is_beginning || client.sign_in_instances.is_empty() {
            return;
        }

        let refusal = Refusal::new(SignInFailure::Client).saying("None of its `sign_in_instances` signs people in.");
        let error = ErrorKind::AccessDenied.because(text!("There is no way to sign in here just now."));
        self.record_refusal(&error.recorded_as(refusal)).await;
    }

    /// A provider brings a new user's details along; an instance with a form needs them first.
    fn is_on_offer(&self, instance: &ActiveInstance) -> bool {
        let switches = instance.switches();
        let is_provider = instance.can(Ability::Redirect);
        match (self.plan().mode, self.attempt().stage) {
            (Mode::Login, _) => switches.login,
            (_, Stage::Details) => switches.self_register && is_provider,
            _ => switches.self_register && switches.login && (!is_provider || self.plan().sign_up.is_none()),
        }
    }

    /// An instance that the door has named is a candidate whatever its switches say, so they are checked here.
    pub(super) fn require_suitable(&self, instance: &ActiveInstance) -> Result<()> {
        let switches = instance.switches();
        let plan = self.plan();
        let is_suitable = match (self.attempt().stage, plan.mode) {
            (Stage::SecondFactor, _) => true,
            (Stage::Enrol, _) => instance.is_first_factor() || switches.second_factor || switches.sync,
            (_, Mode::Login) => switches.login,
            _ if plan.sign_up.is_some() => switches.self_register && switches.login,
            _ => instance.is_first_factor() || switches.sync,
        };

        if !is_suitable {
            return Err(unsuitable_instance(instance));
        }

        if self.attempt().stage == Stage::Enrol {
            confinement::require_may_add(&self.tenant.setup, &self.proven()?.instance, instance)?;
        }

        // An instance that signs nobody in, such as one for sync alone, is not a way to sign in.
        let is_way_in = self.attempt().stage.identifies_user() && switches.login;
        if is_way_in
            && !self.client_allows(&instance.id)
            && let Some(client) = self.client()?
        {
            return client.admits_instance(&instance.id);
        }
        Ok(())
    }
}
