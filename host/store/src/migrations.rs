//! Schema migrations. They run in one transaction under a lock, so that nodes and commands may start together;
//! sqlx's own migrator takes no lock on SQLite.

use crate::sql::{Connection, args};
use crate::{Error, Result, Store};

/// Each script's version is its place in this list, from 1. Never edit a released one: append another.
const SCRIPTS: &[&str] = &[include_str!("../migrations/0001_identity.sql")];

pub(crate) async fn run(store: &Store) -> Result<()> {
    let mut tx = store.begin().await?;
    if matches!(tx, Connection::PostgresTx(_)) {
        // The key spells "mortise". SQLite's write lock is already held.
        tx.run_script("SET LOCAL client_min_messages = warning; SELECT pg_advisory_xact_lock(30803296913093477)")
            .await?;
    }
    tx.run_script("CREATE TABLE IF NOT EXISTS migrations (version BIGINT PRIMARY KEY)").await?;
    let applied = tx.fetch("SELECT version FROM migrations ORDER BY version DESC LIMIT 1", &[]).await?;
    let found: i64 = applied.first().map_or(Ok(0), |row| row.get("version"))?;
    let known = SCRIPTS.len() as i64;
    if found > known {
        return Err(Error::NewerSchema { found, known });
    }
    for (version, script) in (1..).zip(SCRIPTS).filter(|(version, _)| *version > found) {
        tx.run_script(script).await?;
        tx.execute("INSERT INTO migrations (version) VALUES ($1)", &args![version]).await?;
    }
    tx.commit().await
}
