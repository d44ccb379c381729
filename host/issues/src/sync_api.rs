//! What a sync worker outside this server may ask for. The door checks the worker's secret.

use mortise_identity::vault::VaultTokens;
use mortise_identity::{Result, Tenant, Visitor};
use mortise_model::{Event, IdentityId, UserId};

use crate::{ims_users, trackers};

/// The answer to a request for an IMS user's tokens.
pub enum WorkerTokens {
    Found(Box<VaultTokens>),
    /// An identity stands for the IMS user, but has no tokens that work.
    NoneWork,
    /// No identity stands for the IMS user.
    UnknownUser,
}

/// Links an IMS user to their identities, and returns whether there are any.
pub async fn link_for_sync_worker(tenant: &Tenant, ims_user: &str, visitor: &Visitor) -> Result<bool> {
    let found = !identities_of(tenant, ims_user).await?.is_empty();
    tenant.record(Event::SyncApiLinked { ims_user: ims_user.to_owned(), found }.by(visitor)).await?;
    Ok(found)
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

async fn identities_of(tenant: &Tenant, ims_user: &str) -> Result<Vec<(IdentityId, UserId)>> {
    let Some((ims, _)) = ims_user.split_once(':') else { return Ok(Vec::new()) };
    if !trackers::is_enabled(tenant, ims) {
        return Ok(Vec::new());
    }

    ims_users::link_identities(tenant, ims).await?;
    Ok(tenant.read().identities_of_ims_user(ims_user).await?)
}
