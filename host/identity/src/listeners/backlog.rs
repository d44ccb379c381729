//! What waits for a listener, and moving its cursor by hand.

use mortise_model::{Event, Invalid, Origin, PluginFault, Timestamp};
use mortise_store::{EventFilter, ListenerCursor, Tx};
use serde::Serialize;
use utoipa::ToSchema;

use super::is_told_of;
use crate::setup::ListenerRecord;
use crate::{Error, ErrorKind, Result, Tenant};

/// How many entries after the cursor are counted, and how many are searched for those to show.
const MAX_COUNTED: i64 = 100_000;
const MAX_SEARCHED: i64 = 1000;
const MAX_SHOWN: usize = 20;

/// Whether a listener is keeping up.
#[derive(Serialize, ToSchema)]
#[schema(as = ListenerStatus)]
pub struct Status {
    /// Why its queue is held, if it is.
    pub failure: Option<Failure>,
    /// How many entries of the audit log, of any type, were purged before it came to them.
    pub lost: i64,
    /// When it last lost any.
    pub lost_at: Option<Timestamp>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = ListenerFailure)]
pub struct Failure {
    /// The event's id in the audit log.
    pub event: i64,
    pub attempts: i64,
    /// The last error.
    pub cause: String,
    pub since: Timestamp,
    pub at: Timestamp,
    pub retry_at: Timestamp,
}

#[derive(Serialize, ToSchema)]
#[schema(as = ListenerBacklog)]
pub struct Backlog {
    #[serde(flatten)]
    pub status: Status,
    /// How many events of its types wait.
    pub waiting: i64,
    /// Whether the count has stopped short, so that more may wait.
    pub more: bool,
    /// The first few of them.
    pub next: Vec<WaitingEvent>,
}

#[derive(Serialize, ToSchema)]
pub struct WaitingEvent {
    /// Its id in the audit log.
    pub id: i64,
    #[serde(rename = "type")]
    pub kind: String,
    pub at: Timestamp,
}

/// Where a replay begins.
#[derive(Clone, Copy)]
pub enum ReplayStart {
    /// An id in the audit log.
    Event(i64),
    Time(Timestamp),
}

impl From<ListenerCursor> for Status {
    fn from(cursor: ListenerCursor) -> Self {
        let event = cursor.done_until + 1;
        let failure = cursor.failure.map(|failure| Failure {
            event,
            attempts: failure.attempts,
            cause: failure.cause,
            since: failure.since,
            at: failure.at,
            retry_at: failure.retry_at,
        });
        Self { failure, lost: cursor.lost, lost_at: cursor.lost_at }
    }
}

pub async fn status(tenant: &Tenant, record: &ListenerRecord) -> Result<Status> {
    Ok(read_cursor(tenant, record).await?.into())
}

/// Why a listener's queue is held, in the form that the other kinds of plugin have.
pub async fn fault_of(tenant: &Tenant, record: &ListenerRecord) -> Option<PluginFault> {
    match read_cursor(tenant, record).await {
        Ok(cursor) => cursor.failure.map(|failure| PluginFault { cause: failure.cause, at: Some(failure.at) }),
        Err(error) => Some(PluginFault { cause: format!("its state cannot be read: {error}"), at: None }),
    }
}

pub async fn backlog(tenant: &Tenant, record: &ListenerRecord) -> Result<Backlog> {
    let cursor = read_cursor(tenant, record).await?;
    let after = cursor.done_until;

    let mut next = Vec::new();
    let entries = tenant.read().events(EventFilter { after, kind: "", user: None, limit: MAX_SEARCHED }).await?;
    for entry in entries {
        if next.len() < MAX_SHOWN && is_told_of(record, &entry) {
            next.push(WaitingEvent { id: entry.id, kind: entry.what.kind, at: entry.what.at });
        }
    }

    let counts = tenant.read().count_events_by_type(after, MAX_COUNTED).await?;
    let counted: i64 = counts.iter().map(|(_, count)| count).sum();
    let waiting: i64 = counts.iter().filter(|(kind, _)| record.listener.wants(kind)).map(|(_, count)| count).sum();
    Ok(Backlog { status: cursor.into(), waiting, more: counted == MAX_COUNTED, next })
}

/// Ends the pause after a failure. It does nothing to a listener that is not failing.
pub async fn retry(tenant: &Tenant, record: &ListenerRecord, origin: &Origin) -> Result<()> {
    let mut tx = tenant.write().await?;
    let mut cursor = lock_cursor(&mut tx, record).await?;
    let Some(failure) = &mut cursor.failure else { return Ok(()) };
    failure.retry_at = tenant.now();

    let retried = Event::ListenerRetried { listener: record.listener.id.clone(), event: cursor.done_until + 1 };
    commit(tx, cursor, retried, origin).await
}

/// Gives up the event that holds the queue. It has to be named, so that a repeated request skips no other.
pub async fn skip(tenant: &Tenant, record: &ListenerRecord, event: i64, origin: &Origin) -> Result<()> {
    let mut tx = tenant.write().await?;
    let mut cursor = lock_cursor(&mut tx, record).await?;
    if cursor.failure.is_none() || event != cursor.done_until + 1 {
        return Err(ErrorKind::Conflict.because("This event does not hold the listener's queue."));
    }
    cursor.move_to(event);

    commit(tx, cursor, Event::ListenerSkipped { listener: record.listener.id.clone(), event }, origin).await
}

/// Moves the cursor back, so that all from there on is delivered again.
pub async fn replay(tenant: &Tenant, record: &ListenerRecord, start: ReplayStart, origin: &Origin) -> Result<()> {
    tenant.read().number_events().await?;
    // It begins at an entry that is kept, since those before it would count as lost.
    let (field, first) = match start {
        ReplayStart::Event(id) => {
            let filter = EventFilter { after: id.saturating_sub(1), kind: "", user: None, limit: 1 };
            let entries = tenant.read().events(filter).await?;
            ("from", entries.first().map(|entry| entry.id))
        }
        ReplayStart::Time(since) => ("since", tenant.read().first_event_since(since).await?),
    };

    let mut tx = tenant.write().await?;
    let mut cursor = lock_cursor(&mut tx, record).await?;
    let Some(from) = first.filter(|first| *first <= cursor.done_until) else {
        return Err(Invalid::new(field, "is after the last kept event that the listener has passed").into());
    };
    cursor.move_to(from - 1);

    commit(tx, cursor, Event::ListenerReplayStarted { listener: record.listener.id.clone(), from }, origin).await
}

async fn read_cursor(tenant: &Tenant, record: &ListenerRecord) -> Result<ListenerCursor> {
    let cursor = tenant.read().listener_cursor(record.listener.id.as_str()).await?;
    cursor.ok_or_else(|| Error::not_found("listener"))
}

async fn lock_cursor(tx: &mut Tx, record: &ListenerRecord) -> Result<ListenerCursor> {
    let cursor = tx.lock_listener_cursor(record.listener.id.as_str()).await?;
    cursor.ok_or_else(|| Error::not_found("listener"))
}

async fn commit(mut tx: Tx, mut cursor: ListenerCursor, event: Event, origin: &Origin) -> Result<()> {
    // The cursor is locked, so nobody has got in between.
    tx.save_listener_cursor(&mut cursor).await?;
    tx.record(event.by(origin.clone()));
    Ok(tx.commit().await?)
}
