//! `mortise master-key`.

use std::fs::{self, File, TryLockError};

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::Subcommand;
use mortise_identity::crypto::MasterKey;
use mortise_model::{Client, Clock, NewEvent, Secret, SystemClock, TenantId};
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
            Self::Rotate if is_in_file => rotate_file(&store, &server).await,
            Self::Rotate => rotate_variable(&store, &node::open_master_key(&server, source)?).await,
            Self::Status => show_status(&store, &node::open_master_key(&server, source)?).await,
        };
        store.close().await;
        outcome
    }
}

async fn show_status(store: &Store, keys: &MasterKey) -> Result<()> {
    let mut counts = store.master_keys_in_use().await?;
    for id in keys.ids() {
        let role = if id == keys.id() { "encrypts" } else { "only decrypts" };
        println!("{id}  {role:<13}  {} secrets", counts.remove(id).unwrap_or(0));
    }
    for (id, count) in &counts {
        println!("{id}  {:<13}  {count} secrets", "is missing");
    }
    ensure!(counts.is_empty(), "some secrets are encrypted under a key that was not given");
    Ok(())
}

async fn rotate_variable(store: &Store, keys: &MasterKey) -> Result<()> {
    check_all_given(store, keys).await?;
    ensure!(
        keys.ids().iter().any(|id| *id != keys.id()),
        "{MASTER_KEY_VARIABLE} holds only one key. Make a new one with `openssl rand -base64 32`, restart each node \
         with OLD,NEW and then each with NEW,OLD, and run this with NEW,OLD"
    );
    reseal(store, keys).await?;
    println!("Now take the old key out of {MASTER_KEY_VARIABLE} on each node. Keep a copy for older backups.");
    Ok(())
}

/// At every moment the file holds each key that any secret needs.
async fn rotate_file(store: &Store, server: &ServerKeys) -> Result<()> {
    let (path, lock) = (node::master_key_file(server), File::open(&server.data_dir)?);
    match lock.try_lock() {
        Ok(()) => {}
        Err(TryLockError::WouldBlock) => bail!("a running Mortise is using {}; stop it first", path.display()),
        Err(TryLockError::Error(error)) => bail!("{} cannot be locked: {error}", server.data_dir.display()),
    }
    let parse = |list: &Secret| MasterKey::parse(list).map_err(|rule| anyhow!("{} {rule}", path.display()));
    let replace = |list: &Secret| {
        files::replace(&path, &format!("{}\n", list.expose().trim()))
            .with_context(|| format!("{} cannot be written", path.display()))
    };
    let text = fs::read_to_string(&path).with_context(|| format!("{} cannot be read", path.display()))?;
    let mut list = Secret::from(text);
    check_all_given(store, &parse(&list)?).await?;
    // With several keys, an earlier run was interrupted, and this one finishes it.
    if MasterKey::split(&list).len() == 1 {
        list = Secret::from(format!("{}\n{}", MasterKey::generate()?.expose(), list.expose()));
        replace(&list)?;
    }
    reseal(store, &parse(&list)?).await?;

    let keys = MasterKey::split(&list);
    let (new, retired) = keys.split_first().context("there is no key")?;
    for old in retired {
        let copy = server.data_dir.join(format!("master.key.{}.retired", parse(old)?.id()));
        if !copy.exists() {
            let mut output = Output::create(&copy)?;
            writeln!(output.writer(), "{}", old.expose())?;
            output.finish()?;
        }
        println!("Older backups need the old key. It is in {}; move that off this machine.", copy.display());
    }
    replace(new)?;
    println!("The new key is in {}. Keep a copy elsewhere, and take a new backup.", path.display());
    Ok(())
}

async fn check_all_given(store: &Store, keys: &MasterKey) -> Result<()> {
    let in_use = store.master_keys_in_use().await?;
    in_use.keys().try_for_each(|id| keys.check_id(id)).context("nothing was rotated")
}

async fn reseal(store: &Store, keys: &MasterKey) -> Result<()> {
    let resealed =
        keys.reseal_all(store).await.context("the rotation is unfinished; keep both keys, and run it again")?;
    ensure!(
        store.master_keys_in_use().await?.keys().all(|id| id == keys.id()),
        "a node is still encrypting under an old key; restart it with the new key first, and run this again"
    );
    let event = NewEvent::new("master_key.rotated", SystemClock.now()).with("key", keys.id());
    let mut tx = store.write(&TenantId::default_tenant()).await?;
    tx.record(NewEvent { actor: Some(Client::CLI.to_owned()), ..event });
    tx.commit().await?;
    println!("Encrypted {resealed} secrets again. All are now under the key {}.", keys.id());
    Ok(())
}
