//! The way back in for someone who has only passkeys, and has lost them: a mailed link that sets a first password.

use mortise_model::{Account, IdentityState};

use crate::identities::{self, IdentityView};
use crate::{Tenant, plugins};

/// Whether a reset link may give a password to this account, which has none. Whatever cannot be told counts as no.
pub(super) async fn may_get_first_password(tenant: &Tenant, account: &Account) -> bool {
    if !account.user.email_verified {
        return false;
    }
    let Ok(password) = plugins::password_instance(tenant).await else { return false };
    if !password.switches().login {
        return false;
    }

    // A password would be a way around a provider, a directory or a block.
    let mut first_factors = Vec::new();
    for identity in &account.identities {
        let Ok(instance) = plugins::instance(tenant, &identity.instance).await else { return false };
        let is_kept_here = identities::relies_on_credentials(&instance) && !instance.keeps_passwords();
        if !is_kept_here || identity.state != IdentityState::Valid || identities::is_provisioned(tenant, identity) {
            return false;
        }
        if instance.switches().login {
            first_factors.push(&identity.instance);
        }
    }
    if first_factors.is_empty() {
        return false;
    }

    let Ok(second_factors) = identities::second_factors_of(tenant, account, &password.id).await else { return false };
    if second_factors.is_empty() {
        // Whoever holds the mailbox could otherwise enrol a factor of their own in the passkey's place. Any client
        // counts, since a hook may give the role that it admits only at the sign-in.
        let setup = &tenant.setup;
        return !setup.has_second_factor_client() && !setup.requires_second_factor(None, &setup.rights_of(account));
    }
    // The password is of no use if only the lost passkey can confirm it.
    second_factors.iter().any(|second| !first_factors.contains(&second))
}

/// Whether the account hangs on one passkey, or the like, so that only an admin could help if it were lost.
pub async fn has_no_way_back(tenant: &Tenant, account: &Account, views: &[IdentityView]) -> bool {
    let mut credentials = 0;
    for view in views {
        let Ok(instance) = plugins::instance(tenant, &view.identity.instance).await else { continue };
        if !instance.switches().login || view.identity.state != IdentityState::Valid {
            continue;
        }
        if view.has_password || !identities::relies_on_credentials(&instance) {
            return false;
        }
        credentials += view.credentials.len();
    }
    if credentials != 1 {
        return false;
    }
    !tenant.has_mail_server() || !may_get_first_password(tenant, account).await
}
