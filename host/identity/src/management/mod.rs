//! Managing a tenant at run time. Each operation checks the caller's permission itself, whichever door it is behind.

mod api_tokens;
mod clients;
mod escalation;
mod events;
mod hooks;
mod ims;
mod instances;
mod keys;
mod overview;
mod plugins;
mod reach;
mod roles;
mod tenants;
mod trackables;
mod trials;
mod users;

pub use api_tokens::{IssuedApiToken, NewApiToken};
pub use clients::{ClientView, NewSecret};
pub use events::{AuditFilter, EventQuery};
pub use hooks::HookView;
pub use ims::{ImsView, NewImsUser};
pub use instances::InstanceView;
pub use keys::{KeyView, Rotation};
use mortise_model::{Invalid, JsonObject, Timestamp};
pub use overview::{DeadCredential, Deliveries, SignInDay};
pub use plugins::{PluginView, plugin_views};
pub use roles::RoleView;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
pub use tenants::TenantView;
pub use trackables::{IssueCaller, TrackableView};
pub use trials::Trial;
pub use users::{AdminUserView, UserFields};
use utoipa::ToSchema;

use crate::setup::{ById, Defined};
use crate::{Error, ErrorKind, Result};

/// Which page of a list to read.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Listing {
    /// Text to search for, in any letter case.
    pub q: String,
    /// The `next_cursor` of the page before.
    pub cursor: String,
    /// From 1 to 500; by default 50.
    pub limit: Option<u32>,
}

#[derive(Serialize, ToSchema)]
pub struct Page<T> {
    pub items: Vec<T>,
    /// None on the last page.
    pub next_cursor: Option<String>,
}

/// Who owns a definition, and since when.
#[derive(Serialize, ToSchema)]
pub struct Provenance {
    /// Whether the configuration file owns it, which makes it read-only here.
    pub declared: bool,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

impl<T> From<&Defined<T>> for Provenance {
    fn from(defined: &Defined<T>) -> Self {
        Self { declared: defined.declared, created_at: defined.created_at, updated_at: defined.updated_at }
    }
}

fn page_size(limit: Option<u32>) -> Result<usize> {
    Invalid::unless(limit.is_none_or(|limit| (1..=500).contains(&limit)), "limit", "must be 1 to 500")?;
    Ok(limit.unwrap_or(50) as usize)
}

impl Listing {
    /// One more than fits, which shows whether another page follows.
    pub fn to_fetch(&self) -> Result<i64> {
        Ok(page_size(self.limit)? as i64 + 1)
    }

    pub fn page<T>(&self, mut items: Vec<T>, id: impl Fn(&T) -> String) -> Result<Page<T>> {
        let (size, fetched) = (page_size(self.limit)?, items.len());
        items.truncate(size);
        Ok(Page { next_cursor: items.last().filter(|_| fetched > size).map(id), items })
    }

    fn page_of<'a, T>(
        &self,
        all: &'a ById<T>,
        name: impl Fn(&T) -> Option<&String>,
    ) -> Result<Page<&'a std::sync::Arc<Defined<T>>>> {
        let found = all.iter().filter(|(id, one)| self.wants(id, name(one).map(String::as_str))).collect();
        Ok(self.page(found, |(id, _)| (*id).clone())?.map(|(_, one)| one))
    }

    /// A page of a short list, by id. `names` gives an item's id and name.
    fn page_of_list<T>(&self, mut all: Vec<T>, names: fn(&T) -> (&str, Option<&str>)) -> Result<Page<T>> {
        all.retain(|one| self.wants(names(one).0, names(one).1));
        all.sort_by(|a, b| names(a).0.cmp(names(b).0));
        self.page(all, |one| names(one).0.to_owned())
    }

    fn wants(&self, id: &str, name: Option<&str>) -> bool {
        let wanted = self.q.to_lowercase();
        id > self.cursor.as_str() && name.into_iter().chain([id]).any(|text| text.to_lowercase().contains(&wanted))
    }
}

impl<T> Page<T> {
    /// A list that has no further page.
    pub fn whole(items: Vec<T>) -> Self {
        Self { items, next_cursor: None }
    }

    fn map<U>(self, view: impl FnMut(T) -> U) -> Page<U> {
        Page { items: self.items.into_iter().map(view).collect(), next_cursor: self.next_cursor }
    }
}

/// Reads JSON as a type. An error names the field, and never repeats a value, which could be a password.
pub fn from_json<T: DeserializeOwned>(json: Value) -> Result<T> {
    serde_path_to_error::deserialize(json).map_err(|error| {
        let (path, message) = (error.path().to_string(), error.into_inner().to_string());
        let within = |name: &str| if path == "." { name.to_owned() } else { format!("{path}.{name}") };
        let invalid = match message.strip_prefix("missing field `") {
            Some(name) => Invalid::new(within(name.trim_end_matches('`')), "is required"),
            None if message.starts_with("unknown field") => Invalid::new(path, "is not a known field"),
            None => {
                let expected = message.rsplit_once("expected ").map(|(_, expected)| format!("must be {expected}"));
                Invalid::new(if path == "." { "body" } else { &path }, expected.unwrap_or(message))
            }
        };
        invalid.into()
    })
}

/// Applies a JSON merge patch (RFC 7396): `null` returns a field to its default.
pub fn patched<T: Serialize + DeserializeOwned>(current: &T, patch: JsonObject) -> Result<T> {
    let mut json = serde_json::to_value(current).map_err(Error::internal)?;
    // Removing what is not there would hide a misspelt field.
    if let Some((name, _)) = patch.iter().find(|(name, value)| value.is_null() && json.get(name).is_none()) {
        return Err(Invalid::new(name, "is not a field that can be cleared").into());
    }
    merge(&mut json, patch.into());
    from_json(json)
}

fn merge(target: &mut Value, patch: Value) {
    let Value::Object(patch) = patch else { return *target = patch };
    let mut object = if let Value::Object(object) = target.take() { object } else { JsonObject::new() };
    for (name, value) in patch {
        if value.is_null() {
            object.remove(&name);
        } else {
            merge(object.entry(name).or_insert(Value::Null), value);
        }
    }
    *target = object.into();
}

fn require_same_id(before: &str, after: &str) -> Result<()> {
    Ok(Invalid::unless(before == after, "id", "cannot be changed")?)
}

fn exists(what: &str) -> Error {
    ErrorKind::Conflict.because(format!("Another {what} has that id.")).in_field("id")
}

fn find<'a, T>(all: &'a ById<T>, id: &str, what: &str) -> Result<&'a std::sync::Arc<Defined<T>>> {
    all.get(id).ok_or_else(|| Error::not_found(what))
}

#[cfg(test)]
mod tests {
    use mortise_model::Client;
    use serde_json::json;

    use super::*;

    fn patch(json: Value) -> Result<Client> {
        let current =
            Client { name: Some("Web".into()), claims: [("a".into(), "b".into())].into(), ..Client::default() };
        patched(&current, json.as_object().unwrap().clone())
    }

    #[test]
    fn a_patch_merges_tables_and_null_clears() {
        let client = patch(json!({ "name": null, "claims": { "c": "d" } })).unwrap();
        assert_eq!((client.name, client.claims.len()), (None, 2));
    }

    #[test]
    fn an_error_names_the_field_but_not_the_value() {
        assert_eq!(patch(json!({ "enabled": "hunter2" })).unwrap_err().to_string(), "`enabled` must be a boolean");
        assert_eq!(patch(json!({ "enabeld": true })).unwrap_err().to_string(), "`enabeld` is not a known field");
        assert!(patch(json!({ "nmae": null })).is_err());
    }
}
