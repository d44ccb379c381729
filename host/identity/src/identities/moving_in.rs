//! People whom a strategy moves in from an old system, one at a time.

use mortise_model::{Identity, Locale, Provisioned, Span, User, UserId};
use mortise_sandbox::{Interface, contract};
use mortise_store::Tx;

use super::{Proof, vouched_proof};
use crate::directory::passwords::temporary;
use crate::directory::{bans, managed, provisioning, same_address};
use crate::setup::ActiveInstance;
use crate::{Error, Result, Tenant, plugins};

/// Unlike a password that the helpdesk has chosen, this one is the person's own, so it waits for them.
const WEAK_PASSWORD_LIFETIME: Span = Span::days(3650);

/// The id that a profile asks for. An id cannot be changed later, so one that cannot be kept stops the sign-in.
pub(super) fn user_id_in(
    tenant: &Tenant,
    instance: &ActiveInstance,
    profile: &contract::Profile,
) -> Result<Option<UserId>> {
    let Some(given) = profile.extensions.iter().find(|extension| extension.name == "user-id") else { return Ok(None) };
    if !instance.keep_user_ids {
        return Err(plugins::contract_violation(instance, "it chose a user's id, but `keep_user_ids` is off"));
    }
    let Ok(id) = serde_json::from_str::<String>(&given.value) else {
        return Err(plugins::contract_violation(instance, "its `user-id` is not a JSON string"));
    };

    let user = User::new(id.as_str().into(), tenant.now());
    if let Err(invalid) = user.check() {
        return Err(plugins::contract_violation(instance, &invalid.to_string()));
    }
    Ok(Some(user.id))
}

/// What a provisioned user goes on following. Attributes that have moved in are the user's own: later sign-ins are
/// local and bring no profile, which would otherwise take them away.
pub(crate) fn followed_fields(user: &User, proof: &Proof) -> Provisioned {
    let mut given = provisioning::given_to(user);
    if proof.moves_in {
        given.attributes.clear();
    }
    given
}

/// No sign-in ends with the password that has just been stored.
pub(super) async fn demand_new_password(tenant: &Tenant, tx: &mut Tx, identity: &Identity) -> Result<()> {
    temporary::mark_until(tx, &identity.id, tenant.now() + WEAK_PASSWORD_LIFETIME).await
}

/// The person who has this address at an old system, and no user here. No transaction may be open.
pub(crate) async fn find_unmoved(tenant: &Tenant, email: &str) -> Result<Option<Proof>> {
    for record in tenant.setup.enabled_instances() {
        if !tenant.core.plugins.get(&record.plugin).is_some_and(|plugin| plugin.exports(Interface::PersonLookup)) {
            continue;
        }
        if tenant.read().user_by_email(email).await?.is_some() {
            return Ok(None);
        }

        let instance = plugins::instance(tenant, &record.id).await?;
        let switches = instance.switches();
        if !switches.login || !switches.provision {
            continue;
        }
        if !instance.keeps_passwords() || managed::is_managing(tenant, &instance.id) {
            continue;
        }
        if let Some(proof) = unmoved_at(tenant, &instance, email).await? {
            return Ok(Some(proof));
        }
    }
    Ok(None)
}

async fn unmoved_at(tenant: &Tenant, instance: &ActiveInstance, email: &str) -> Result<Option<Proof>> {
    let services = plugins::services(tenant, instance.id.as_str(), Locale::default());
    let answer = Box::pin(instance.runner.find_person(email, services)).await;
    let found = answer.map_err(|error| Error::instance_failed(instance, &error.to_string()))?;
    let Some(person) = found else { return Ok(None) };
    if person.disabled {
        return Ok(None);
    }

    let mut proof = vouched_proof(tenant, &instance.id, &person.subject).await?;
    proof.moves_in = true;
    proof.user_id = user_id_in(tenant, instance, &person.profile)?;
    proof.profile = plugins::checked_profile(instance, person.profile)?;

    // The old system may have searched more loosely, and the link must go to the account's own address.
    if !same_address(proof.profile.email.as_ref(), Some(&email.to_owned())) {
        return Ok(None);
    }
    // Someone who has moved may have left that address since.
    if tenant.read().identity_by_subject(&instance.id, &proof.subject).await?.is_some() {
        return Ok(None);
    }
    if bans::is_banned(tenant, &mut tenant.read(), &instance.id, &proof.subject).await? {
        return Ok(None);
    }
    Ok(Some(proof))
}
