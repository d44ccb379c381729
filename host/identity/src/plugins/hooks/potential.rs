//! What hooks would make of an account, for the checks against escalation.

use mortise_model::{Account, ClientId, InstanceId, Profile, User};

use super::{HookContext, HookPoint, OptionalFailure, run_in_order, sign_in_context};
use crate::setup::Rights;
use crate::{ErrorKind, Result, Tenant};

/// A hook sees the attributes that hooks have set only at the next sign-in, and may give more for them then. One that
/// stores the time would never come to rest, hence the limit.
const SIGN_INS_AHEAD: usize = 3;

/// The most that an account could come to have.
#[derive(Default)]
pub struct Potential {
    pub rights: Rights,
    /// The user after each change of their attributes, since those open rules of forward-auth.
    pub users: Vec<User>,
}

impl Potential {
    pub fn add(&mut self, other: Self) {
        self.rights.add(other.rights);
        self.users.extend(other.users);
    }
}

/// What hooks would give at the next sign-ins to any client; none if they would deny at all of them.
///
/// No optional hook is passed over, or an outage would hide what a user can become.
pub async fn potential(
    tenant: &Tenant,
    account: &Account,
    instance: &InstanceId,
    provider_profile: &Profile,
) -> Result<Option<Potential>> {
    if !tenant.setup.hooks.values().any(|record| record.hook.enabled) {
        return Ok(Some(Potential::default()));
    }

    let clients = distinct_clients(tenant);
    let mut found: Option<Potential> = None;
    let mut account = account.clone();
    for _ in 0..SIGN_INS_AHEAD {
        let mut next = account.clone();
        for client in &clients {
            let context = HookContext {
                client: client.as_ref(),
                ..sign_in_context(tenant, &account, instance, provider_profile)
            };
            let effects = match run_in_order(tenant, HookPoint::SignIn, context, OptionalFailure::Fails).await {
                Ok(effects) => effects,
                Err(error) if error.kind == ErrorKind::AccessDenied => continue,
                Err(error) => return Err(error),
            };

            let given = found.get_or_insert_default();
            given.rights.add(tenant.setup.rights_beyond_default(&effects.roles));
            given.rights.add(effects.changes.rights(&tenant.setup));

            let before = next.user.attributes.clone();
            effects.changes.apply(tenant, &mut next);
            if next.user.attributes != before {
                given.users.push(next.user.clone());
            }
        }
        if next.user.attributes == account.user.attributes {
            break;
        }
        account = next;
    }
    Ok(found)
}

/// Each client that a hook names, and none for all the others.
fn distinct_clients(tenant: &Tenant) -> Vec<Option<ClientId>> {
    let mut clients = vec![None];
    for record in tenant.setup.hooks.values() {
        for client in &record.hook.clients {
            let named = Some(client.clone());
            if record.hook.applies(HookPoint::SignIn, Some(client)) && !clients.contains(&named) {
                clients.push(named);
            }
        }
    }
    clients
}
