//! Accepting the person whom a plugin has authenticated.

use mortise_model::{Identity, IdentityState};
use mortise_sandbox::contract::{Authenticated, Purpose};

use super::candidates::unsuitable_instance;
use super::machine::Machine;
use super::{Completion, Proven, Stage};
use crate::Result;
use crate::directory::{self, account_disabled, lockout};
use crate::identities::{self, Proof};
use crate::plugins::contract_violation;
use crate::setup::ActiveInstance;

impl<C: Completion> Machine<'_, C> {
    pub(super) async fn accept_authenticated(
        &mut self,
        instance: &ActiveInstance,
        person: Authenticated,
        purpose: Purpose,
        password_version: Option<i64>,
    ) -> Result<()> {
        let tenant = self.tenant;
        let stage = self.attempt().stage;

        let proof = identities::proof_of(tenant, instance, person, self.wants_sync(instance)).await?;
        lockout::forgive_wrong_guesses(tenant, &instance.id, &proof.subject, self.visitor).await?;
        if stage.identifies_user() {
            self.require_max_age(&proof)?;
        }

        let mut known = identities::identity_of_proof(tenant, &proof).await?;
        if known.is_none() && stage.identifies_user() {
            known = Box::pin(identities::scim::claim(tenant, &proof)).await?;
        }
        if known.is_some() && proof.password.is_some() && stage != Stage::Enrol {
            let cause = format!("it set the password of an existing identity for the purpose {purpose:?}");
            return Err(contract_violation(instance, &cause));
        }

        match (stage, known) {
            (Stage::Enrol, _) => self.accept_enrolment(instance, &proof).await,
            (Stage::SecondFactor, Some(identity)) => {
                identities::update_identity(tenant, &identity, &proof).await?;
                self.remember_device_if_wished(&identity).await?;
                self.attempt_mut().second_factor_proved(&proof);
                Ok(())
            }
            (Stage::SecondFactor, None) => Err(account_disabled()),
            (_, Some(identity)) => self.accept_first_factor(instance, &identity, proof, password_version).await,
            (_, None) => {
                directory::bans::refuse_banned(tenant, &mut tenant.read(), &instance.id, &proof.subject).await?;
                if instance.organization.is_some() {
                    return Box::pin(self.accept_organization_newcomer(instance, proof)).await;
                }
                self.accept_newcomer(instance, proof)
            }
        }
    }

    async fn accept_first_factor(
        &mut self,
        instance: &ActiveInstance,
        identity: &Identity,
        proof: Proof,
        password_version: Option<i64>,
    ) -> Result<()> {
        let tenant = self.tenant;

        let account = directory::find_account(tenant, &identity.user_id).await?;
        let is_enabled = account.is_some_and(|account| account.user.is_active(tenant.now()));
        let is_expected = self.plan().only_user.as_ref().is_none_or(|only| *only == identity.user_id);
        if identity.state != IdentityState::Valid || !is_expected || !is_enabled {
            return Err(account_disabled());
        }

        identities::update_identity(tenant, identity, &proof).await?;

        // An instance that signs nobody in only proves that the identity is theirs, which an app can still be told.
        if !instance.switches().login {
            if !self.plan().channel.app_registers_newcomers() {
                return Err(unsuitable_instance(instance));
            }
            self.attempt_mut().newcomer_proved(proof.without_changes());
            return Ok(());
        }

        let proven = Proven { password_version, ..Proven::new(identity, &proof, tenant.now()) };
        self.attempt_mut().first_factor_proved(proven);
        Ok(())
    }
}
