//! Notices that open connections have gone silent, as they do in a failover, long before their statements' deadlines.
//!
//! A late answer proves nothing, since the database or this node may just be slow. But if a new connection answers
//! while an older ping is still waiting, the old connections lead nowhere. The ping has a connection of its own, on
//! which no lock and no disk can delay it.

use std::sync::Weak;
use std::time::{Duration, Instant};

use sqlx::{Connection, PgConnection};
use tokio::time::{sleep, timeout};

use super::RECONNECT_TIMEOUT;
use super::server::Server;

const INTERVAL: Duration = Duration::from_millis(250);
/// How long a ping may wait before a new connection is tried beside it.
const SUSPECT_AFTER: Duration = Duration::from_secs(1);

/// Runs until the store is dropped.
pub(super) async fn run(server: Weak<Server>) {
    let mut connection = None;
    let mut opened_at = Instant::now();
    while let Some(server) = server.upgrade() {
        if let Some(current) = connection {
            connection = beat(&server, current).await;
        }
        // After a failure the other connections may lead to another host, and this one must follow them.
        if connection.is_none() || server.has_failed_since(opened_at) {
            opened_at = Instant::now();
            connection = open(&server).await;
        }
        sleep(INTERVAL).await;
    }
}

/// Returns the connection, unless it has failed or gone silent.
async fn beat(server: &Server, mut connection: PgConnection) -> Option<PgConnection> {
    let asked_at = Instant::now();
    let outcome = tokio::select! {
        biased;
        outcome = connection.ping() => outcome,
        () = until_a_new_connection_answers(server) => {
            tracing::warn!("the connections to the database have gone silent, and are being replaced");
            server.note_silence(asked_at);
            return None;
        }
    };

    if outcome.is_err() {
        server.note_failure();
        return None;
    }
    Some(connection)
}

async fn until_a_new_connection_answers(server: &Server) {
    sleep(SUSPECT_AFTER).await;
    while open(server).await.is_none() {
        sleep(INTERVAL).await;
    }
}

/// A connection that has answered a ping. A pooler lets clients in even while it cannot reach the database.
async fn open(server: &Server) -> Option<PgConnection> {
    let mut connection = server.hosts.connect(RECONNECT_TIMEOUT).await.ok()?;
    timeout(RECONNECT_TIMEOUT, connection.ping()).await.ok()?.ok()?;
    Some(connection)
}
