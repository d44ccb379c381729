//! What a sync worker outside this server may ask for. The door checks the worker's secret.

use mortise_identity::vault::VaultTokens;
use mortise_identity::{Result, Tenant, Visitor, plugins};
use mortise_model::{Event, IdentityId, InstanceId, UserId};
use mortise_sandbox::contract::ProviderTokens;

use crate::{ims_users, trackers};

/// The answer to a request for an IMS user's tokens.
pub enum WorkerTokens<T = Box<VaultTokens>> {
    Found(T),
    /// An identity stands for the IMS user, but has no tokens that work.
    NoneWork,
    /// No identity stands for the IMS user.
    UnknownUser,
}

/// Links an IMS user to their identities, and returns whether there are any.
pub async fn link_for_sync_worker(tenant: &Tenant, ims_user: &str, visitor: &Visitor) -> Result<bool> {
    let found = !identities_of(tenant, ims_user).await?.is_empty();
    record_link_request(tenant, ims_user, found, visitor).await?;
    Ok(found)
}

pub async fn record_link_request(tenant: &Tenant, ims_user: &str, found: bool, visitor: &Visitor) -> Result<()> {
    tenant.record(Event::SyncApiLinked { ims_user: ims_user.to_owned(), found }.by(visitor)).await?;
    Ok(())
}

/// Returns an IMS user's tokens only after the audit log has recorded that they were read.
pub async fn tokens_for_sync_worker(tenant: &Tenant, ims_user: &str, visitor: &Visitor) -> Result<WorkerTokens> {
    let identities = identities_of(tenant, ims_user).await?;
    for (identity, user) in &identities {
        if let Some(tokens) = ims_users::tracker_tokens(tenant, identity).await? {
            tenant.record(Event::SyncApiTokenRead { ims_user: ims_user.to_owned() }.by(visitor).about(user)).await?;
            return Ok(WorkerTokens::Found(Box::new(tokens)));
        }
    }

    tenant.record(Event::SyncApiTokenMissing { ims_user: ims_user.to_owned() }.by(visitor)).await?;
    Ok(if identities.is_empty() { WorkerTokens::UnknownUser } else { WorkerTokens::NoneWork })
}

/// The same for an IMS user whom another system keeps, and who has one of these subjects. `accept` gets a subject's
/// index with its tokens, and may pass them over.
pub async fn tokens_of_subjects<T: Send>(
    tenant: &Tenant,
    ims_user: &str,
    subjects: &[(InstanceId, String)],
    accept: impl Fn(usize, &ProviderTokens) -> Option<T> + Send,
    visitor: &Visitor,
) -> Result<WorkerTokens<T>> {
    let mut is_known = false;
    for (index, (instance, subject)) in subjects.iter().enumerate() {
        let Some(identity) = tenant.read().identity_by_subject(instance, subject).await? else { continue };
        if identity.authority != plugins::instance(tenant, instance).await?.authority() {
            continue;
        }
        is_known = true;

        let Some(held) = ims_users::tracker_tokens(tenant, &identity.id).await? else { continue };
        let Some(accepted) = accept(index, &held.tokens) else { continue };
        let event = Event::SyncApiTokenRead { ims_user: ims_user.to_owned() };
        tenant.record(event.by(visitor).about(&identity.user_id)).await?;
        return Ok(WorkerTokens::Found(accepted));
    }

    tenant.record(Event::SyncApiTokenMissing { ims_user: ims_user.to_owned() }.by(visitor)).await?;
    Ok(if is_known { WorkerTokens::NoneWork } else { WorkerTokens::UnknownUser })
}

async fn identities_of(tenant: &Tenant, ims_user: &str) -> Result<Vec<(IdentityId, UserId)>> {
    let Some((ims, _)) = ims_user.split_once(':') else { return Ok(Vec::new()) };
    if !trackers::is_enabled(tenant, ims) {
        return Ok(Vec::new());
    }

    ims_users::link_identities(tenant, ims).await?;
    Ok(tenant.read().identities_of_ims_user(ims_user).await?)
}
