//! Makes the access token that stands behind a cookie, and asks again what a new sign-in would ask.

use std::sync::Arc;

use mortise_model::scope::OWN_ROUTES;
use mortise_model::{Account, Grant, GrantHolder, Origin, Profile, RoleId, Session, UserId};

use super::Contents;
use crate::cache::{CachedToken, HeldToken};
use crate::jwt::invalid_token;
use crate::plugins::hooks::{self, HookContext, HookPoint};
use crate::tokens::{self, NO_NONCE};
use crate::{Result, Tenant, directory, identities, sessions};

/// Every refusal reads as an invalid token. That sends the browser to the sign-in page, which can say more.
pub(super) async fn renew(tenant: &Tenant, cookie: &Contents) -> Result<HeldToken> {
    match new_token(tenant, cookie).await {
        Err(error) if !error.is_transient() => Err(invalid_token()),
        result => result,
    }
}

async fn new_token(tenant: &Tenant, cookie: &Contents) -> Result<HeldToken> {
    let mut grant = tenant.read().grant(&cookie.grant).await?.ok_or_else(invalid_token)?;
    let session = live_session(tenant, &grant).await?;
    let client = tenant.setup.client(grant.client.as_str()).ok_or_else(invalid_token)?;
    // A scope that the client has gained since is not held back until the session ends, unless it needs consent.
    if !client.consent {
        grant.scopes = client.scopes.filter(|scope| !OWN_ROUTES.contains(&scope));
    }

    // The sign-in that gave the cookie has just applied the rules.
    let mut renew_at = cookie.issued_at + client.access_token_ttl;
    if tenant.now() >= renew_at {
        apply_sign_in_rules(tenant, &session, &grant).await?;
        renew_at = tenant.now() + client.access_token_ttl;
    }

    let minted = tokens::mint_again(tenant, client, &session, &grant, NO_NONCE).await?;
    let token = tokens::check_signature(tenant, &minted.access_token).await?;
    keep_alive(tenant, &session, &grant).await?;

    Ok(HeldToken {
        renew_at: renew_at.min(token.expires_at),
        token: Arc::new(CachedToken::new(token)),
        cookie_issued_at: cookie.issued_at,
    })
}

/// It is read past the cache, whose times of use may be out of date.
async fn live_session(tenant: &Tenant, grant: &Grant) -> Result<Session> {
    let GrantHolder::Session(id) = &grant.holder else { return Err(invalid_token()) };
    let session = tenant.read().session(id).await?;
    match session {
        Some(session) if session.is_live(tenant.now()) => Ok(session),
        _ => Err(invalid_token()),
    }
}

/// The directory, the terms and the sign-in hooks. Making the token applies the other rules.
async fn apply_sign_in_rules(tenant: &Tenant, session: &Session, grant: &Grant) -> Result<()> {
    identities::revalidate_session(tenant, session).await?;
    let account = directory::find_account(tenant, &session.user_id).await?.ok_or_else(invalid_token)?;

    if let Some(terms) = &tenant.settings().terms
        && account.user.terms_accepted_at.is_none_or(|accepted_at| tenant.now() >= accepted_at + terms.renew_after)
    {
        return Err(invalid_token());
    }

    let blank = Profile::default();
    let provider_profile = account.identity(&session.identity_id).map_or(&blank, |identity| &identity.profile);
    let context = || HookContext {
        client: Some(&grant.client),
        scopes: Some(&grant.scopes),
        ..hooks::sign_in_context(tenant, &account, &session.instance, provider_profile)
    };
    let effects = hooks::run(tenant, HookPoint::SignIn, context).await?;
    let mut changed = Account { hook_roles: effects.roles.clone(), ..Account::clone(&account) };
    effects.changes.apply(tenant, &mut changed);

    // Nothing can be asked here. The session keeps what it has, but gains only by a sign-in that meets the demand.
    let has_unmet_demand = effects.question.is_some() || (effects.second_factor && !session.second_factor);
    if has_unmet_demand && gains_access(tenant, &account, &changed) {
        return Err(invalid_token());
    }

    if effects.roles != account.hook_roles {
        store_hook_roles(tenant, &session.user_id, effects.roles).await?;
    }
    if changed.user.attributes != account.user.attributes || directory::memberships_differ(&account, &changed) {
        let mut tx = tenant.write().await?;
        effects.changes.store(tenant, &mut tx, &session.user_id, &Origin::server()).await?;
        tx.commit().await?;
    }
    Ok(())
}

fn gains_access(tenant: &Tenant, before: &Account, after: &Account) -> bool {
    let setup = &tenant.setup;
    setup.rights_of(before).first_lacking(&setup.rights_of(after)).is_some()
        || setup.attribute_opening_rule(&after.user, Some(&before.user)).is_some()
}

async fn store_hook_roles(tenant: &Tenant, user: &UserId, roles: Vec<RoleId>) -> Result<()> {
    let mut tx = tenant.write().await?;
    let before = tx.lock_and_read_account(user).await?.ok_or_else(invalid_token)?;
    let mut after = before.clone();
    after.hook_roles = roles;
    directory::update_user(tenant, &mut tx, &before, &after, &Origin::server()).await?;
    Ok(tx.commit().await?)
}

/// Using an app is a use of the session. The grant follows the session, whose end a later sign-in may have moved.
async fn keep_alive(tenant: &Tenant, session: &Session, grant: &Grant) -> Result<()> {
    let mut tx = tenant.write().await?;
    if !tx.use_session(&session.id, tenant.now(), sessions::idle_expiry(tenant, session.expires_at)).await? {
        return Err(invalid_token());
    }
    if !tx.extend_grant(&grant.id, session.expires_at).await? {
        return Err(invalid_token());
    }
    Ok(tx.commit().await?)
}
