//! `mortise backup` and `mortise restore`.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use mortise_model::SystemClock;
use mortise_store::{BackupReader, NoCaches, Store};

use super::files::{self, Output};
use crate::config::{MASTER_KEY_VARIABLE, ServerKeys, Source};
use crate::node;

const NOT_RESTORED: &str = "nothing was restored";

pub async fn back_up(source: &Source, file: &Path) -> Result<()> {
    let server = source.load()?.server;
    let store = connect_to_existing(&server).await?;

    let mut output = Output::create(file)?;
    let outcome = store.back_up(output.writer()).await;
    store.close().await;
    let (header, rows) = outcome.context("no backup was made")?;
    output.finish()?;

    let keys = header.needs_master_keys.join(" and ");
    let place = if node::keeps_master_key_in_file(&server, source) {
        node::master_key_file(&server).display().to_string()
    } else {
        MASTER_KEY_VARIABLE.to_owned()
    };
    eprintln!("Backed up {rows} rows.");
    eprintln!("The master key is not in the backup. A restore needs the key {keys}: keep a copy of {place} elsewhere.");
    Ok(())
}

pub async fn restore(source: &Source, file: &Path) -> Result<()> {
    let server = source.load()?.server;
    let backup = BackupReader::open(files::open(file)?).context(NOT_RESTORED)?;
    let created_at = backup.header.created_at;
    require_master_keys(&server, source, &backup.header.needs_master_keys)?;

    let store = connect(&server).await?;
    let outcome = store.restore(backup).await;
    store.close().await;
    let rows = outcome.context(NOT_RESTORED)?;

    println!("Restored {rows} rows, as they were at {created_at}.");
    Ok(())
}

/// Fails unless the master keys with these ids are configured.
fn require_master_keys(server: &ServerKeys, source: &Source, ids: &[String]) -> Result<()> {
    // Look for the key file first, because `open_master_key` would create a missing one.
    let key_file = node::master_key_file(server);
    if node::keeps_master_key_in_file(server, source) && !key_file.exists() {
        bail!(
            "the backup needs the master key {}: put it in {}, or set {MASTER_KEY_VARIABLE}",
            ids.join(" and "),
            key_file.display()
        );
    }

    let master_key = node::open_master_key(server, source)?;
    for id in ids {
        master_key.check_id(id).context(NOT_RESTORED)?;
    }
    Ok(())
}

/// Like [`connect`], but does not create a missing SQLite file.
pub(super) async fn connect_to_existing(server: &ServerKeys) -> Result<Store> {
    let file = node::database_file(server);
    if server.database_url.is_none() && !file.exists() {
        bail!("there is no database at {}", file.display());
    }
    connect(server).await
}

/// Runs no migration, so that a new release can take a backup before it changes the schema.
async fn connect(server: &ServerKeys) -> Result<Store> {
    let location = node::locate_database(server)?;
    Ok(Store::connect(&location, Arc::new(SystemClock), Arc::new(NoCaches)).await?)
}
