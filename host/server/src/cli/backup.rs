//! `mortise backup` and `mortise restore`.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use mortise_model::SystemClock;
use mortise_store::{BackupReader, NoCaches, Store};

use super::files::{self, Output};
use crate::config::{MASTER_KEY_VARIABLE, ServerKeys, Source};
use crate::node;

/// The schema stays as it is, so that a new release can take a backup before it migrates anything.
async fn connect(server: &ServerKeys) -> Result<Store> {
    Ok(Store::connect(&node::locate_database(server)?, Arc::new(SystemClock), Arc::new(NoCaches)).await?)
}

pub(super) async fn connect_to_existing(server: &ServerKeys) -> Result<Store> {
    let file = node::database_file(server);
    ensure!(server.database_url.is_some() || file.exists(), "there is no database at {}", file.display());
    connect(server).await
}

pub async fn back_up(source: &Source, file: &Path) -> Result<()> {
    let server = source.load()?.server;
    let store = connect_to_existing(&server).await?;
    let mut output = Output::create(file)?;
    let outcome = store.back_up(output.writer()).await;
    store.close().await;
    let (header, rows) = outcome.context("no backup was made")?;
    output.finish()?;
    let (keys, key_file) = (header.needs_master_keys.join(" and "), node::master_key_file(&server));
    let is_in_file = node::keeps_master_key_in_file(&server, source);
    let place = if is_in_file { key_file.display().to_string() } else { MASTER_KEY_VARIABLE.to_owned() };
    eprintln!("Backed up {rows} rows.");
    eprintln!("The master key is not in the backup. A restore needs the key {keys}: keep a copy of {place} elsewhere.");
    Ok(())
}

pub async fn restore(source: &Source, file: &Path) -> Result<()> {
    let server = source.load()?.server;
    let failed = || "nothing was restored";
    let backup = BackupReader::open(files::open(file)?).with_context(failed)?;
    let (needed, created_at) = (backup.header.needs_master_keys.join(" and "), backup.header.created_at);

    // Otherwise a new key would be made.
    let key_file = node::master_key_file(&server);
    ensure!(
        key_file.exists() || !node::keeps_master_key_in_file(&server, source),
        "the backup needs the master key {needed}: put it in {}, or set {MASTER_KEY_VARIABLE}",
        key_file.display()
    );
    let master_key = node::open_master_key(&server, source)?;
    backup.header.needs_master_keys.iter().try_for_each(|id| master_key.check_id(id)).with_context(failed)?;

    let store = connect(&server).await?;
    let outcome = store.restore(backup).await;
    store.close().await;
    println!("Restored {} rows, as they were at {created_at}.", outcome.with_context(failed)?);
    Ok(())
}
