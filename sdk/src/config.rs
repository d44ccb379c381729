use std::borrow::Cow;
use std::fmt;

use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};
use serde_json::{Map, Value};
use sha2::{Digest, Sha256};

use crate::Problem;

/// The configuration of a plugin that has none.
#[derive(Clone, Copy, Debug, Default, Deserialize, JsonSchema)]
pub struct NoConfig {}

/// A secret in a configuration. The server never shows it again, and masks it in the plugin's log lines.
#[derive(Clone, Deserialize)]
#[serde(transparent)]
pub struct Secret(String);

impl Secret {
    /// The secret itself.
    pub fn expose(&self) -> &str {
        &self.0
    }

    /// Compares digests, so that the time taken says nothing about how much of a guess was right.
    pub fn matches(&self, guess: &str) -> bool {
        Sha256::digest(&self.0) == Sha256::digest(guess)
    }
}

impl From<&str> for Secret {
    fn from(secret: &str) -> Self {
        Self(secret.to_owned())
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("[secret]")
    }
}

impl JsonSchema for Secret {
    fn schema_name() -> Cow<'static, str> {
        "Secret".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string", "format": "password", "writeOnly": true })
    }
}

/// An `http` or `https` URL to which paths can be appended: it has no query and no trailing slash.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BaseUrl(String);

impl BaseUrl {
    /// Checks a URL and drops its trailing slash.
    pub fn parse(url: &str) -> Result<Self, &'static str> {
        let Some((scheme @ ("https" | "http"), rest)) = url.split_once("://") else {
            return Err("must be a URL that starts with https:// or http://");
        };

        let path_start = rest.find('/').unwrap_or(rest.len());
        let (host, path) = rest.split_at(path_start);
        let has_forbidden_character = rest.contains(|c: char| matches!(c, '?' | '#' | '\\') || c <= ' ');
        if host.is_empty() || host.contains('@') || has_forbidden_character {
            return Err("must be a URL with a host, and without a user, query, fragment or space");
        }

        let host = host.to_ascii_lowercase();
        let path = path.trim_end_matches('/');
        Ok(Self(format!("{scheme}://{host}{path}")))
    }

    /// The URL as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for BaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl<'de> Deserialize<'de> for BaseUrl {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::parse(&String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}

impl JsonSchema for BaseUrl {
    fn schema_name() -> Cow<'static, str> {
        "BaseUrl".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string", "format": "uri" })
    }
}

/// One of the tenant's roles, in a configuration. The server refuses a name that is no role, and does not let the
/// role be deleted while it is named.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(transparent)]
pub struct RoleName(String);

impl RoleName {
    /// The role's id.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl JsonSchema for RoleName {
    fn schema_name() -> Cow<'static, str> {
        "RoleName".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string", "format": "mortise-role" })
    }
}

/// Subschemas are inlined, so that a form can be drawn from the schema without following references.
pub(crate) fn schema<C: JsonSchema>() -> Value {
    let settings = SchemaSettings::draft2020_12().with(|settings| settings.inline_subschemas = true);
    settings.into_generator().into_root_schema_for::<C>().to_value()
}

pub(crate) fn parse<C: DeserializeOwned>(json: &str) -> Result<C, Problem> {
    let mut deserializer = serde_json::Deserializer::from_str(json);
    serde_path_to_error::deserialize(&mut deserializer).map_err(|error| to_problem(&error))
}

/// Rewrites serde's error for the operator, under the key that it concerns.
fn to_problem(error: &serde_path_to_error::Error<serde_json::Error>) -> Problem {
    // Drop the line and column: they refer to the server's JSON, which the operator never saw.
    let message = error.inner().to_string();
    let message = message.rsplit_once(" at line ").map_or(message.as_str(), |(cause, _)| cause);

    let path = error.path().to_string();
    let path = path.trim_start_matches('.');

    let missing_field = message.strip_prefix("missing field `").and_then(|rest| rest.strip_suffix('`'));
    match missing_field {
        Some(field) => Problem::new(format!("{path}.{field}").trim_start_matches('.'), "is required"),
        None => Problem::new(path, message),
    }
}

/// As [`parse`], but a misspelt key is an error even if the author did not ask serde for that.
pub(crate) fn parse_strictly<C: DeserializeOwned + JsonSchema>(json: &str) -> Result<C, Vec<Problem>> {
    let given: Map<String, Value> = parse(json).map_err(|problem| vec![problem])?;

    let mut problems = Vec::new();
    find_unknown_keys(&given, &schema::<C>(), "", &mut problems);
    if !problems.is_empty() {
        return Err(problems);
    }

    parse(json).map_err(|problem| vec![problem])
}

fn find_unknown_keys(given: &Map<String, Value>, schema: &Value, path: &str, problems: &mut Vec<Problem>) {
    if may_take_unlisted_keys(schema) {
        return;
    }

    let no_properties = Map::new();
    let properties = schema.get("properties").and_then(Value::as_object).unwrap_or(&no_properties);
    for (key, value) in given {
        let Some(property_schema) = properties.get(key) else {
            problems.push(unknown_key(format!("{path}{key}"), properties));
            continue;
        };
        if let Value::Object(table) = value {
            find_unknown_keys(table, property_schema, &format!("{path}{key}."), problems);
        }
    }
}

/// Whether a schema may allow keys besides those in its `properties`.
fn may_take_unlisted_keys(schema: &Value) -> bool {
    const KEYWORDS_THAT_ADD_KEYS: [&str; 5] = ["oneOf", "anyOf", "allOf", "$ref", "patternProperties"];

    schema.get("type").is_none()
        || schema.get("additionalProperties").is_some_and(|additional| *additional != false)
        || KEYWORDS_THAT_ADD_KEYS.iter().any(|keyword| schema.get(keyword).is_some())
}

fn unknown_key(path: String, properties: &Map<String, Value>) -> Problem {
    let keys: Vec<&str> = properties.keys().map(String::as_str).collect();
    let keys = if keys.is_empty() { "none".to_owned() } else { keys.join(", ") };
    Problem::new(path, format!("is unknown; the keys here are: {keys}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, Deserialize, JsonSchema)]
    struct Config {
        url: BaseUrl,
        token: Option<Secret>,
    }

    fn faulty_field(json: &str) -> String {
        parse_strictly::<Config>(json).unwrap_err().remove(0).field
    }

    #[test]
    fn an_error_names_the_field() {
        assert_eq!(faulty_field("{}"), "url");
        assert_eq!(faulty_field(r#"{"url": "ftp://example.org"}"#), "url");
        assert_eq!(faulty_field(r#"{"url": "https://example.org", "tokne": "x"}"#), "tokne");
    }

    #[test]
    fn a_secret_is_marked_in_the_schema_and_hidden_from_debug() {
        let config: Config = parse_strictly(r#"{"url": "https://Example.org/a/", "token": "hunter2"}"#).unwrap();
        assert_eq!(config.url.as_str(), "https://example.org/a");
        assert!(!format!("{config:?}").contains("hunter2"));
        assert!(config.token.unwrap().matches("hunter2"));
        assert_eq!(schema::<Config>()["properties"]["token"]["writeOnly"], true);
    }
}
