//! Writes a tenant's users in a form that an import reads back.

use std::collections::HashMap;
use std::io::{self, Write};

use mortise_model::{IdentityState, JsonObject, User, UserId};
use mortise_store::{ExportedIdentity, UserSearch};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{LeftOut, leave_out, table};
use crate::passwords::{PASSWORD, PasswordHash};
use crate::{Caller, Error, ErrorKind, Result, Tenant};

const PAGE: i64 = 1000;
pub(super) const COLUMNS: [&str; 15] = [
    "id",
    "username",
    "email",
    "email_verified",
    "display_name",
    "disabled",
    "roles",
    "groups",
    "password_hash",
    "identities",
    "attributes",
    "picture",
    "locale",
    "created_at",
    "terms_accepted_at",
];

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ExportFormat {
    Csv,
    Json,
    Jsonl,
}

#[derive(Default)]
pub struct Exported {
    pub users: usize,
    pub left_out: LeftOut,
}

impl ExportFormat {
    pub(super) fn start(self) -> String {
        match self {
            Self::Csv => table::row(&COLUMNS.map(Value::from)),
            Self::Json => "[".to_owned(),
            Self::Jsonl => String::new(),
        }
    }

    /// `values` are those of [`COLUMNS`].
    pub(super) fn user(self, values: Vec<Value>, is_first: bool) -> String {
        let object = |values: Vec<Value>| {
            Value::Object(COLUMNS.into_iter().map(str::to_owned).zip(values).collect::<JsonObject>())
        };
        match self {
            Self::Csv => table::row(&values),
            Self::Json => format!("{}\n{}", if is_first { "" } else { "," }, object(values)),
            Self::Jsonl => format!("{}\n", object(values)),
        }
    }

    pub(super) fn end(self) -> &'static str {
        if self == Self::Json { "\n]\n" } else { "" }
    }
}

fn unwritable(error: io::Error) -> Error {
    ErrorKind::Unavailable.because(format!("The export cannot be written: {error}"))
}

impl Tenant {
    /// Writes the users as they are at one moment, with their password hashes.
    pub async fn export_users(
        &self,
        caller: &Caller,
        format: ExportFormat,
        mut output: impl Write,
    ) -> Result<Exported> {
        caller.require_admin()?;
        self.record(self.act("user.bulk_exported", caller)).await?;
        let mut reader = self.core.store.read_snapshot(self.id()).await?;
        let (mut exported, mut after) = (Exported::default(), String::new());
        output.write_all(format.start().as_bytes()).map_err(unwritable)?;
        loop {
            let users =
                reader.users(&UserSearch { text: "", usernames_only: false, after: &after, limit: PAGE }).await?;
            let (Some(first), Some(last)) = (users.first(), users.last()) else { break };
            after = last.id.to_string();
            let mut roles: HashMap<UserId, Vec<String>> = HashMap::new();
            for (user, role) in reader.roles_between(&first.id, &last.id).await? {
                roles.entry(user).or_default().push(role);
            }
            let mut identities: HashMap<UserId, Vec<ExportedIdentity>> = HashMap::new();
            for identity in reader.identities_between(&first.id, &last.id).await? {
                identities.entry(identity.user_id.clone()).or_default().push(identity);
            }
            for user in users {
                let own = identities.remove(&user.id).unwrap_or_default();
                let ways_in = self.ways_in(&user, own, &mut exported.left_out)?;
                let values = values_of(roles.remove(&user.id).unwrap_or_default(), ways_in, user);
                output.write_all(format.user(values, exported.users == 0).as_bytes()).map_err(unwritable)?;
                exported.users += 1;
            }
        }
        output.write_all(format.end().as_bytes()).map_err(unwritable)?;
        Ok(exported)
    }

    /// A user's password hash, and their links.
    fn ways_in(
        &self,
        user: &User,
        identities: Vec<ExportedIdentity>,
        left_out: &mut LeftOut,
    ) -> Result<(Option<PasswordHash>, Vec<Value>)> {
        let (mut hash, mut links) = (None, Vec::new());
        for ExportedIdentity { id, instance, subject, state, password, has_credentials, .. } in identities {
            let blocked = state == IdentityState::Blocked;
            match password {
                Some(sealed) if hash.is_none() && !blocked => {
                    hash = Some(self.unseal::<PasswordHash>("credentials", &format!("{id}/{PASSWORD}"), &sealed)?);
                }
                Some(_) => leave_out(left_out, "a password that is blocked, or is the user's second", &user.id),
                // Without its credentials, the link would ask for a factor that nobody could give.
                None if has_credentials => {
                    leave_out(left_out, format!("second factors and passkeys at {instance:?}"), &user.id);
                }
                None if blocked => links.push(json!({ "instance": instance, "subject": subject, "blocked": true })),
                None => links.push(json!({ "instance": instance, "subject": subject })),
            }
        }
        Ok((hash, links))
    }
}

fn values_of(roles: Vec<String>, (hash, links): (Option<PasswordHash>, Vec<Value>), mut user: User) -> Vec<Value> {
    let groups: Vec<String> = user.groups().map(str::to_owned).collect();
    if !groups.is_empty() {
        user.attributes.remove(User::GROUPS);
    }
    vec![
        json!(user.id),
        json!(user.username),
        json!(user.email),
        json!(user.email_verified),
        json!(user.display_name),
        json!(!user.enabled),
        json!(roles),
        json!(groups),
        json!(hash),
        Value::Array(links),
        Value::Object(user.attributes),
        json!(user.picture),
        json!(user.locale),
        json!(user.created_at),
        json!(user.terms_accepted_at),
    ]
}
