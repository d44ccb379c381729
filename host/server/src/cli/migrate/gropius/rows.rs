//! The login service's tables. Nothing here can be printed, since rows hold secrets.
//!
//! `user_login_data_ims_user` is not read: the service can link a placeholder to a real person there.

use std::collections::HashMap;

use anyhow::{Result, anyhow};
use mortise_admin::import::installation::place_of;
use mortise_store::ForeignTables;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

pub(super) const TABLES: [&str; 5] =
    ["login_user", "strategy_instance", "user_login_data", "active_login", "auth_client"];

pub(super) struct Database {
    /// The oldest first, and then by username.
    pub(super) users: Vec<UserRow>,
    pub(super) instances: Vec<InstanceRow>,
    pub(super) login_data: Vec<LoginData>,
    /// The oldest first.
    pub(super) logins: Vec<ActiveLogin>,
    pub(super) clients: Vec<ClientRow>,
}

#[derive(Deserialize)]
pub(super) struct UserRow {
    pub(super) id: String,
    #[serde(rename = "neo4jId")]
    pub(super) backend_id: Option<String>,
    pub(super) username: String,
    /// The time of its creation, until its tokens are revoked. It sorts like [`ActiveLogin::created`].
    #[serde(rename = "revokeTokensBefore")]
    valid_since: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct InstanceRow {
    pub(super) id: String,
    pub(super) name: Option<String>,
    #[serde(rename = "type")]
    pub(super) kind: String,
    pub(super) instance_config: Value,
    pub(super) is_login_active: bool,
    pub(super) is_self_register_active: bool,
    pub(super) is_sync_active: bool,
    pub(super) does_implicit_register: bool,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub(super) enum State {
    WaitingForRegister,
    Valid,
    Blocked,
}

/// A password, or a link to a provider.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct LoginData {
    pub(super) id: String,
    pub(super) data: Value,
    pub(super) state: State,
    pub(super) user_id: Option<String>,
    pub(super) strategy_instance_id: Option<String>,
}

/// One sign-in, with the tokens that the provider gave.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct ActiveLogin {
    /// ISO 8601 without a zone, so it sorts as text.
    pub(super) created: String,
    pub(super) is_valid: bool,
    pub(super) supports_sync: bool,
    pub(super) data: Value,
    pub(super) login_instance_for_id: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct ClientRow {
    pub(super) id: String,
    pub(super) name: Option<String>,
    pub(super) redirect_urls: Vec<String>,
    pub(super) client_secrets: Vec<String>,
    pub(super) is_valid: bool,
    pub(super) requires_secret: bool,
    pub(super) valid_scopes: Vec<String>,
    pub(super) client_credential_flow_user_id: Option<String>,
}

impl Database {
    pub(super) fn of(mut tables: ForeignTables) -> Result<Self> {
        let mut database = Self {
            users: take(&mut tables, "login_user")?,
            instances: take(&mut tables, "strategy_instance")?,
            login_data: take(&mut tables, "user_login_data")?,
            logins: take(&mut tables, "active_login")?,
            clients: take(&mut tables, "auth_client")?,
        };
        database.logins.sort_by(|a, b| a.created.cmp(&b.created));
        database.sort_users();
        Ok(database)
    }

    /// The service stores no date of creation, so the earliest trace of a user stands for it.
    fn sort_users(&mut self) {
        let owners: HashMap<&str, &str> =
            self.login_data.iter().filter_map(|data| Some((data.id.as_str(), data.user_id.as_deref()?))).collect();
        let mut first_sign_ins: HashMap<&str, &str> = HashMap::new();
        for login in &self.logins {
            if let Some(user) = login.login_instance_for_id.as_deref().and_then(|data| owners.get(data).copied()) {
                first_sign_ins.entry(user).or_insert(login.created.as_str());
            }
        }

        self.users.sort_by_cached_key(|user| {
            let traces = [user.valid_since.as_deref(), first_sign_ins.get(user.id.as_str()).copied()];
            let earliest = traces.into_iter().flatten().min().map(str::to_owned);
            (earliest.is_none(), earliest, user.username.clone())
        });
    }

    pub(super) fn instance_of(&self, data: &LoginData) -> Option<&InstanceRow> {
        let id = data.strategy_instance_id.as_ref()?;
        self.instances.iter().find(|instance| instance.id == *id)
    }
}

fn take<T: DeserializeOwned>(tables: &mut ForeignTables, table: &str) -> Result<Vec<T>> {
    let mut rows = Vec::new();
    for row in tables.remove(table).unwrap_or_default() {
        rows.push(serde_path_to_error::deserialize(row).map_err(|error| unexpected_row(table, &error))?);
    }
    Ok(rows)
}

/// Serde's own message may quote a value.
fn unexpected_row(table: &str, error: &serde_path_to_error::Error<serde_json::Error>) -> anyhow::Error {
    let problem = match error.inner().to_string().strip_prefix("missing field ") {
        Some(column) => format!("lacks the column {column}"),
        None => format!("has an unexpected value in `{}`", error.path()),
    };
    anyhow!("the table `{table}` {problem}; let a current login service migrate its database first")
}

impl InstanceRow {
    pub(super) fn keeps_passwords(&self) -> bool {
        self.kind == "userpass"
    }

    pub(super) fn place(&self) -> String {
        place_of("instance", self.name.as_deref().unwrap_or(&self.id), &self.id)
    }
}

/// The service stores an empty text for much that it does not know.
pub(super) fn text<'a>(object: &'a Value, key: &str) -> Option<&'a str> {
    object[key].as_str().filter(|text| !text.is_empty())
}

/// For a name that is only shown, and is left out if Mortise would refuse it.
pub(super) fn shown_name(name: Option<&str>) -> Option<String> {
    name.filter(|name| mortise_model::check_text("name", name, 200).is_ok()).map(str::to_owned)
}
