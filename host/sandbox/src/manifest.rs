use std::fmt;

use mortise_model::{HostPattern, JsonObject, check_text, parse_word};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::contract::generated::mortise::plugin::types as wit;

/// Something that a strategy can do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ability {
    SignIn,
    SecondFactor,
    Sync,
    ImplicitSignup,
    PostCredentials,
    Redirect,
}

/// Something that the host lends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Capability {
    Http,
    Tcp,
    Jwt,
    Mail,
    Throttle,
    Storage,
    Log,
    Accounts,
    Passwords,
}

impl fmt::Display for Ability {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl fmt::Display for Capability {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// What a plugin says about itself, checked.
#[derive(Clone, Debug, Default)]
pub struct Manifest {
    pub name: String,
    pub version: String,
    pub description: String,
    pub abilities: Vec<Ability>,
    pub capabilities: Vec<Capability>,
    pub hosts: Vec<HostPattern>,
    pub config_schema: Value,
}

impl TryFrom<wit::Manifest> for Manifest {
    type Error = String;

    fn try_from(given: wit::Manifest) -> Result<Self, String> {
        let is_name = (1..=64).contains(&given.name.len())
            && !given.name.starts_with('-')
            && given.name.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-');
        if !is_name {
            return Err("`name` must be 1 to 64 lower-case letters, digits or hyphens".to_owned());
        }
        check_text("version", &given.version, 64).map_err(|invalid| invalid.to_string())?;
        if !given.description.is_empty() {
            check_text("description", &given.description, 500).map_err(|invalid| invalid.to_string())?;
        }
        let capabilities = given.capabilities.iter().map(|word| parse_word(word)).collect::<Result<_, _>>();
        let schema = serde_json::from_str::<JsonObject>(&given.config_schema);
        Ok(Self {
            abilities: given.abilities.iter().filter_map(|word| parse_word(word).ok()).collect(),
            capabilities: capabilities.map_err(|error| format!("`capabilities` has an {error}"))?,
            hosts: given.hosts.iter().map(|host| host.parse()).collect::<Result<_, _>>()?,
            config_schema: schema.map_err(|error| format!("`config-schema` is not a JSON object: {error}"))?.into(),
            name: given.name,
            version: given.version,
            description: given.description,
        })
    }
}

impl Manifest {
    pub fn can(&self, ability: Ability) -> bool {
        self.abilities.contains(&ability)
    }

    pub fn needs(&self, capability: Capability) -> bool {
        self.capabilities.contains(&capability)
    }

    /// A key that the schema rules out. A plugin in any language gets this check for free.
    pub(crate) fn unknown_key<'a>(&self, config: &'a JsonObject) -> Option<&'a str> {
        let schema = &self.config_schema;
        let is_closed = schema["additionalProperties"] == false && schema.get("patternProperties").is_none();
        config.keys().map(String::as_str).find(|key| is_closed && schema["properties"].get(key).is_none())
    }

    /// The keys of a configuration that hold a secret at any depth. Where the schema does not describe a key in
    /// place, it counts as one.
    pub fn secret_keys<'a>(&self, config: &'a JsonObject) -> Vec<&'a str> {
        let is_secret = |key: &&String| self.config_schema["properties"].get(key).is_none_or(hides_a_secret);
        config.keys().filter(is_secret).map(String::as_str).collect()
    }
}

fn hides_a_secret(schema: &Value) -> bool {
    match schema {
        Value::Object(words) => {
            words.get("writeOnly") == Some(&Value::Bool(true))
                || words.contains_key("$ref")
                || words.values().any(hides_a_secret)
        }
        Value::Array(schemas) => schemas.iter().any(hides_a_secret),
        _ => false,
    }
}
