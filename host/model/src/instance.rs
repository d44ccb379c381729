use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use url::{Host, Url};
use utoipa::ToSchema;

use crate::{Invalid, JsonObject, check_name, check_text, yes};

/// Where in a sign-in an instance serves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Factor {
    First,
    Second,
    Both,
}

/// A strategy with its configuration: one real provider. Each switch is capped by what the strategy can do.
#[derive(Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Instance {
    pub id: String,
    /// The name in the plugin's manifest.
    pub plugin: String,
    /// The name that people see; by default the id.
    pub name: Option<String>,
    #[serde(default = "yes")]
    pub enabled: bool,
    /// As the plugin's schema describes it. Secrets in it are never shown again.
    #[serde(default)]
    #[schema(value_type = Object)]
    pub config: JsonObject,
    /// If set, the instance runs only a plugin file with this SHA-256.
    pub sha256: Option<String>,
    /// Further hosts that the plugin may reach.
    #[serde(default)]
    #[schema(value_type = Vec<String>)]
    pub allow_hosts: Vec<HostPattern>,
    /// Whether people can sign in with it.
    #[serde(default = "yes")]
    pub login: bool,
    /// Whether a new person can create an account with it, while registration is open.
    #[serde(default = "yes")]
    pub self_register: bool,
    /// Whether it fills the vault.
    #[serde(default = "yes")]
    pub sync: bool,
    /// Whether an unknown person who tries to sign in is offered registration.
    #[serde(default)]
    pub implicit_signup: bool,
    /// Whether an unknown person gets an account from their profile, with no form, even if registration is closed.
    #[serde(default)]
    pub provision: bool,
    /// Whether every email address from this provider counts as verified.
    #[serde(default)]
    pub trust_email: bool,
    /// By default `first`, unless the strategy can only be a second factor.
    pub factor: Option<Factor>,
    /// The roles that members of each of the provider's groups have.
    #[serde(default)]
    pub group_roles: BTreeMap<String, Vec<String>>,
    /// Goes before the name of each of its groups in tokens and checks, so that two providers' groups stay apart.
    #[serde(default)]
    pub group_prefix: String,
    /// Moves the identities that were made under this authority to the present one.
    pub migrate_from: Option<String>,
}

impl Instance {
    /// The instance that the first-party API and seeded users go through by default.
    pub const PASSWORD: &str = "password";

    /// What a tenant has until it says otherwise.
    pub fn password() -> Self {
        Self { name: Some("Password".to_owned()), ..Self::new(Self::PASSWORD, "userpass") }
    }

    pub fn new(id: &str, plugin: &str) -> Self {
        Self {
            id: id.to_owned(),
            plugin: plugin.to_owned(),
            name: None,
            enabled: true,
            config: JsonObject::new(),
            sha256: None,
            allow_hosts: Vec::new(),
            login: true,
            self_register: true,
            sync: true,
            implicit_signup: false,
            provision: false,
            trust_email: false,
            factor: None,
            group_roles: BTreeMap::new(),
            group_prefix: String::new(),
            migrate_from: None,
        }
    }

    pub fn display_name(&self) -> &str {
        self.name.as_deref().unwrap_or(&self.id)
    }

    pub fn check(&self) -> Result<(), Invalid> {
        check_plugin_use(&self.id, &self.plugin, self.sha256.as_deref())?;
        if !self.group_prefix.is_empty() {
            check_text("group_prefix", &self.group_prefix, 64)?;
        }
        Invalid::unless(self.id != "token", "id", "is reserved for the token route")?;
        self.name.iter().try_for_each(|name| check_text("name", name, 200))
    }
}

/// A hook plugin with its configuration. Hooks run in the order in which they are declared.
#[derive(Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Hook {
    /// By default the plugin's name.
    #[serde(default)]
    pub id: String,
    pub plugin: String,
    #[serde(default = "yes")]
    pub enabled: bool,
    #[serde(default)]
    #[schema(value_type = Object)]
    pub config: JsonObject,
    pub sha256: Option<String>,
    #[serde(default)]
    #[schema(value_type = Vec<String>)]
    pub allow_hosts: Vec<HostPattern>,
}

impl Hook {
    pub fn check(&self) -> Result<(), Invalid> {
        check_plugin_use(&self.id, &self.plugin, self.sha256.as_deref())
    }
}

pub(crate) fn check_plugin_use(id: &str, plugin: &str, sha256: Option<&str>) -> Result<(), Invalid> {
    check_name("id", id)?;
    check_name("plugin", plugin)?;
    let is_hash = |hash: &str| hash.len() == 64 && hash.chars().all(|c| c.is_ascii_hexdigit());
    Invalid::unless(sha256.is_none_or(is_hash), "sha256", "must be 64 hexadecimal digits")
}

/// The URLs with a host anywhere in a configuration.
pub fn urls_in(config: &JsonObject) -> impl Iterator<Item = Url> {
    let (mut urls, mut values) = (Vec::new(), Vec::from_iter(config.values()));
    while let Some(value) = values.pop() {
        match value {
            Value::String(text) => urls.extend(Url::parse(text).ok().filter(Url::has_host)),
            Value::Array(items) => values.extend(items),
            Value::Object(table) => values.extend(table.values()),
            _ => {}
        }
    }
    urls.into_iter()
}

/// Hosts that may be reached: `host`, `host:port` or `*.domain`. Without a port, any port.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct HostPattern {
    host: Host,
    subdomains: bool,
    port: Option<u16>,
}

impl HostPattern {
    /// Just the host and the port of a URL.
    pub fn of_url(url: &Url) -> Option<Self> {
        // The `url` crate leaves hosts of schemes that it does not know, such as `ldap`, unparsed.
        let host = Host::parse(url.host_str()?).ok()?;
        Some(Self { host, subdomains: false, port: url.port_or_known_default() })
    }

    /// The hosts of all URLs in a configuration.
    pub fn named_in(config: &JsonObject) -> BTreeSet<Self> {
        urls_in(config).filter_map(|url| Self::of_url(&url)).collect()
    }

    pub fn matches(&self, host: &Host, port: u16) -> bool {
        let host_matches = match (&self.host, host) {
            (Host::Domain(parent), Host::Domain(name)) if self.subdomains => {
                name.strip_suffix(parent.as_str()).is_some_and(|label| label.ends_with('.'))
            }
            (ours, theirs) => ours == theirs,
        };
        host_matches && self.port.is_none_or(|ours| ours == port)
    }

    /// Whether it matches all that `other` does.
    pub fn covers(&self, other: &Self) -> bool {
        let covers_port = self.port.is_none() || self.port == other.port;
        let is_same_hosts = self.host == other.host && self.subdomains == other.subdomains;
        let is_below = (self.subdomains || !other.subdomains) && self.matches(&other.host, other.port.unwrap_or(0));
        covers_port && (is_same_hosts || is_below)
    }

    pub fn matches_url(&self, url: &Url) -> bool {
        url.host().zip(url.port_or_known_default()).is_some_and(|(host, port)| self.matches(&host.to_owned(), port))
    }
}

impl FromStr for HostPattern {
    type Err = String;

    fn from_str(pattern: &str) -> Result<Self, String> {
        let invalid = || format!("{pattern:?} is not `host`, `host:port` or `*.domain`");
        let (name, port) = match pattern.rsplit_once(':') {
            Some((name, port)) if !pattern.ends_with(']') => (name, Some(port.parse().map_err(|_| invalid())?)),
            _ => (pattern, None),
        };
        let parent = name.strip_prefix("*.");
        match Host::parse(parent.unwrap_or(name)).map_err(|_| invalid())? {
            Host::Domain(name) if name.contains('*') => Err(invalid()),
            Host::Ipv4(_) | Host::Ipv6(_) if parent.is_some() => Err(invalid()),
            host => Ok(Self { host, subdomains: parent.is_some(), port }),
        }
    }
}

impl TryFrom<String> for HostPattern {
    type Error = String;

    fn try_from(pattern: String) -> Result<Self, String> {
        pattern.parse()
    }
}

impl From<HostPattern> for String {
    fn from(pattern: HostPattern) -> Self {
        pattern.to_string()
    }
}

impl fmt::Display for HostPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", if self.subdomains { "*." } else { "" }, self.host)?;
        self.port.map_or(Ok(()), |port| write!(f, ":{port}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn matches(pattern: &str, url: &str) -> bool {
        pattern.parse::<HostPattern>().unwrap().matches_url(&url.parse().unwrap())
    }

    #[test]
    fn a_pattern_matches_whole_labels_and_its_port() {
        assert!(matches("Example.org", "https://example.org:8443/"));
        assert!(matches("*.example.org", "https://a.b.example.org/"));
        assert!(matches("[::1]:80", "http://[::1]/"));
        assert!(!matches("*.example.org", "https://example.org/"));
        assert!(!matches("*.example.org", "https://badexample.org/"));
        assert!(!matches("example.org", "https://example.org.example.net/"));
        assert!(!matches("example.org:443", "http://example.org/"));
        for pattern in ["*", "https://example.org", "a.*.org", "*.127.0.0.1", ""] {
            assert!(pattern.parse::<HostPattern>().is_err(), "{pattern}");
        }
    }

    #[test]
    fn urls_anywhere_in_a_configuration_name_their_hosts() {
        let config = serde_json::json!({ "a": "https://a.example/x", "b": { "c": ["ldap://127.0.0.1:1389", "d:e"] } });
        let hosts: Vec<String> =
            HostPattern::named_in(config.as_object().unwrap()).into_iter().map(Into::into).collect();
        assert_eq!(hosts, ["a.example:443", "127.0.0.1:1389"]);
    }
}
