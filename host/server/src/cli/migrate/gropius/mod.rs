//! `mortise migrate gropius`: the database of Gropius's login service, and what only the backend knows of its users.

mod clients;
mod instances;
mod links;
mod rows;
#[cfg(test)]
mod tests;
mod users;

use std::collections::{BTreeMap, HashMap};

use anyhow::{Result, anyhow, ensure};
use clap::Args;
use mortise_admin::import::installation::{Installation, Notes};
use mortise_identity::Tenant;
use mortise_model::{Secret, UserId, check_username};
use rows::Database;

use super::Options;
use crate::doors::gropius::backend::people::{self, BackendUser};

#[derive(Args)]
pub(in crate::cli) struct Gropius {
    /// The login service's database, as postgres://USER@HOST/NAME. Give its password in PGPASSWORD
    url: String,
    /// Give a user another username here
    #[arg(long = "rename", value_name = "OLD=NEW", value_parser = parse_rename)]
    renames: Vec<(String, String)>,
    #[command(flatten)]
    pub(super) options: Options,
}

/// By the backend's id.
type BackendUsers = HashMap<String, BackendUser>;

fn parse_rename(text: &str) -> Result<(String, String), String> {
    let (old, new) = text.rsplit_once('=').ok_or("must be OLD=NEW")?;
    check_username(new).map_err(|invalid| invalid.to_string())?;
    Ok((old.to_owned(), new.to_owned()))
}

impl Gropius {
    pub(super) async fn read(&self, tenant: &Tenant) -> Result<Installation> {
        ensure!(
            people::is_configured(tenant),
            "the table `gropius` must say where the backend is; add it, and start the server once to apply it"
        );
        let tables = mortise_store::read_foreign_tables(&Secret::from(self.url.clone()), &rows::TABLES).await;
        let tables = tables.map_err(|cause| anyhow!("the login service's database cannot be read: {cause}"))?;
        let database = Database::of(tables)?;

        let backend = ask_backend(tenant, &database).await?;
        let mut installation = translate(&database, &backend, &self.renames.iter().cloned().collect())?;
        if !tenant.settings().registration.open {
            instances::note_closed_sign_up(&database, &mut installation.notes);
        }
        Ok(installation)
    }
}

/// The move stands without this, so a failure is only a warning.
pub(super) async fn remember_ims_users(tenant: &Tenant, users: &[UserId]) -> Result<()> {
    // The instances that have just moved are not in the caller's view of the tenant.
    let tenant = tenant.core.existing_tenant(tenant.id()).await?;
    for user in users {
        if let Err(error) = people::remember_ims_users(&tenant, user).await {
            eprintln!(
                "Warning: not all IMS users were looked up. {error} Until a worker has asked for one, their token is \
                 given only while the backend runs. Run the same command again to look them up."
            );
            break;
        }
    }
    Ok(())
}

async fn ask_backend(tenant: &Tenant, database: &Database) -> Result<BackendUsers> {
    let mut known = BackendUsers::new();
    for id in database.users.iter().filter_map(|user| user.backend_id.as_ref()) {
        let found = people::find(tenant, id).await;
        let found = found.map_err(|error| anyhow!("{error} Check `internal_url` and `token`; nothing was moved"))?;
        if let Some(user) = found {
            known.insert(id.clone(), user);
        }
    }
    Ok(known)
}

fn translate(database: &Database, backend: &BackendUsers, renames: &BTreeMap<String, String>) -> Result<Installation> {
    ensure!(
        !backend.is_empty() || database.users.is_empty(),
        "the backend knows none of the login service's users; check that both belong to the same installation"
    );
    for old in renames.keys() {
        ensure!(
            database.users.iter().any(|user| user.username == *old),
            "--rename names {old:?}, which is no username"
        );
    }

    let mut notes = Notes::default();
    let instances = instances::translate(database, &mut notes);
    let users = users::translate(database, backend, renames, &mut notes);
    let clients = clients::translate(database, backend, &mut notes);
    Ok(Installation { instances, users, clients, notes })
}
