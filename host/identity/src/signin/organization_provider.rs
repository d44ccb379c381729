//! Leading someone to their organization's own provider, and what follows from a sign-in there.

use std::collections::BTreeSet;

use mortise_model::{InstanceId, MemberSource};
use mortise_sandbox::contract::{Action, Form, Submission};

use super::input::field;
use super::machine::{Machine, StepResult};
use super::{Channel, Completion, Input, Mode, Stage};
use crate::directory::{self, organizations};
use crate::identities::Proof;
use crate::messages::Text;
use crate::setup::{ActiveInstance, not_vouched_for};
use crate::{ErrorKind, Result, text};

/// The button that leads from a typed address to its provider.
const SINGLE_SIGN_ON: &str = "mortise-single-sign-on";
/// The fields into which people type their address.
const LOGIN_FIELDS: [&str; 2] = ["username", "email"];

/// Why an organization's provider does not serve for this app.
fn out_of_reach(provider: &str, is_enforced: bool) -> Text {
    if is_enforced {
        text!(
            "Your organization has you sign in with {provider}, which gives access to that organization alone. This app asks for more, so you need another account.",
            provider = provider
        )
    } else {
        text!(
            "Signing in with {provider} gives access to that organization alone. This app asks for more, so sign in another way.",
            provider = provider
        )
    }
}

impl<C: Completion> Machine<'_, C> {
    fn is_linking_newcomer(&self) -> bool {
        self.attempt().linking && self.attempt().newcomer.is_some()
    }

    /// Whether the person is about to choose how to sign in, and an organization's provider may be among the ways.
    fn may_choose_provider(&self) -> bool {
        let plan = self.plan();
        self.attempt().stage == Stage::FirstFactor
            && plan.channel == Channel::Pages
            && plan.mode == Mode::Login
            && plan.instance.is_none()
            && !self.is_linking_newcomer()
    }

    pub(super) fn routes_typed_address(&self) -> bool {
        self.tenant.setup.routes_addresses() && self.may_choose_provider()
    }

    /// The provider that is the only way on, since the person has proved an account that must use it.
    pub(super) fn required_provider(&self) -> Option<&InstanceId> {
        if !self.may_choose_provider() {
            return None;
        }
        self.attempt().required_provider.as_ref()
    }

    /// Those that the app's request or a typed address has led to. No others are ever listed.
    pub(super) fn organization_providers_on_offer(&self) -> Vec<InstanceId> {
        let setup = &self.tenant.setup;
        if !setup.has_organization_providers() || !self.may_choose_provider() {
            return Vec::new();
        }

        let options = &self.plan().options;
        let mut ids = BTreeSet::new();
        ids.extend(self.attempt().typed_provider.clone());
        ids.extend(options.hinted_instance.clone());
        if let Some(organization) = &options.hinted_organization {
            for provider in setup.providers_of(organization) {
                if provider.is_routed_to() {
                    ids.insert(provider.instance.id.clone());
                }
            }
        }
        ids.retain(|id| {
            setup.organization_provider(id).is_some() && setup.instance_signs_in(id) && self.client_allows(id)
        });
        ids.into_iter().collect()
    }

    pub(super) fn with_offer_of_single_sign_on(&self, mut form: Form) -> Form {
        if let Some(id) = self.required_provider()
            && let Some(provider) = self.tenant.setup.organization_provider(id)
        {
            let name = provider.display_name();
            let named = self.plan().completion.named_organization();
            let names_another = named.is_some_and(|named| provider.organization.as_ref() != Some(named));
            let reason = if names_another || self.attempt().confining_provider.as_ref() == Some(id) {
                out_of_reach(name, true)
            } else if self.attempt().has_linked_required_provider {
                text!("Your account is now linked. Continue with {provider} to sign in.", provider = name)
            } else {
                text!("Your organization has you sign in with {provider}.", provider = name)
            };
            form.message = Some(self.tenant.say(self.locale(), &reason));
            return form;
        }

        if form.message.is_none()
            && self.may_choose_provider()
            && let Some(id) = &self.attempt().confining_provider
            && let Some(provider) = self.tenant.setup.organization_provider(id)
        {
            let reason = out_of_reach(provider.display_name(), provider.is_enforced());
            form.message = Some(self.tenant.say(self.locale(), &reason));
        }

        let asks_for_address = form.fields.iter().any(|field| LOGIN_FIELDS.contains(&field.name.as_str()));
        if asks_for_address && self.routes_typed_address() {
            let label = self.tenant.say(self.locale(), &text!("Continue with single sign-on"));
            form.actions.push(Action { name: SINGLE_SIGN_ON.to_owned(), label, extensions: Vec::new() });
        }
        form
    }

    /// Takes a first form, in which an address may have been typed that leads to a provider.
    pub(super) async fn submit_or_route(
        &mut self,
        instance: Option<InstanceId>,
        submission: Submission,
    ) -> Result<StepResult> {
        let tenant = self.tenant;
        let login = LOGIN_FIELDS.into_iter().find_map(|name| field(&submission, name));
        let provider = login.and_then(|login| tenant.setup.provider_of_address(login));

        if submission.action.as_deref() == Some(SINGLE_SIGN_ON) {
            let Some(provider) = provider else {
                let message = text!("Enter the email address that you have at your organization.");
                return Err(ErrorKind::InvalidRequest.because(message));
            };
            return self.go_to_provider(&provider.instance.id).await;
        }

        // The form is tried even where the provider is enforced. The tenant's admins sign in by it, and nobody may
        // learn who they are from where an address leads.
        let result = self.step_with_strategy(Input::Submit(instance, submission)).await;
        if let Err(error) = &result
            && error.kind == ErrorKind::WrongCredentials
            && let Some(provider) = provider
            && provider.is_enforced()
            && self.client_allows(&provider.instance.id)
        {
            self.record_step_refusal(error).await;
            return self.go_to_provider(&provider.instance.id).await;
        }
        result
    }

    async fn go_to_provider(&mut self, provider: &InstanceId) -> Result<StepResult> {
        self.attempt_mut().typed_provider = Some(provider.clone());
        Box::pin(self.step_with_strategy(Input::Choose(provider.clone()))).await
    }

    /// Takes an identity from an organization's provider that no user has. If its address has an account, the owner
    /// has to sign in to that first.
    pub(super) async fn accept_organization_newcomer(&mut self, instance: &ActiveInstance, proof: Proof) -> Result<()> {
        let tenant = self.tenant;
        let Some(email) = proof.profile.email.clone() else { return Err(not_vouched_for(instance)) };
        let Some(owner) = tenant.read().user_by_email(&email).await? else {
            return self.accept_newcomer(instance, proof);
        };

        let account = directory::account(tenant, &owner.id).await?;
        tenant.setup.admits_sign_in(&account, &instance.id)?;
        self.accept_newcomer(instance, proof)?;
        self.attempt_mut().account_of_address_demanded();
        Ok(())
    }

    /// Refuses a first factor that the organizations do not admit. On the pages, someone who must use their
    /// organization's provider is asked for that instead.
    pub(super) async fn stage_of_enforced_provider(&mut self) -> Result<Option<Stage>> {
        let tenant = self.tenant;
        if !tenant.setup.has_organization_providers() {
            return Ok(None);
        }
        // Any way proves whose account the provider's identity joins. The rule applies once it has joined.
        if self.is_linking_newcomer()
            && let Some(newcomer) = &self.attempt().newcomer
            && tenant.setup.organization_provider(&newcomer.instance).is_some()
        {
            return Ok(None);
        }

        let account = self.account().await?;
        let used = &self.proven()?.instance;
        let Err(refusal) = tenant.setup.admits_sign_in(&account, used) else { return Ok(None) };
        let Some(provider) = tenant.setup.enforced_provider(&account) else { return Err(refusal) };
        if self.plan().channel != Channel::Pages {
            return Err(refusal);
        }

        self.record_refusal(&refusal).await;
        let is_linked = account.identities.iter().any(|identity| identity.instance == provider.instance.id);
        self.attempt_mut().provider_demanded(provider.instance.id.clone(), is_linked);
        Ok(Some(Stage::FirstFactor))
    }

    /// Makes someone who has just come through an organization's provider a member, if the provider is to do that.
    pub(super) async fn join_organization(&self) -> Result<()> {
        let tenant = self.tenant;
        let proven = self.proven()?;
        let Some(provider) = tenant.setup.organization_provider(&proven.instance) else { return Ok(()) };
        let Some(organization) = &provider.organization else { return Ok(()) };
        let adds_members = provider.routing.as_ref().is_some_and(|routing| routing.add_members);
        if !adds_members || proven.session.is_some() {
            return Ok(());
        }
        if tenant.read().organization_member(organization, &proven.user).await?.is_some() {
            return Ok(());
        }

        let mut tx = tenant.write().await?;
        organizations::lock(&mut tx, organization).await?;
        // Again under the lock, so that roles which an admin has just given stay.
        if tx.organization_member(organization, &proven.user).await?.is_none() {
            let source = MemberSource::Instance(proven.instance.clone());
            let roles = BTreeSet::new();
            organizations::put_member(tenant, &mut tx, organization, &proven.user, roles, source, &self.origin())
                .await?;
        }
        Ok(tx.commit().await?)
    }
}
