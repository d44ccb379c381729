//! Exporting, and erasing, all that is held on a user.

use mortise_model::{AuditEntry, Origin, Secret, UserId};
use mortise_store::{EventFilter, Reader};
use serde_json::{Value, json};

use super::password::reauthenticate;
use super::{view_consents, view_sessions};
use crate::{Caller, Result, Tenant, confinement, directory, identities, last_admin};

const EVENTS_PER_QUERY: i64 = 1000;
const ANY_KIND: &str = "";

/// The export says that there is a password, a factor or a provider token, but never holds its value.
pub async fn export(tenant: &Tenant, caller: &Caller) -> Result<Value> {
    if caller.impersonator().is_some() {
        return Err(crate::impersonation::not_allowed());
    }
    confinement::require_whole_account(tenant, caller).await?;
    let (account, _) = caller.person()?;
    let id = &account.user.id;

    let mut reader = tenant.read();
    let events = events_about(&mut reader, id).await?;
    let mut networks = Vec::new();
    for identity in &account.identities {
        networks.extend(reader.known_networks(&identity.id).await?);
    }

    Ok(json!({
        "exported_at": tenant.now(),
        "user": directory::view_user(tenant, id).await?,
        "identities": identities::view_identities(tenant, id).await?,
        "memberships": tenant.setup.memberships_of(account),
        "organizations": directory::organizations::of_user(tenant, id).await?,
        "sessions": view_sessions(tenant, caller, id).await?,
        "consents": view_consents(tenant, id).await?,
        "known_networks": networks,
        "events": events,
    }))
}

pub async fn erase(tenant: &Tenant, caller: &Caller, password: Option<&Secret>) -> Result<()> {
    confinement::require_whole_account(tenant, caller).await?;
    reauthenticate(tenant, caller, password).await?;

    let (mut tx, before) = last_admin::begin_own_change(tenant, caller).await?;
    for identity in &before.identities {
        caller.require_can_unblock(identity)?;
    }
    directory::erase_user(tenant, &mut tx, &before, &Origin::from(caller)).await?;
    tx.commit().await
}

async fn events_about(reader: &mut Reader, user: &UserId) -> Result<Vec<AuditEntry>> {
    let mut events: Vec<AuditEntry> = Vec::new();
    loop {
        let after = events.last().map_or(0, |event| event.id);
        let page =
            reader.events(EventFilter { after, kind: ANY_KIND, user: Some(user), limit: EVENTS_PER_QUERY }).await?;
        if page.is_empty() {
            break;
        }
        events.extend(page);
    }

    // The user may know what an admin did to their account, but not that admin's IP address.
    for event in &mut events {
        if event.what.actor.as_deref().is_some_and(|actor| actor != user.as_str()) {
            event.what.address = None;
        }
    }
    Ok(events)
}
