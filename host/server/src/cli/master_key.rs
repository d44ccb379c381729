//! `mortise master-key`.

use std::fs::{self, File, TryLockError};
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::Subcommand;
use mortise_identity::crypto::MasterKey;
use mortise_model::{ClientId, Event, Origin, Secret, Subject, TenantId};
use mortise_store::Store;

use super::backup::connect_to_existing;
use super::files::{self, Output};
use crate::config::{MASTER_KEY_VARIABLE, ServerKeys, Source};
use crate::node;

#[derive(Subcommand)]
pub enum MasterKeyAction {
    /// Show which keys are given, and how many stored secrets each has encrypted
    Status,
    /// Encrypt every stored secret under a new key. It is safe to interrupt, and to run again
    ///
    /// With a key file, stop the server first; the new key is made for you. With MORTISE_MASTER_KEY, nodes go on
    /// serving: restart each with OLD,NEW and then each with NEW,OLD, and run this with NEW,OLD.
    Rotate,
}

impl MasterKeyAction {
    pub async fn run(self, source: &Source) -> Result<()> {
        let server = source.load()?.server;
        let is_in_file = node::keeps_master_key_in_file(&server, source);
        let store = connect_to_existing(&server).await?;

        let outcome = match self {
            Self::Status => show_status(&store, &node::open_master_key(&server, source)?).await,
            Self::Rotate if is_in_file => rotate_file(&store, &server).await,
            Self::Rotate => rotate_variable(&store, &node::open_master_key(&server, source)?).await,
        };
        store.close().await;
        outcome
    }
}

async fn show_status(store: &Store, keys: &MasterKey) -> Result<()> {
    let mut counts = store.master_keys_in_use().await?;
    for id in keys.ids() {
        let role = if id == keys.id() { "encrypts" } else { "only decrypts" };
        let count = counts.remove(id).unwrap_or(0);
        println!("{id}  {role:<13}  {count} secrets");
    }

    // The keys that remain are in use, but were not given.
    for (id, count) in &counts {
        println!("{id}  {:<13}  {count} secrets", "is missing");
    }
    ensure!(counts.is_empty(), "some secrets are encrypted under a key that was not given");
    Ok(())
}

async fn rotate_variable(store: &Store, keys: &MasterKey) -> Result<()> {
    require_all_keys_in_use(store, keys).await?;
    let has_old_key = keys.ids().iter().any(|id| *id != keys.id());
    ensure!(
        has_old_key,
        "{MASTER_KEY_VARIABLE} holds only one key. Make a new one with `openssl rand -base64 32`, restart each node \
         with OLD,NEW and then each with NEW,OLD, and run this with NEW,OLD"
    );

    reseal(store, keys).await?;
    println!("Now take the old key out of {MASTER_KEY_VARIABLE} on each node. Keep a copy for older backups.");
    Ok(())
}

/// The file holds every key that a secret needs at every moment, so an interruption loses nothing.
async fn rotate_file(store: &Store, server: &ServerKeys) -> Result<()> {
    let path = node::master_key_file(server);
    let _lock = lock_data_dir(&server.data_dir, &path)?;
    let text = fs::read_to_string(&path).with_context(|| files::unreadable(&path))?;
    let mut list = Secret::from(text);
    require_all_keys_in_use(store, &parse_keys(&path, &list)?).await?;

    // Several keys in the file mean that an earlier run was interrupted. This run then finishes that rotation.
    if MasterKey::split(&list).len() == 1 {
        list = Secret::from(format!("{}\n{}", MasterKey::generate()?.expose(), list.expose()));
        write_keys(&path, &list)?;
    }
    reseal(store, &parse_keys(&path, &list)?).await?;

    let keys = MasterKey::split(&list);
    let (new_key, old_keys) = keys.split_first().context("there is no key")?;
    for old_key in old_keys {
        let copy = server.data_dir.join(format!("master.key.{}.retired", parse_keys(&path, old_key)?.id()));
        save_retired_key(&copy, old_key)?;
        println!("Older backups need the old key. It is in {}; move that off this machine.", copy.display());
    }

    write_keys(&path, new_key)?;
    println!("The new key is in {}. Keep a copy elsewhere, and take a new backup.", path.display());
    Ok(())
}

/// Each process that uses the key file holds a shared lock on the data folder. This exclusive lock lasts until the
/// returned file is dropped.
fn lock_data_dir(data_dir: &Path, key_file: &Path) -> Result<File> {
    let lock = File::open(data_dir)?;
    match lock.try_lock() {
        Ok(()) => Ok(lock),
        Err(TryLockError::WouldBlock) => bail!("a running Mortise is using {}; stop it first", key_file.display()),
        Err(TryLockError::Error(error)) => bail!("{} cannot be locked: {error}", data_dir.display()),
    }
}

fn parse_keys(key_file: &Path, list: &Secret) -> Result<MasterKey> {
    MasterKey::parse(list).map_err(|rule| anyhow!("{} {rule}", key_file.display()))
}

fn write_keys(key_file: &Path, list: &Secret) -> Result<()> {
    let text = format!("{}\n", list.expose().trim());
    files::replace(key_file, &text).with_context(|| files::unwritable(key_file))
}

fn save_retired_key(path: &Path, key: &Secret) -> Result<()> {
    // An interrupted run may have saved it already.
    if path.exists() {
        return Ok(());
    }

    let mut output = Output::create(path)?;
    writeln!(output.writer(), "{}", key.expose())?;
    output.finish()
}

/// Fails if a stored secret is encrypted under a key that is not among `keys`.
async fn require_all_keys_in_use(store: &Store, keys: &MasterKey) -> Result<()> {
    let in_use = store.master_keys_in_use().await?;
    for id in in_use.keys() {
        keys.check_id(id).context("nothing was rotated")?;
    }
    Ok(())
}

/// Encrypts every stored secret under the first of `keys`, and records that in the audit log.
async fn reseal(store: &Store, keys: &MasterKey) -> Result<()> {
    let resealed =
        keys.reseal_all(store).await.context("the rotation is unfinished; keep both keys, and run it again")?;
    let in_use = store.master_keys_in_use().await?;
    ensure!(
        in_use.keys().all(|id| id == keys.id()),
        "a node is still encrypting under an old key; restart it with the new key first, and run this again"
    );

    let command_line = Origin { actor: Some(Subject::Client(ClientId::cli())), ..Origin::server() };
    let mut tx = store.write(&TenantId::default_tenant()).await?;
    tx.record(Event::MasterKeyRotated { key: keys.id().to_owned() }.by(command_line));
    tx.commit().await?;

    println!("Encrypted {resealed} secrets again. All are now under the key {}.", keys.id());
    Ok(())
}
