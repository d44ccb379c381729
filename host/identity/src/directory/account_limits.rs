//! Rate limits with `key = "account"`.
//!
//! An endpoint can only guess which field of a request a plugin will read. So the account that the plugin says it has
//! checked is counted too, and past the limit the plugin's answer is withheld.

use mortise_model::{InstanceId, UserId, login_key};

use crate::{Result, Tenant, Visitor};

/// What a typed name is counted under. A user's name and address share one count.
pub async fn account_key(tenant: &Tenant, login: &str) -> Result<String> {
    if let Some(user) = tenant.read().user_by_email(login).await? {
        return Ok(key_of_user(&user.id));
    }
    if let Some(user) = tenant.read().user_by_username(login).await? {
        return Ok(key_of_user(&user.id));
    }
    Ok(format!("login {}", login_key(login)))
}

/// Counts the request for a subject at an instance, or for a name that is none. Fails if a rule refuses it.
pub(crate) async fn admit_account(
    tenant: &Tenant,
    instance: &InstanceId,
    subject: &str,
    visitor: &Visitor,
) -> Result<()> {
    if !visitor.tally.watches_accounts() {
        return Ok(());
    }
    let key = match tenant.read().identity_by_subject(instance, subject).await? {
        Some(identity) => key_of_user(&identity.user_id),
        None => account_key(tenant, subject).await?,
    };
    admit(tenant, key, visitor).await
}

/// Counts the request for the owner of an address. Fails if a rule refuses it.
pub(crate) async fn admit_address(tenant: &Tenant, email: &str, visitor: &Visitor) -> Result<()> {
    if !visitor.tally.watches_accounts() {
        return Ok(());
    }
    admit(tenant, account_key(tenant, email).await?, visitor).await
}

async fn admit(tenant: &Tenant, key: String, visitor: &Visitor) -> Result<()> {
    let Some(request) = visitor.tally.claim_account(&key) else { return Ok(()) };

    let verdict = tenant.core.throttle.admit_account(tenant.id(), &request, &visitor.device, key, tenant.now()).await;
    let Some(verdict) = verdict else { return Ok(()) };
    if let Some(refusal) = verdict.refusal {
        return Err(refusal);
    }
    visitor.tally.add_verdict(verdict);
    Ok(())
}

/// No id has a space, so these keys never equal the subject of a token.
fn key_of_user(user: &UserId) -> String {
    format!("user {user}")
}
