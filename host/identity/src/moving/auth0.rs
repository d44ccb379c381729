//! Auth0's two exports: the profiles that an export job writes, and the password hashes that its support sends.

use std::collections::HashMap;

use mortise_model::{Invalid, JsonObject};
use serde_json::{Value, json};

use super::Entry;
use super::record::{Origin, Record, bare};
use super::values::{self, is_blank, items};

/// Auth0's own records, whose loss is not worth a report.
const BOOKKEEPING: [&str; 11] = [
    "connection",
    "tenant",
    "version",
    "tmpisunique",
    "passwordsetdate",
    "passwordhistory",
    "lastpasswordreset",
    "lastip",
    "lastlogin",
    "loginscount",
    "updatedat",
];

pub(super) fn is_user(fields: &[(String, Value)]) -> bool {
    let has_hash_id = fields.iter().any(|(name, value)| name == "_id" && value["$oid"].is_string());
    (has_hash_id && fields.iter().any(|(name, _)| name == "connection"))
        || fields
            .iter()
            .any(|(name, value)| value.as_str().is_some_and(|id| id.contains('|')) && bare(name) == "userid")
}

pub(super) fn read(given: Vec<(String, Value)>) -> Result<Record, Invalid> {
    let (mut fields, mut left_out, mut metadata) = (Vec::new(), Vec::new(), JsonObject::new());
    let (mut user_id, mut hash_id, mut identities) = (None, None, Vec::new());
    for (name, value) in given.into_iter().filter(|(_, value)| !is_blank(value)) {
        match bare(&name).as_str() {
            "userid" => user_id = Some(values::text("user_id", &value)?),
            "id" if name == "_id" => hash_id = hash_id.or(Some(values::text("_id", &value["$oid"])?)),
            "altid" => hash_id = Some(values::text("alt_id", &value)?),
            "identities" => identities = values::list("identities", value)?,
            "identifiers" => fields.extend(items(&value).iter().flat_map(fields_of_identifier)),
            // Under their own names, since users can write `user_metadata`, and no attribute of Mortise's is theirs.
            "usermetadata" | "appmetadata" => metadata.extend([(name, value)]),
            "multifactor" | "mfafactors" => left_out.push("second factors".to_owned()),
            other if BOOKKEEPING.contains(&other) => {}
            _ => fields.push((name, value)),
        }
    }
    let origin = if user_id.is_some() { Origin::Auth0Profiles } else { Origin::Auth0Hashes };
    let id = user_id.unwrap_or_else(|| format!("auth0|{}", hash_id.unwrap_or_default()));
    if let (true, Some((provider, subject))) = (identities.is_empty(), id.split_once('|')) {
        identities.push(json!({ "provider": provider, "user_id": subject }));
    }
    let mut links = Vec::new();
    for identity in identities.iter().filter(|identity| identity["provider"] != "auth0") {
        if identity["provider"] == "email" || identity["provider"] == "sms" {
            left_out.push("passwordless sign-in by mail or SMS".to_owned());
        } else {
            links.push(link(identity)?);
        }
    }
    let converted =
        [("id", Value::from(id)), ("identities", Value::Array(links)), ("attributes", Value::Object(metadata))];
    fields.extend(converted.map(|(name, value)| (name.to_owned(), value)));
    let mut record = Record::read(fields)?;
    record.left_out.extend(left_out);
    Ok(Record { origin, ..record })
}

/// Newer exports may have the address and the username only here.
fn fields_of_identifier(identifier: &Value) -> Vec<(String, Value)> {
    let field = |name: &str, key: &str| (name.to_owned(), identifier[key].clone());
    match identifier["type"].as_str() {
        Some("email") => vec![field("email", "value"), field("email_verified", "verified")],
        Some("username") => vec![field("username", "value")],
        _ => Vec::new(),
    }
}

/// An enterprise connection puts its name before the provider's subject.
fn link(identity: &Value) -> Result<Value, Invalid> {
    let subject = values::text("identities.user_id", &identity["user_id"])?;
    let (instance, subject) = match (identity["connection"].as_str(), subject.split_once('|')) {
        (Some(connection), Some((prefix, rest))) if prefix == connection => (connection, rest),
        (Some(connection), _) => (connection, subject.as_str()),
        (None, Some(prefixed)) => prefixed,
        (None, None) => (identity["provider"].as_str().unwrap_or_default(), subject.as_str()),
    };
    Ok(json!({ "instance": instance, "subject": subject }))
}

/// Where a file holds both exports, each hash goes to its user's profile.
pub(super) fn merge_hashes(entries: &mut Vec<Entry>) {
    let id_from = |origin: Origin, entry: &Entry| -> Option<String> {
        entry.record.as_ref().ok().filter(|record| record.origin == origin)?.id.clone()
    };
    let mut profiles: HashMap<String, usize> = HashMap::new();
    for (index, entry) in entries.iter().enumerate() {
        profiles.extend(id_from(Origin::Auth0Profiles, entry).map(|id| (id, index)));
    }
    let profile_of = |entry: &Entry| profiles.get(&id_from(Origin::Auth0Hashes, entry)?).copied();
    let mut hashes = Vec::new();
    for entry in entries.iter() {
        if let (Some(index), Ok(record)) = (profile_of(entry), &entry.record) {
            hashes.push((index, record.password_hash.clone()));
        }
    }
    for (index, hash) in hashes {
        if let Ok(profile) = &mut entries[index].record {
            profile.password_hash = hash;
        }
    }
    entries.retain(|entry| profile_of(entry).is_none());
}
