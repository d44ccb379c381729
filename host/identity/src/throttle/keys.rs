//! What a rule counts by.

use std::collections::BTreeSet;

use mortise_model::{Invalid, login_key};
use serde::de::Error as _;
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use super::Hit;
use crate::crypto::{encode, sha256};

/// Each combination of values has a counter, so these two bound the work that one request can cause.
const MAX_KEYS_PER_RULE: usize = 4;
const MAX_VALUES_PER_KEY: usize = 4;
const EXPECTED: &str = "expected ip, account, client, tenant, header:NAME or field:NAME, or a list of these";

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Key {
    Ip,
    Account,
    Client,
    Tenant,
    /// The name is in lower case.
    Header(String),
    Field(String),
}

impl Key {
    fn parse(text: &str) -> Option<Self> {
        match text.split_once(':') {
            Some(("header", name)) if is_header_name(name) => Some(Self::Header(name.to_ascii_lowercase())),
            Some(("field", name)) if is_field_name(name) => Some(Self::Field(name.to_owned())),
            Some(_) => None,
            None => match text {
                "ip" => Some(Self::Ip),
                "account" => Some(Self::Account),
                "client" => Some(Self::Client),
                "tenant" => Some(Self::Tenant),
                _ => None,
            },
        }
    }

    /// Whether it is the value of a header or a field, of which a sender can make up any number.
    pub fn is_value(&self) -> bool {
        matches!(self, Self::Header(_) | Self::Field(_))
    }
}

/// RFC 9110 §5.1.
fn is_header_name(name: &str) -> bool {
    !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "!#$%&'*+-.^_`|~".contains(c))
}

fn is_field_name(name: &str) -> bool {
    !name.is_empty() && name.trim() == name
}

pub(super) fn by_address() -> Vec<Key> {
    vec![Key::Ip]
}

/// Reads one key, or a list of them.
pub(super) fn one_or_several<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Key>, D::Error> {
    let items = match Value::deserialize(deserializer)? {
        Value::Array(items) => items,
        one => vec![one],
    };
    items.iter().map(|item| item.as_str().and_then(Key::parse).ok_or_else(|| D::Error::custom(EXPECTED))).collect()
}

pub(super) fn check(keys: &[Key]) -> Result<(), Invalid> {
    if keys.is_empty() || keys.len() > MAX_KEYS_PER_RULE {
        return Err(Invalid::new("key", format!("must list 1 to {MAX_KEYS_PER_RULE} keys")));
    }
    let has_repeat = keys.iter().enumerate().any(|(index, key)| keys[..index].contains(key));
    Invalid::unless(!has_repeat, "key", "must not list a key twice")
}

/// The values of a request's headers and fields. Only digests are kept, since a value may be a secret, or huge.
#[derive(Clone, Default)]
pub struct Values(Vec<(Key, BTreeSet<String>)>);

impl Values {
    /// Takes every value that the request has for a header or a field, because the app may read any one of them.
    pub fn insert(&mut self, key: &Key, values: &[String]) -> Result<(), Invalid> {
        let (Key::Header(name) | Key::Field(name)) = key else { return Ok(()) };

        let mut digests = BTreeSet::new();
        for value in values {
            let folded = fold(value);
            if !folded.is_empty() {
                digests.insert(encode(sha256(folded.as_bytes())));
            }
            // Counting only some would let the others through.
            if digests.len() > MAX_VALUES_PER_KEY {
                let problem = format!("must have at most {MAX_VALUES_PER_KEY} different values");
                return Err(Invalid::new(name.as_str(), problem));
            }
        }
        self.0.push((key.clone(), digests));
        Ok(())
    }

    fn digests_of(&self, wanted: &Key) -> Vec<&String> {
        self.0.iter().filter(|(key, _)| key == wanted).flat_map(|(_, digests)| digests).collect()
    }
}

/// Apps often ignore case and extra spaces, so another spelling must not get another count.
fn fold(value: &str) -> String {
    login_key(value).split_whitespace().collect::<Vec<_>>().join(" ")
}

impl Hit<'_> {
    /// One label for each combination of what the request has for these keys, and so none if it lacks one. They are
    /// sorted, since counters are locked in this order.
    pub(super) fn labels(&self, keys: &[Key]) -> Vec<String> {
        let Some((first, others)) = keys.split_first() else { return Vec::new() };
        let mut labels = self.labels_of(first);
        for key in others {
            let endings = self.labels_of(key);
            let mut longer = Vec::new();
            for label in &labels {
                longer.extend(endings.iter().map(|ending| format!("{label}\0{ending}")));
            }
            labels = longer;
        }
        labels.sort_unstable();
        labels.dedup();
        labels
    }

    pub(super) fn address_label(&self) -> String {
        format!("ip {}", self.device.network().unwrap_or_default())
    }

    fn labels_of(&self, key: &Key) -> Vec<String> {
        let tenant = self.tenant;
        match key {
            Key::Ip => vec![self.address_label()],
            Key::Tenant => vec![format!("tenant {tenant}")],
            Key::Account => self.accounts.iter().map(|account| format!("account {tenant} {account}")).collect(),
            Key::Client => self.clients.iter().map(|client| format!("client {tenant} {client}")).collect(),
            Key::Header(_) | Key::Field(_) => {
                self.values.digests_of(key).into_iter().map(|digest| format!("value {tenant} {digest}")).collect()
            }
        }
    }
}
