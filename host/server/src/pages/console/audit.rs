use std::collections::{BTreeMap, BTreeSet};

use mortise_identity::Result;
use mortise_identity::management::AuditFilter;
use mortise_model::permission::USERS_READ;
use mortise_model::{Event, Invalid, Span, Timestamp, UserId};
use serde_json::Value;

use super::{Console, page};
use crate::http::{Reply, Route};

pub fn routes() -> Vec<Route> {
    page("/audit", "Search the audit log", show)
}

/// The midnight in UTC with which a date begins.
fn day(console: &Console, name: &str) -> Result<Option<Timestamp>, Invalid> {
    match console.parameter(name) {
        "" => Ok(None),
        date => serde_json::from_value(Value::String(format!("{date}T00:00:00Z")))
            .map_err(|_| Invalid::new(name, "must be a date such as 2030-01-31")),
    }
}

fn filter(console: &Console) -> Result<AuditFilter> {
    Ok(AuditFilter {
        kind: console.parameter("type").to_owned(),
        subject: console.parameter("who").to_owned(),
        address: console.parameter("address").to_owned(),
        since: day(console, "from")?,
        until: day(console, "to")?.map(|start| start + Span::days(1)),
    })
}

async fn show(console: Console) -> Reply {
    let (filter, failure) = match filter(&console) {
        Ok(filter) => (filter, None),
        Err(error) => (AuditFilter::default(), Some(error)),
    };
    let found = console.tenant.search_events(&console.caller, &filter, &console.listing()).await?;
    let names = names_in(&console, &found.items).await?;
    let typed = ["type", "who", "address", "from", "to"].map(|name| (name, console.parameter(name)));
    console
        .screen("audit.html", "Audit log")
        .list(&found.items, found.next_cursor.as_deref())
        .with("filter", BTreeMap::from(typed))
        .with("names", names)
        .failure(failure)
        .render()
}

/// What to call the users in these entries, for those who may know.
pub(super) async fn names_in(console: &Console, events: &[Event]) -> Result<BTreeMap<UserId, String>> {
    let (mut ids, mut names) = (BTreeSet::<UserId>::new(), BTreeMap::new());
    if !console.may(USERS_READ) {
        return Ok(names);
    }
    for event in events {
        ids.extend(event.what.user_id.clone());
        ids.extend(event.what.actor.clone().map(UserId::from));
    }
    for id in ids {
        if let Some(label) = console.tenant.label_of_user(&console.caller, &id).await? {
            names.insert(id, label);
        }
    }
    Ok(names)
}
