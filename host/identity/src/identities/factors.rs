//! What counts as a second factor.

use mortise_model::{Account, Factor, Identity, Instance, InstanceId};

use crate::setup::ActiveInstance;
use crate::{Error, Result, Tenant, plugins};

/// The instances at which a user can confirm a sign-in that began at `first`. One that cannot run just now is among
/// them, so that a broken plugin keeps people out rather than lets them in with one factor.
pub async fn second_factors_of(tenant: &Tenant, account: &Account, first: &InstanceId) -> Result<Vec<InstanceId>> {
    let mut factors = Vec::new();
    for identity in &account.identities {
        if identity.instance == *first {
            continue;
        }
        let Some(record) = tenant.setup.instances.get(identity.instance.as_str()) else { continue };
        if !record.enabled {
            continue;
        }

        let is_second_factor = match plugins::activate(tenant, record).await {
            Ok(instance) => can_follow(tenant, &instance, first).await?,
            Err(_) => was_second_factor(&record.instance, identity),
        };
        if is_second_factor && !factors.contains(&identity.instance) {
            factors.push(identity.instance.clone());
        }
    }
    Ok(factors)
}

/// Whether `second` can confirm a sign-in that began at `first`. The two must be of different kinds: not one plugin
/// twice, and not one mailbox twice.
pub(crate) async fn can_follow(tenant: &Tenant, second: &ActiveInstance, first: &InstanceId) -> Result<bool> {
    if !second.switches().second_factor {
        return Ok(false);
    }
    let Some(first) = tenant.setup.instances.get(first.as_str()) else { return Ok(true) };
    if first.plugin == second.plugin {
        return Ok(false);
    }
    if !second.relies_on_mail() {
        return Ok(true);
    }

    // While the first cannot run, nobody can tell whether it uses mail. Either guess could let one factor suffice.
    let first = plugins::activate(tenant, first).await.map_err(|_| Error::unavailable(first.display_name()))?;
    Ok(can_confirm(second, &first))
}

/// [`can_follow`], where the first instance is known to run.
pub(super) fn can_confirm(second: &ActiveInstance, first: &ActiveInstance) -> bool {
    let shares_mailbox = first.relies_on_mail() && second.relies_on_mail();
    second.switches().second_factor && first.plugin != second.plugin && !shares_mailbox
}

/// Whether an identity is a second factor, while its instance cannot run.
pub(super) fn was_second_factor(instance: &Instance, identity: &Identity) -> bool {
    match instance.factor {
        Some(factor) => factor != Factor::First,
        None => identity.confirms,
    }
}
