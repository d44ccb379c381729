//! The audit log, as a feed and as a search.

use mortise_model::permission::{EVENTS_READ, USERS_READ};
use mortise_model::{Event, Invalid, Timestamp, UserId};
use mortise_store::{EventFilter, EventSearch};
use serde::Deserialize;
use utoipa::ToSchema;

use super::{Listing, Page, page_size};
use crate::{Caller, Result, Tenant};

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct EventQuery {
    /// The `next_cursor` of the last page read.
    pub cursor: Option<String>,
    /// The start of the type, such as `user.`.
    #[serde(rename = "type")]
    pub kind: String,
    pub user_id: Option<UserId>,
    pub limit: Option<u32>,
}

/// Which entries of the audit log to find. An empty text matches all.
#[derive(Default)]
pub struct AuditFilter {
    /// The start of the type, such as `user.`.
    pub kind: String,
    /// Whoever did it or whom it concerns: an id, or for those who may read users also a username or an address.
    pub subject: String,
    pub address: String,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
}

impl Tenant {
    /// Oldest first. There is always a cursor, from which to resume when more has happened.
    pub async fn list_events(&self, caller: &Caller, query: &EventQuery) -> Result<Page<Event>> {
        caller.require(EVENTS_READ)?;
        let after = query.cursor.as_deref().filter(|cursor| !cursor.is_empty()).map_or(Ok(0), str::parse);
        let after = after.map_err(|_| Invalid::new("cursor", "is not a cursor of this list"))?;
        let filter = EventFilter {
            after,
            kind: &query.kind,
            user: query.user_id.as_ref(),
            limit: page_size(query.limit)? as i64,
        };
        let items = self.read().events(filter).await?;
        Ok(Page { next_cursor: Some(items.last().map_or(after, |event| event.id).to_string()), items })
    }

    /// Newest first.
    pub async fn search_events(&self, caller: &Caller, filter: &AuditFilter, listing: &Listing) -> Result<Page<Event>> {
        caller.require(EVENTS_READ)?;
        let before: i64 = match listing.cursor.as_str() {
            "" => i64::MAX,
            cursor => cursor.parse().map_err(|_| Invalid::new("cursor", "is not a cursor of this list"))?,
        };
        let subject = self.subject_named(caller, &filter.subject).await?;
        let search = EventSearch {
            before,
            kind: &filter.kind,
            subject: &subject,
            address: &filter.address,
            since: filter.since.unwrap_or(Timestamp::from_millis(0)),
            until: filter.until.unwrap_or(Timestamp::NEVER),
            limit: listing.to_fetch()?,
        };
        let events = self.read().search_events(search).await?;
        listing.page(events, |event| event.id.to_string())
    }

    /// An id comes first, so that nobody can draw a search to themselves by their choice of username.
    async fn subject_named(&self, caller: &Caller, name: &str) -> Result<String> {
        if name.is_empty() || caller.require(USERS_READ).is_err() || self.read().is_subject_claimed(name).await? {
            return Ok(name.to_owned());
        }
        let by_username = self.read().user_by_username(name).await?;
        let by_email = self.read().user_by_email(name).await?;
        Ok(by_username.or(by_email).map_or_else(|| name.to_owned(), |user| user.id.to_string()))
    }
}
