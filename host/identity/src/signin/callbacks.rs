//! What a provider's callback belongs to, before any cookie is known.

use mortise_model::{Digest, InstanceId, Locale};
use mortise_sandbox::Ability;
use mortise_sandbox::contract::{Callback, Extension, Input, Outcome, Purpose};

use super::attempt::Attempt;
use super::{Completion, flow_handle};
use crate::crypto::digest;
use crate::plugins::{self, contract_violation};
use crate::setup::ActiveInstance;
use crate::{Error, Result, Tenant, tickets};

/// The digest of the callback's flow handle, if a sign-in is waiting for it at this instance.
pub(crate) async fn waiting_flow<C: Completion>(
    tenant: &Tenant,
    instance: &InstanceId,
    callback: &Callback,
) -> Result<Option<Digest>> {
    let Some(handle) = flow_handle::find(callback) else { return Ok(None) };
    let flow = digest(&handle);
    let Some(ticket) = tickets::find_by_alias::<Attempt<C>>(tenant, &flow).await?.pop() else { return Ok(None) };
    if ticket.value.current.as_ref() != Some(instance) {
        return Ok(None);
    }
    Ok(Some(flow))
}

/// Whether the instance's provider may ask for a sign-in to begin.
pub async fn takes_unsolicited(tenant: &Tenant, id: &InstanceId) -> bool {
    unsolicited_instance(tenant, id).await.is_some()
}

async fn unsolicited_instance(tenant: &Tenant, id: &InstanceId) -> Option<ActiveInstance> {
    let instance = plugins::instance(tenant, id).await.ok()?;
    if !instance.can(Ability::Unsolicited) || !instance.switches().login {
        return None;
    }
    Some(instance)
}

/// Whether this is a callback that no flow began, and for which the strategy wants one to begin.
///
/// Such a callback is bound to no browser, so anyone could plant their own or use a stolen one. It therefore never
/// signs anyone in. The flow that follows is an ordinary one, which the provider answers from its session.
pub async fn asks_for_sign_in(tenant: &Tenant, id: &InstanceId, callback: &Callback, locale: Locale) -> Result<bool> {
    let is_empty = callback.query.is_empty() && callback.body.is_empty();
    if is_empty || flow_handle::find(callback).is_some() {
        return Ok(false);
    }
    let Some(instance) = unsolicited_instance(tenant, id).await else { return Ok(false) };

    let mut request =
        plugins::standalone_request(tenant, id, Purpose::SignIn, locale, Input::Callback(callback.clone()));
    request.extensions.push(Extension { name: "unsolicited".to_owned(), value: "true".to_owned() });
    let services = plugins::services(tenant, id.as_str(), locale);

    match plugins::step(tenant, &instance, request, services).await?.outcome {
        Outcome::Redirect(_) => Ok(true),
        Outcome::Denied(denial) => Err(Error::denied(denial.message)),
        Outcome::Authenticated(_) | Outcome::Challenge(_) => {
            Err(contract_violation(&instance, "it answered an unsolicited callback with a person or a form"))
        }
    }
}
