//! The one-time link that creates a tenant's first admin. Making a link writes nothing.

use mortise_identity::account::invalid_link;
use mortise_identity::crypto::constant_time_eq;
use mortise_identity::setup::Setup;
use mortise_identity::signin::SignUp;
use mortise_identity::{Result, Tenant, Visitor, directory, identities, last_admin};
use mortise_model::{Origin, RoleId, Secret, Span, Timestamp};
use mortise_store::Reader;

use crate::users::NewUser;

const LIFETIME: Span = Span::days(1);

/// None once there is an admin.
pub async fn setup_link(tenant: &Tenant) -> Result<Option<String>> {
    let token = setup_token(tenant, tenant.now() + LIFETIME).await?;
    Ok(token.map(|token| tenant.url(&format!("/setup?token={token}"))))
}

/// Returns when the token expires.
pub async fn check_setup_token(tenant: &Tenant, token: &str) -> Result<Timestamp> {
    let expires_at = expiry_of(token).ok_or_else(invalid_link)?;
    if tenant.now() >= expires_at {
        return Err(invalid_link());
    }

    let expected = setup_token(tenant, expires_at).await?.ok_or_else(invalid_link)?;
    if !constant_time_eq(token, &expected) {
        return Err(invalid_link());
    }
    Ok(expires_at)
}

pub async fn create_first_admin(
    tenant: &Tenant,
    token: &str,
    sign_up: &SignUp,
    password: &Secret,
    visitor: &Visitor,
) -> Result<()> {
    let expires_at = check_setup_token(tenant, token).await?;
    let mut user = sign_up.user(directory::blank_user(tenant)?)?;
    let hash = identities::hash_new_password(tenant, password, &user).await?;

    // Whoever reads the server's own output vouches for the address, and may have no mail set up yet.
    user.email_verified = user.email.is_some();
    let mut new = NewUser::new(user, vec![RoleId::admin()]);
    new.identities.push(identities::password_proof(tenant, hash).await?);
    new.run_registration_hooks(tenant).await?;

    let (mut tx, setup) = tenant.begin_management().await?;
    let (uses, _) = tx.count(&format!("setup/{}", expires_at.as_secs()), 1, tenant.now(), expires_at).await?;
    if uses > 1 || has_admin(&mut tx, &setup).await? {
        return Err(invalid_link());
    }
    new.insert(tenant, &mut tx, &Origin::from(visitor)).await?;
    Ok(tx.commit().await?)
}

/// None once there is an admin, or a group whose members are admins.
async fn setup_token(tenant: &Tenant, expires_at: Timestamp) -> Result<Option<String>> {
    if has_admin(&mut tenant.read(), &tenant.setup).await? || has_admin_group(tenant) {
        return Ok(None);
    }
    let Some(stored) = tenant.read().tenant().await? else { return Ok(None) };

    // The token is bound to when the tenant was made, because a deleted tenant's id can be used again.
    let times = format!("{} {}", stored.created_at.as_millis(), expires_at.as_secs());
    let mac = tenant.pseudonym("first admin", &times);
    Ok(Some(format!("{}.{}", expires_at.as_secs(), mac.0)))
}

fn expiry_of(token: &str) -> Option<Timestamp> {
    let (seconds, _) = token.split_once('.')?;
    seconds.parse().ok().map(Timestamp::from_secs)
}

async fn has_admin(reader: &mut Reader, setup: &Setup) -> Result<bool> {
    Ok(last_admin::any_admin(reader, setup).await?.is_some())
}

fn has_admin_group(tenant: &Tenant) -> bool {
    if tenant.setup.admin_groups().iter().any(|group| !group.provider_groups.is_empty()) {
        return true;
    }
    let mut enabled = tenant.setup.instances.values().filter(|instance| instance.enabled);
    enabled.any(|instance| tenant.setup.gives_admin(instance.group_roles.values().flatten()))
}
