//! The claims that an assertion is made from. They follow the rules of an ID token's, hooks included.

use mortise_model::{Account, Client, JsonObject, OrganizationMember, Scopes, Session};
use serde_json::json;

use super::claims;
use super::mint::hook_context_of_user;
use crate::plugins::hooks::{self, HookContext, HookPoint};
use crate::{Result, Tenant, impersonation};

/// No transaction may be open, since hooks run here.
pub(crate) async fn asserted_claims(
    tenant: &Tenant,
    client: &Client,
    account: &Account,
    session: &Session,
    scopes: &Scopes,
    member: Option<&OrganizationMember>,
) -> Result<JsonObject> {
    if let Some(impersonator) = &session.impersonator {
        Box::pin(impersonation::check(tenant, &session.id, impersonator, account)).await?;
    }
    let rights = tenant.setup.rights_through(account, &session.instance);
    let context = || HookContext {
        instance: Some(&session.instance),
        scopes: Some(scopes),
        ..hook_context_of_user(tenant, client, account, &rights)
    };
    let of_hooks = hooks::run(tenant, HookPoint::Token, context).await?.claims;

    let of_scopes = claims::by_scope(client, scopes, Some(&account.user), &rights);
    let all = claims::with_hooks(client, of_scopes, &of_hooks).with_organization(tenant.settings(), client, member);
    let mut asserted: JsonObject = all.iter().map(|(name, value)| (name.to_owned(), json!(value))).collect();
    asserted.insert("sub".to_owned(), json!(account.user.id));
    Ok(asserted)
}
