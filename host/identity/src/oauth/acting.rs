//! The client credentials grant of a client that acts as a user.

use mortise_model::{Scopes, UserId, scope};

use super::Parameters;
use crate::clients::allowed_scopes;
use crate::setup::ClientRecord;
use crate::tokens::{self, Tokens};
use crate::{ErrorKind, Result, Tenant, directory};

/// `resources` are those of the request, which the caller has checked against the client's.
pub(super) async fn token(
    tenant: &Tenant,
    client: &ClientRecord,
    user: &UserId,
    parameters: &Parameters,
    resources: Vec<String>,
) -> Result<Tokens> {
    let Some(account) = directory::find_account(tenant, user).await? else {
        return Err(ErrorKind::UnauthorizedClient.because("The user whom this client acts as does not exist."));
    };
    if !account.user.is_active(tenant.now()) {
        return Err(ErrorKind::UnauthorizedClient.because("The user whom this client acts as is disabled."));
    }

    let guarded = &tenant.settings().keys.guarded_audiences;
    let (available, audiences) = if guarded.is_empty() {
        (client.scopes.clone(), resources)
    } else {
        let audiences = guarded_audiences(guarded, client, resources)?;
        (audiences.iter().map(String::as_str).collect::<Scopes>(), audiences)
    };

    let available = available.filter(is_for_other_services);
    let scopes = match parameters.scopes() {
        Some(requested) => allowed_scopes(&requested, &available)?,
        None => available,
    };
    tokens::mint_acting_as(tenant, client, &account, scopes, &audiences).await
}

/// Where a tenant guards audiences, the token is for those of them that the client lists, and for nothing else.
fn guarded_audiences(guarded: &[String], client: &ClientRecord, resources: Vec<String>) -> Result<Vec<String>> {
    if let Some(other) = resources.iter().find(|resource| !guarded.contains(resource)) {
        return Err(ErrorKind::InvalidTarget.because(format!("A client that acts as a user cannot have `{other}`.")));
    }
    if !resources.is_empty() {
        return Ok(resources);
    }

    let listed: Vec<String> = guarded.iter().filter(|audience| client.lists_audience(audience)).cloned().collect();
    if listed.is_empty() {
        let reason = format!("A client that acts as a user must list the audience `{}`.", guarded.join("` or `"));
        return Err(ErrorKind::UnauthorizedClient.because(reason));
    }
    Ok(listed)
}

/// The scopes that open Mortise, or that tell about a user, need that user's own sign-in.
fn is_for_other_services(name: &str) -> bool {
    let about_user = [scope::ADDRESS, scope::PHONE, scope::ROLES, scope::PERMISSIONS];
    !scope::OWN_ROUTES.contains(&name) && !scope::NEED_A_USER.contains(&name) && !about_user.contains(&name)
}
