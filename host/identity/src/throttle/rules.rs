//! Which limits apply to a request.

use std::collections::HashSet;

use ipnet::IpNet;
use mortise_model::{Device, Invalid, Span, check_name, check_text};
use serde::Deserialize;

/// What a rule counts by. A request that names no account or client is counted by its address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Key {
    #[default]
    Ip,
    Account,
    Client,
    Tenant,
}

impl Key {
    pub(super) const ALL: [Self; 4] = [Self::Ip, Self::Account, Self::Client, Self::Tenant];
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rule {
    pub name: String,
    pub limit: u32,
    pub window: Span,
    /// If set, going over the limit refuses everything for this long.
    pub block: Option<Span>,
    /// Absent for every route. With an empty list it applies only where forward-auth names it.
    pub paths: Option<Vec<String>>,
    #[serde(default)]
    pub key: Key,
    /// Whether only wrong passwords, codes, secrets and tokens count.
    #[serde(default)]
    pub only_failures: bool,
    pub message: Option<String>,
    /// The first that matches applies.
    #[serde(default)]
    pub overrides: Vec<Override>,
}

/// Other numbers, or none, for the requests that match each list that is given.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Override {
    pub paths: Vec<String>,
    #[serde(deserialize_with = "addresses_or_ranges")]
    pub addresses: Vec<IpNet>,
    pub user_agents: Vec<String>,
    pub skip: bool,
    pub limit: Option<u32>,
    pub window: Option<Span>,
    pub block: Option<Span>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ThrottleSettings {
    pub enabled: bool,
    /// On top of the built-in rules; the same name replaces one.
    pub rules: Vec<Rule>,
}

impl Default for ThrottleSettings {
    fn default() -> Self {
        Self { enabled: true, rules: Vec::new() }
    }
}

impl ThrottleSettings {
    /// An error comes with the place of its rule.
    pub fn check(&self) -> Result<(), (usize, Invalid)> {
        let mut names = HashSet::new();
        self.rules.iter().enumerate().try_for_each(|(index, rule)| {
            let is_unique = Invalid::unless(names.insert(&rule.name), "name", "is declared twice");
            rule.check().and(is_unique).map_err(|invalid| (index, invalid))
        })
    }

    pub(super) fn with_built_in(mut self) -> Self {
        let mut rules = built_in();
        rules.retain(|rule| self.rules.iter().all(|own| own.name != rule.name));
        self.rules.extend(rules);
        self
    }
}

/// Guessing is stopped by counting failures, so that an office or a busy service behind one address is not.
fn built_in() -> Vec<Rule> {
    let rule = |name: &str, limit, minutes, only_failures, paths: &[&str]| Rule {
        name: name.to_owned(),
        limit,
        window: Span::minutes(minutes),
        block: None,
        paths: Some(paths.iter().map(|path| (*path).to_owned()).collect()),
        key: Key::Ip,
        only_failures,
        message: None,
        overrides: Vec::new(),
    };
    let sign_in = [
        "/v1/auth/login",
        "/v1/auth/continue",
        "/v1/auth/identities",
        "/signin",
        "/signup",
        "/authenticate/oauth/*/*",
        "/tenant/login",
        "/device",
    ];
    let starts =
        [&sign_in[..], &["/oauth/authorize", "/oauth/logout", "/oauth/par", "/oauth/device_authorization"]].concat();
    let recovery =
        ["forgot-password", "reset-password", "set-password", "validate-token", "verify-email", "resend-code"];
    let recovery: Vec<String> =
        recovery.iter().flat_map(|name| [format!("/{name}"), format!("/v1/auth/{name}")]).collect();
    vec![
        rule("login", 100, 5, true, &sign_in),
        rule("attempts", 3000, 1, false, &starts),
        rule(
            "register",
            300,
            10,
            false,
            &[
                "/v1/auth/register",
                "/signup",
                "/login/registration/self-register",
                "/authenticate/oauth/*/token/register*",
                "/tenant",
            ],
        ),
        rule("refresh", 300, 1, true, &["/v1/auth/refresh", "/oauth/token", "/authenticate/oauth/token"]),
        rule(
            "clients",
            300,
            1,
            true,
            &["/oauth/introspect", "/oauth/revoke", "/oauth/par", "/oauth/device_authorization"],
        ),
        rule("sync", 300, 1, true, &["/connector/*", "/syncApi/*"]),
        rule("recovery", 200, 10, false, &recovery.iter().map(String::as_str).collect::<Vec<_>>()),
    ]
}

impl Rule {
    fn check(&self) -> Result<(), Invalid> {
        check_name("name", &self.name)?;
        self.message.iter().try_for_each(|message| check_text("message", message, 500))?;
        let mut limits = self.overrides.iter().filter_map(|other| other.limit).chain([self.limit]);
        Invalid::unless(limits.all(|limit| limit >= 1), "limit", "must be at least 1")?;
        let mut windows = self.overrides.iter().filter_map(|other| other.window).chain([self.window]);
        Invalid::unless(windows.all(|window| window >= Span::millis(100)), "window", "must be at least 100ms")?;
        let mut paths = self.overrides.iter().flat_map(|other| &other.paths).chain(self.paths.iter().flatten());
        Invalid::unless(paths.all(|path| path.starts_with(['/', '*'])), "paths", "must start with `/`")
    }

    pub(super) fn covers(&self, path: &str) -> bool {
        self.paths.as_ref().is_none_or(|patterns| patterns.iter().any(|pattern| matches(pattern, path)))
    }
}

impl Override {
    pub(super) fn covers(&self, path: &str, device: &Device) -> bool {
        let user_agent = device.user_agent.as_deref().unwrap_or_default();
        let any =
            |patterns: &[String], text| patterns.is_empty() || patterns.iter().any(|pattern| matches(pattern, text));
        let in_range = |range: &IpNet| device.address.is_some_and(|address| range.contains(&address));
        any(&self.paths, path)
            && any(&self.user_agents, user_agent)
            && (self.addresses.is_empty() || self.addresses.iter().any(in_range))
    }
}

/// Reads a list in which a single address stands for itself.
pub fn addresses_or_ranges<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Vec<IpNet>, D::Error> {
    let parse = |text: String| text.parse().or_else(|_| text.parse::<std::net::IpAddr>().map(IpNet::from));
    let ranges: Result<_, _> = Vec::<String>::deserialize(deserializer)?.into_iter().map(parse).collect();
    ranges.map_err(|_| serde::de::Error::custom("expected a list of addresses or ranges, such as \"10.0.0.0/8\""))
}

/// `*` stands for any run of characters.
fn matches(pattern: &str, text: &str) -> bool {
    // Each request is held against dozens of patterns, and nearly all differ within a few bytes.
    if pattern.bytes().zip(text.bytes()).take_while(|(own, _)| *own != b'*').any(|(own, other)| own != other) {
        return false;
    }
    let mut pieces = pattern.split('*');
    let Some(rest) = pieces.next().and_then(|start| text.strip_prefix(start)) else { return false };
    let Some(end) = pieces.next_back() else { return rest.is_empty() };
    let after_middle = pieces.try_fold(rest, |rest, piece| Some(rest.split_once(piece)?.1));
    after_middle.is_some_and(|rest| rest.ends_with(end))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_star_stands_for_any_run() {
        assert!(matches("/a/*/c", "/a/b/c") && matches("*bot*", "a bot/1") && matches("/a", "/a") && matches("*", ""));
        assert!(!matches("/a", "/ab") && !matches("/a/*/c", "/a/c") && !matches("ab*ba", "aba"));
    }
}
