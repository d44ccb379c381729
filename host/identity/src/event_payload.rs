//! What a listener is told of an event. All of it is in the stored entry, so a redelivery says the same, and erasing a
//! user takes their data out of every backlog.

use std::collections::BTreeSet;

use mortise_model::{AuditEntry, JsonObject, NewEvent, UserId};
use mortise_store::Tx;
use serde_json::json;

use crate::Tenant;

/// An event's `data`: its details, with whom it concerns and who caused it.
pub fn payload(entry: &AuditEntry) -> JsonObject {
    let record = &entry.what;
    let mut data = record.details.clone();
    data.insert("user_id".to_owned(), json!(record.user_id));
    data.insert("actor".to_owned(), json!(record.actor));
    data.insert("address".to_owned(), json!(record.address));
    data
}

/// Adds `user` to the details of a transaction's events, if the tenant has a listener.
pub(crate) async fn name_users(tenant: &Tenant, tx: &mut Tx, events: &[NewEvent]) -> mortise_store::Result<()> {
    if tenant.setup.listeners.is_empty() {
        return Ok(());
    }
    let ids: BTreeSet<UserId> = events.iter().filter_map(|event| event.user_id.clone()).collect();
    for id in ids {
        let Some(user) = tx.user(&id).await? else { continue };
        let names = json!({
            "username": user.username,
            "email": user.email,
            "email_verified": user.email_verified,
            "display_name": user.display_name,
        });
        tx.name_user_in_events(&id, &names);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use mortise_model::{Event, Origin, Timestamp};
    use serde_json::Value;

    use super::*;

    #[test]
    fn the_data_has_the_details_the_user_and_the_origin() {
        let mut event = Event::RoleGained { role: "admin".into() }.by(Origin::server()).about(&"7".into());
        event.user_names = Some(Box::new(json!({ "username": "kim" })));
        let entry = AuditEntry { id: 1, what: event.into_record(Timestamp::from_secs(0)).unwrap() };

        let expected =
            json!({ "role": "admin", "user_id": "7", "user": { "username": "kim" }, "actor": null, "address": null });
        assert_eq!(Value::Object(payload(&entry)), expected);
    }
}
