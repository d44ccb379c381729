//! What a new password must pass before it is hashed.

use mortise_model::{Secret, User};

use crate::hashing::{PasswordHash, check_policy};
use crate::{Result, Tenant, plugins};

/// Checks a user's new password against the tenant's policy and hooks, and hashes it. No transaction may be open.
pub async fn hash_new_password(tenant: &Tenant, password: &Secret, user: &User) -> Result<PasswordHash> {
    let personal: Vec<&str> =
        [&user.username, &user.email, &user.display_name].into_iter().filter_map(Option::as_deref).collect();
    check_policy(&tenant.settings().password_policy, password.expose(), &personal)?;
    plugins::screen_password(tenant, password.expose(), user.into()).await?;
    tenant.core.hasher.hash(password.clone()).await
}
