//! Checking and storing users' passwords. A hash is sealed like any other credential of an identity.

mod links;
pub mod temporary;

pub use links::{LinkContext, LinkPurpose, mail_link};
pub(crate) use links::{PasswordLink, mail_link_in_context, mail_link_to, withdraw_links};
use mortise_model::{Account, Identity, IdentityId, IdentityState, InstanceId, Secret, SessionId};
use mortise_store::{Reader, StoredCredential, Tx};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{lockout, managed};
use crate::hashing::PasswordHash;
use crate::{Result, Tenant, sessions};

/// The id of the credential that holds a password's hash. A plugin cannot give a credential this id.
pub const PASSWORD: &str = "";
const NO_LABEL: &str = "";

/// The version of an identity's password; none if it has none.
pub async fn password_version(reader: &mut Reader, identity: &IdentityId) -> Result<Option<i64>> {
    let credentials = reader.credentials_of(identity).await?;
    Ok(credentials.iter().find(|stored| stored.id == PASSWORD).map(|stored| stored.version))
}

/// The oldest of a user's identities that has a password and is not blocked.
pub async fn password_identity(reader: &mut Reader, account: &Account) -> Result<Option<Identity>> {
    for identity in &account.identities {
        if identity.state == IdentityState::Valid && password_version(reader, &identity.id).await?.is_some() {
            return Ok(Some(identity.clone()));
        }
    }
    Ok(None)
}

/// The version of the subject's password, if `password` is right. An outdated hash is replaced on the way.
pub async fn verify(
    tenant: &Tenant,
    instance: &InstanceId,
    subject: Option<&str>,
    password: Secret,
) -> Result<Option<i64>> {
    let hasher = &tenant.core.hasher;

    // An unknown subject must take as long as a known one. No subject is empty, so the same query finds nothing.
    let found = tenant.read().credential_by_subject(instance, subject.unwrap_or_default(), PASSWORD).await?;
    let Some((identity, stored)) = found else {
        hasher.verify(None, password).await?;
        return Ok(None);
    };

    let hash: PasswordHash = open_credential(tenant, &identity, &stored)?;
    let is_outdated = hasher.is_outdated(&hash);
    if !hasher.verify(Some(hash), password.clone()).await? {
        return Ok(None);
    }
    if temporary::has_expired(&stored, tenant.now()) {
        return Ok(None);
    }
    if temporary::has_ceiling(&stored) {
        let Some(holder) = tenant.read().identity(&identity).await? else { return Ok(None) };
        let account = super::account(tenant, &holder.user_id).await?;
        if temporary::is_outgrown(tenant, &identity, &account).await? {
            return Ok(None);
        }
    }
    // A password that a managed user had before is like a wrong one. Those whom SCIM manages have none left.
    if managed::has_managed_instance(tenant)
        && managed::instance_of_holder(tenant, &mut tenant.read(), &identity).await?.is_some()
    {
        return Ok(None);
    }

    if is_outdated {
        let hash = hasher.hash(password).await?;
        let rehashed = seal_credential(tenant, &identity, PASSWORD, NO_LABEL, stored.version, &hash)?;
        let mut tx = tenant.write().await?;
        tx.reseal_credential(&identity, &rehashed).await?;
        tx.commit().await?;
    }
    Ok(Some(stored.version))
}

/// Writes the hash and nothing else. For an identity that is in use, call [`replace`]. Fails for a managed user.
pub async fn store(tenant: &Tenant, tx: &mut Tx, identity: &IdentityId, hash: &PasswordHash) -> Result<()> {
    if let Some(instance) = managed::instance_of_holder(tenant, tx, identity).await? {
        return Err(managed::refusal(tenant, &instance));
    }
    let version = password_version(tx, identity).await?.unwrap_or(0);
    let credential = seal_credential(tenant, identity, PASSWORD, NO_LABEL, version, hash)?;
    if !tx.swap_credential(identity, &credential).await? {
        return Err(mortise_store::Error::Conflict.into());
    }
    Ok(())
}

/// Stores a new password, and ends what was begun under the old one: the user's tickets, the lockout, and every
/// session but `keep`.
pub async fn replace(
    tenant: &Tenant,
    tx: &mut Tx,
    identity: &Identity,
    hash: &PasswordHash,
    keep: Option<&SessionId>,
) -> Result<()> {
    tx.lock_user(&identity.user_id).await?;
    store(tenant, tx, &identity.id, hash).await?;
    tx.delete_tickets_of(&identity.user_id).await?;
    tx.clear_failures(&lockout::key(tenant, identity.instance.as_str(), &identity.subject), None).await?;

    // A browser's session is never kept: whoever has stolen its cookie, or a token of one of its clients, shares it.
    let keep = match keep {
        Some(session) if !tx.has_cookie(session).await? && !is_offline(tx, session).await? => Some(session),
        _ => None,
    };
    sessions::end_others(tenant, tx, &identity.user_id, keep).await
}

async fn is_offline(tx: &mut Tx, session: &SessionId) -> Result<bool> {
    Ok(tx.session(session).await?.is_some_and(|session| session.offline_client.is_some()))
}

pub fn seal_credential(
    tenant: &Tenant,
    identity: &IdentityId,
    id: &str,
    label: &str,
    version: i64,
    value: &impl Serialize,
) -> Result<StoredCredential> {
    let sealed = tenant.seal("credentials", &format!("{identity}/{id}"), value)?;
    Ok(StoredCredential { id: id.to_owned(), label: label.to_owned(), sealed, version, created_at: tenant.now() })
}

pub fn open_credential<T: DeserializeOwned>(
    tenant: &Tenant,
    identity: &IdentityId,
    stored: &StoredCredential,
) -> Result<T> {
    tenant.unseal("credentials", &format!("{identity}/{}", stored.id), &stored.sealed)
}
