//! Schema migrations. They run in one transaction under a lock, so that nodes and commands may start together;
//! sqlx's own migrator takes no lock on SQLite.

use crate::sql::{Connection, args};
use crate::{Error, Result, Store};

/// Each script's version is its place in this list, from 1. Never edit a released one: append another.
const SCRIPTS: &[&str] = &[
    include_str!("../migrations/0001_identity.sql"),
    include_str!("../migrations/0002_sync.sql"),
    include_str!("../migrations/0003_revalidated_identities.sql"),
    include_str!("../migrations/0004_replaced_sessions.sql"),
    include_str!("../migrations/0005_pending_log_entries.sql"),
    include_str!("../migrations/0006_deleted_tenants.sql"),
    include_str!("../migrations/0007_user_search.sql"),
    include_str!("../migrations/0008_groups.sql"),
    include_str!("../migrations/0009_listener_cursors.sql"),
    include_str!("../migrations/0010_announced_roles.sql"),
    include_str!("../migrations/0011_plugin_versions.sql"),
    include_str!("../migrations/0012_organizations.sql"),
    include_str!("../migrations/0013_organization_domains.sql"),
    include_str!("../migrations/0014_scim.sql"),
];

pub(crate) async fn run(store: &Store) -> Result<()> {
    if is_up_to_date(store).await? {
        return Ok(());
    }
    let mut tx = store.begin().await?;
    tx.allow_long_statements().await?;
    upgrade(&mut tx, LATEST).await?;
    tx.commit().await
}

/// On PostgreSQL this is asked first, so that a role that may not create tables can use a migrated database.
async fn is_up_to_date(store: &Store) -> Result<bool> {
    if store.is_sqlite() {
        return Ok(false);
    }
    let mut pool = store.pool();
    if pool.fetch("SELECT 1 WHERE to_regclass('migrations') IS NOT NULL", &[]).await?.is_empty() {
        return Ok(false);
    }
    Ok(version(&mut pool).await? == LATEST)
}

pub(crate) const LATEST: i64 = SCRIPTS.len() as i64;

/// The database's schema version. One from a newer release is refused.
pub(crate) async fn version(connection: &mut Connection) -> Result<i64> {
    let applied = connection.fetch("SELECT version FROM migrations ORDER BY version DESC LIMIT 1", &[]).await?;
    let found: i64 = applied.first().map_or(Ok(0), |row| row.get("version"))?;
    if found > LATEST {
        return Err(Error::NewerSchema { found, known: LATEST });
    }
    Ok(found)
}

/// Takes the lock and runs the scripts up to `target`. Returns the version that it found.
pub(crate) async fn upgrade(tx: &mut Connection, target: i64) -> Result<i64> {
    if matches!(tx, Connection::PostgresTx(_)) {
        // The key spells "mortise". SQLite's write lock is already held.
        tx.run_script("SET LOCAL client_min_messages = warning; SELECT pg_advisory_xact_lock(30803296913093477)")
            .await?;
    }
    tx.run_script("CREATE TABLE IF NOT EXISTS migrations (version BIGINT PRIMARY KEY)").await?;

    let found = version(tx).await?;
    for (version, script) in (1..=target).zip(SCRIPTS).filter(|(version, _)| *version > found) {
        tx.run_script(script).await?;
        tx.execute("INSERT INTO migrations (version) VALUES ($1)", &args![version]).await?;
    }
    Ok(found)
}
