//! Which instances can serve at each stage, and what counts as a second factor.

use mortise_model::{Factor, Session, User};

use super::attempt::{Machine, expired};
use super::exchange::disabled;
use super::{Destination, Mode, Proof, Stage};
use crate::accounts::Account;
use crate::setup::ActiveInstance;
use crate::{Error, Result, Tenant};

impl Tenant {
    /// The instances at which a user can confirm a sign-in that began at `first`. One that cannot run just now is
    /// among them, so that its absence keeps people out rather than lets them in.
    pub(crate) async fn second_factors_of(&self, account: &Account, first: &str) -> Result<Vec<String>> {
        let mut factors = Vec::new();
        for identity in account.identities.iter().filter(|identity| identity.instance != first) {
            let Some(record) = self.setup.instances.get(&identity.instance).filter(|record| record.enabled) else {
                continue;
            };
            let serves = match self.activate(record).await {
                Ok(instance) => self.can_follow(&instance, first).await?,
                Err(_) => record.factor.map_or(identity.confirms, |factor| factor != Factor::First),
            };
            if serves && !factors.contains(&identity.instance) {
                factors.push(identity.instance.clone());
            }
        }
        Ok(factors)
    }

    /// Two factors are of different kinds: not one plugin twice, and not one mailbox twice.
    async fn can_follow(&self, second: &ActiveInstance, first: &str) -> Result<bool> {
        if !second.switches().second_factor {
            return Ok(false);
        }
        let Some(first) = self.setup.instances.get(first) else { return Ok(true) };
        if first.plugin == second.plugin {
            return Ok(false);
        }
        if !second.relies_on_mail() {
            return Ok(true);
        }

        // Either guess would let someone in with one factor, so there is no answer while the first cannot run.
        let first = self.activate(first).await.map_err(|_| Error::unavailable(first.display_name()))?;
        Ok(!first.relies_on_mail())
    }
}

impl Machine<'_> {
    /// The ids of the instances on offer, in order.
    pub(super) async fn candidates(&self) -> Result<Vec<String>> {
        let (tenant, attempt) = (self.tenant, self.attempt());
        let is_enrolling_by_choice = matches!(attempt.plan.destination, Destination::Account { .. });
        let mut ids = Vec::new();
        match (attempt.stage, &attempt.proven, &attempt.plan.instance) {
            (Stage::SecondFactor, Some(proven), _) => {
                let account = tenant.account(&proven.user).await?.ok_or_else(disabled)?;
                ids = tenant.second_factors_of(&account, &proven.instance).await?;
            }
            (Stage::Enrol, Some(proven), _) if !is_enrolling_by_choice => {
                for instance in tenant.active_instances().await {
                    if tenant.can_follow(&instance, &proven.instance).await? {
                        ids.push(instance.id.clone());
                    }
                }
            }
            (Stage::Details, ..) if attempt.newcomer.is_some() => {}
            (Stage::FirstFactor | Stage::Enrol, _, Some(named)) => ids.push(named.clone()),
            (Stage::FirstFactor | Stage::Details, _, None) => {
                for record in tenant.setup.enabled_instances() {
                    let is_on_offer = match tenant.activate(record).await {
                        Ok(instance) => self.is_on_offer(&instance),
                        // Shown as unavailable.
                        Err(_) => {
                            record.login && record.factor != Some(Factor::Second) && attempt.plan.mode == Mode::Login
                        }
                    };
                    ids.extend(is_on_offer.then(|| record.id.clone()));
                }
            }
            _ => {}
        }
        Ok(ids)
    }

    /// A provider brings a new user's details along; an instance with a form needs them first.
    fn is_on_offer(&self, instance: &ActiveInstance) -> bool {
        let (switches, is_provider) = (instance.switches(), instance.can(mortise_sandbox::Ability::Redirect));
        match (self.plan().mode, self.attempt().stage) {
            (Mode::Login, _) => switches.login,
            (_, Stage::Details) => switches.self_register && is_provider,
            _ => switches.self_register && switches.login && (!is_provider || self.plan().sign_up.is_none()),
        }
    }

    pub(super) async fn accept_enrolment(&mut self, instance: &ActiveInstance, proof: &Proof) -> Result<()> {
        let (tenant, proven) = (self.tenant, self.attempt().proven.clone().ok_or_else(expired)?);
        // A first factor is enough to enrol only while the user has no second one, which may have changed meanwhile.
        let account = self.account().await?;
        if !proven.second_factor && !tenant.second_factors_of(&account, &proven.instance).await?.is_empty() {
            return Err(expired());
        }
        let is_second_factor = tenant.can_follow(instance, &proven.instance).await?;
        let mut tx = tenant.write().await?;
        let user = tx.lock_user(&proven.user).await?.filter(|user| user.enabled).ok_or_else(disabled)?;
        if let Some(session) = &proven.session {
            tx.session(session).await?.ok_or_else(expired)?;
        }
        if tx.identities_of(&user.id).await?.iter().any(|identity| account.identity(&identity.id).is_err()) {
            return Err(expired());
        }
        tenant.attach(&mut tx, &user.id, proof, proven.session.as_ref()).await?;
        tx.record(
            tenant.event("identity.linked", &self.visitor.device).about(&user.id).with("instance", &*instance.id),
        );
        let proves_address = proof.profile.email_verified
            && super::profile::same_address(user.email.as_ref(), proof.profile.email.as_ref());
        if proves_address && !user.email_verified {
            let event = tenant.event("user.updated", &self.visitor.device);
            tenant.save_user(&mut tx, User { email_verified: true, ..user }, event).await?;
        }
        if is_second_factor {
            self.count_as_second_factor(proof);
            self.step_up_session(&mut tx).await?;
        }
        Ok(tx.commit().await?)
    }

    pub(super) fn count_as_second_factor(&mut self, proof: &Proof) {
        let Some(proven) = &mut self.attempt_mut().proven else { return };
        proven.second_factor = true;
        for word in proof.amr.iter().map(String::as_str).chain(["mfa"]) {
            if !proven.amr.iter().any(|held| held == word) {
                proven.amr.push(word.to_owned());
            }
        }
    }

    /// The session in which a factor was enrolled has proved it, and so stays a full one.
    async fn step_up_session(&self, tx: &mut mortise_store::Tx) -> Result<()> {
        let Some((proven, id)) =
            self.attempt().proven.as_ref().and_then(|proven| Some((proven, proven.session.as_ref()?)))
        else {
            return Ok(());
        };
        let session = tx.session(id).await?.ok_or_else(expired)?;
        tx.renew_session(&Session { amr: proven.amr.clone(), second_factor: true, ..session }, None).await?;
        Ok(())
    }
}
