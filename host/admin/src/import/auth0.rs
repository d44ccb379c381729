//! Auth0's two exports: the profiles that an export job writes, and the password hashes that its support sends.

use mortise_identity::crypto::sha256;
use mortise_model::{Invalid, JsonObject};
use serde_json::{Value, json};

use super::Entry;
use super::record::{Record, Source, normalized_name};
use super::spool::{Offset, Spool, SpoolError, SpoolWriter};
use super::values::{self, is_blank, items};

/// Auth0's internal fields, which are dropped without a report.
const INTERNAL_FIELDS: [&str; 11] = [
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
    is_hash_row(fields) || is_profile(fields)
}

fn is_hash_row(fields: &[(String, Value)]) -> bool {
    let has_object_id = fields.iter().any(|(name, value)| name == "_id" && value["$oid"].is_string());
    has_object_id && fields.iter().any(|(name, _)| name == "connection")
}

/// An Auth0 user id is `provider|subject`.
fn is_profile(fields: &[(String, Value)]) -> bool {
    fields
        .iter()
        .any(|(name, value)| value.as_str().is_some_and(|id| id.contains('|')) && normalized_name(name) == "userid")
}

pub(super) fn read(given: Vec<(String, Value)>) -> Result<Record, Invalid> {
    let mut fields = Vec::new();
    let mut left_out = Vec::new();
    let mut metadata = JsonObject::new();
    let mut user_id = None;
    let mut hash_id = None;
    let mut identities = Vec::new();
    for (name, value) in given.into_iter().filter(|(_, value)| !is_blank(value)) {
        match normalized_name(&name).as_str() {
            "userid" => user_id = Some(values::text("user_id", &value)?),
            "altid" => hash_id = Some(values::text("alt_id", &value)?),
            // `alt_id` takes precedence, wherever it stands.
            "id" if name == "_id" => {
                hash_id.get_or_insert(values::text("_id", &value["$oid"])?);
            }
            "identities" => identities = values::list("identities", value)?,
            "identifiers" => fields.extend(items(&value).iter().flat_map(fields_of_identifier)),
            // Each stays nested under its name. Users can write `user_metadata`, but must not set Mortise's attributes.
            "usermetadata" | "appmetadata" => {
                metadata.insert(name, value);
            }
            "multifactor" | "mfafactors" => left_out.push("second factors".to_owned()),
            other if INTERNAL_FIELDS.contains(&other) => {}
            _ => fields.push((name, value)),
        }
    }

    let source = if user_id.is_some() { Source::Auth0Profiles } else { Source::Auth0Hashes };
    let id = user_id.unwrap_or_else(|| format!("auth0|{}", hash_id.unwrap_or_default()));
    if identities.is_empty()
        && let Some((provider, subject)) = id.split_once('|')
    {
        identities.push(json!({ "provider": provider, "user_id": subject }));
    }
    let links = links(&identities, &mut left_out)?;

    fields.push(("id".to_owned(), Value::from(id)));
    fields.push(("identities".to_owned(), Value::Array(links)));
    fields.push(("attributes".to_owned(), Value::Object(metadata)));
    let mut record = Record::read(fields)?;
    record.left_out.extend(left_out);
    Ok(Record { source, ..record })
}

fn links(identities: &[Value], left_out: &mut Vec<String>) -> Result<Vec<Value>, Invalid> {
    let mut links = Vec::new();
    for identity in identities {
        match identity["provider"].as_str() {
            // Auth0's own database, whose password comes with the hashes.
            Some("auth0") => {}
            Some("email" | "sms") => left_out.push("passwordless sign-in by mail or SMS".to_owned()),
            _ => links.push(link(identity)?),
        }
    }
    Ok(links)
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

/// The start of the SHA-256 of a user id. It is long enough that no two ids have the same.
type IdDigest = [u8; 16];

/// The ids that a file has in each of the two exports.
#[derive(Default)]
pub(super) struct Exports {
    profiles: Vec<IdDigest>,
    hashes: Vec<(IdDigest, Offset)>,
}

impl Exports {
    pub(super) fn note(&mut self, entry: &Entry, offset: Offset) {
        if let Some(id) = id_from(entry, Source::Auth0Profiles) {
            self.profiles.push(id);
        }
        if let Some(id) = id_from(entry, Source::Auth0Hashes) {
            self.hashes.push((id, offset));
        }
    }

    /// Where a file holds both exports, moves each hash to its user's profile.
    pub(super) fn merge_hashes(mut self, mut entries: Spool) -> Result<Spool, SpoolError> {
        if self.profiles.is_empty() || self.hashes.is_empty() {
            return Ok(entries);
        }
        self.profiles.sort_unstable();
        self.hashes.sort_unstable();

        let mut merged = SpoolWriter::new();
        let mut next = 0;
        while let Some(batch) = entries.next_batch(&mut next)? {
            for (_, mut entry) in batch {
                if let Some(id) = id_from(&entry, Source::Auth0Hashes)
                    && self.profiles.binary_search(&id).is_ok()
                {
                    continue;
                }
                if let Some(id) = id_from(&entry, Source::Auth0Profiles)
                    && let Some(offset) = self.last_hash_of(id)
                    && let Ok(hash_row) = entries.get(offset)?.record
                    && let Ok(profile) = &mut entry.record
                {
                    profile.password_hash = hash_row.password_hash;
                }
                merged.push(&entry);
            }
        }
        merged.finish()
    }

    fn last_hash_of(&self, id: IdDigest) -> Option<Offset> {
        let end = self.hashes.partition_point(|(other, _)| *other <= id);
        let (last, offset) = self.hashes[..end].last()?;
        (*last == id).then_some(*offset)
    }
}

/// The user id of an entry that is valid and comes from that export.
fn id_from(entry: &Entry, source: Source) -> Option<IdDigest> {
    match &entry.record {
        Ok(record) if record.source == source => sha256(record.id.as_ref()?.as_bytes()).as_ref().first_chunk().copied(),
        _ => None,
    }
}
