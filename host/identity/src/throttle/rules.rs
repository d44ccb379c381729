//! Which limits apply to a request.

use std::collections::HashSet;
use std::net::IpAddr;

use ipnet::IpNet;
use mortise_model::{Device, Invalid, Span, check_name, check_text};
use serde::Deserialize;

use super::Target;
use super::keys::{self, Key};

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
    /// Absent for every method. `GET` includes `HEAD`.
    pub methods: Option<Vec<String>>,
    /// They count together. A request that lacks one of them is counted by its address.
    #[serde(rename = "key", default = "keys::by_address", deserialize_with = "keys::one_or_several")]
    pub keys: Vec<Key>,
    /// Whether only wrong passwords, codes, secrets and tokens count.
    #[serde(default)]
    pub only_failures: bool,
    /// Whether a failure is taken back when its owner corrects it. Only built-in rules do that.
    #[serde(skip)]
    pub(super) forgives: bool,
    pub message: Option<String>,
    /// The first that matches applies.
    #[serde(default)]
    pub overrides: Vec<Override>,
}

/// Changes or skips a rule for the requests that match all of its lists. An empty list matches every request.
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
    /// An error comes with the index of its rule.
    pub fn check(&self) -> Result<(), (usize, Invalid)> {
        let mut names = HashSet::new();
        for (index, rule) in self.rules.iter().enumerate() {
            rule.check().map_err(|invalid| (index, invalid))?;
            if !names.insert(&rule.name) {
                return Err((index, Invalid::new("name", "is declared twice")));
            }
        }
        Ok(())
    }

    pub(super) fn with_built_in(mut self) -> Self {
        for rule in built_in_rules() {
            let is_replaced = self.rules.iter().any(|own| own.name == rule.name);
            if !is_replaced {
                self.rules.push(rule);
            }
        }
        self
    }
}

/// The rules against guessing count only failures, so that they do not stop an office or a busy service behind one
/// address. The numbers leave room for 500 people who arrive together, of whom a quarter mistype.
fn built_in_rules() -> Vec<Rule> {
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
    let oauth_starts =
        ["/oauth/authorize", "/oauth/logout", "/oauth/par", "/oauth/device_authorization", "/saml/sso", "/saml/slo"];
    let registration = [
        "/v1/auth/register",
        "/signup",
        "/login/registration/self-register",
        "/authenticate/oauth/*/token/register*",
        "/tenant",
    ];
    let token = ["/v1/auth/refresh", "/oauth/token", "/authenticate/oauth/token"];
    let client = ["/oauth/introspect", "/oauth/revoke", "/oauth/par", "/oauth/device_authorization"];
    let sync = ["/connector/*", "/syncApi/*", "/api/sync/*"];
    let sends_mail = ["/forgot-password", "/v1/auth/forgot-password", "/resend-code", "/v1/auth/resend-code"];
    let answers_mail = [
        "/reset-password",
        "/v1/auth/reset-password",
        "/set-password",
        "/v1/auth/set-password",
        "/validate-token",
        "/v1/auth/validate-token",
        "/verify-email",
        "/v1/auth/verify-email",
    ];

    vec![
        Rule::per_ip("login", 300, Span::minutes(15)).on(&sign_in).uncorrected_failures_only(),
        Rule::per_ip("attempts", 6000, Span::minutes(1)).on(&sign_in).on(&oauth_starts),
        Rule::per_ip("register", 300, Span::minutes(10)).on(&registration),
        // Each morning every browser brings a stale token to `/v1/auth/refresh`, which takes nothing guessable.
        Rule::per_ip("refresh", 300, Span::minutes(1))
            .on(&token)
            .uncorrected_failures_only()
            .apart(&["/v1/auth/refresh"], 3000),
        Rule::per_ip("clients", 300, Span::minutes(1)).on(&client).failures_only(),
        Rule::per_ip("sync", 300, Span::minutes(1)).on(&sync).failures_only(),
        Rule::per_ip("plugin_routes", 1200, Span::minutes(1)).on(&["/plugins/*"]),
        // A form that waits asks every two seconds.
        Rule::per_ip("waiting", 15_000, Span::minutes(1)).on(&["/v1/auth/wait"]),
        Rule::per_ip("recovery", 300, Span::minutes(10)).on(&sends_mail).on(&answers_mail).apart(&answers_mail, 2000),
    ]
}

impl Rule {
    fn per_ip(name: &str, limit: u32, window: Span) -> Self {
        Self {
            name: name.to_owned(),
            limit,
            window,
            block: None,
            paths: None,
            methods: None,
            keys: keys::by_address(),
            only_failures: false,
            forgives: false,
            message: None,
            overrides: Vec::new(),
        }
    }

    /// Adds to the paths that the rule is limited to.
    fn on(mut self, paths: &[&str]) -> Self {
        self.paths.get_or_insert_default().extend(paths.iter().map(ToString::to_string));
        self
    }

    fn failures_only(self) -> Self {
        Self { only_failures: true, ..self }
    }

    fn uncorrected_failures_only(self) -> Self {
        Self { forgives: true, ..self.failures_only() }
    }

    /// Gives some of the rule's paths a count and a limit of their own.
    fn apart(mut self, paths: &[&str], limit: u32) -> Self {
        let paths = paths.iter().map(ToString::to_string).collect();
        self.overrides.push(Override { paths, limit: Some(limit), ..Override::default() });
        self
    }

    fn check(&self) -> Result<(), Invalid> {
        check_name("name", &self.name)?;
        if let Some(message) = &self.message {
            check_text("message", message, 500)?;
        }
        keys::check(&self.keys)?;
        if let Some(methods) = &self.methods {
            Invalid::unless(!methods.is_empty(), "methods", "must not be empty")?;
            for method in methods {
                check_name("methods", method)?;
            }
        }

        let mut limits = self.overrides.iter().filter_map(|other| other.limit).chain([self.limit]);
        Invalid::unless(limits.all(|limit| limit >= 1), "limit", "must be at least 1")?;

        let mut windows = self.overrides.iter().filter_map(|other| other.window).chain([self.window]);
        Invalid::unless(windows.all(|window| window >= Span::millis(100)), "window", "must be at least 100ms")?;

        let own_paths = self.paths.as_deref().unwrap_or_default();
        let mut paths = self.overrides.iter().flat_map(|other| &other.paths).chain(own_paths);
        Invalid::unless(paths.all(|path| path.starts_with(['/', '*'])), "paths", "must start with `/`")
    }

    /// Whether it covers the method, and either covers the path or is among the rules that the request names.
    pub(super) fn applies(&self, target: Target<'_>) -> bool {
        if !self.covers_any_of(target.methods) {
            return false;
        }
        let covers_path = match &self.paths {
            Some(patterns) => matches_any(patterns, target.path),
            None => true,
        };
        covers_path || target.named_rules.contains(&self.name)
    }

    fn covers_any_of(&self, methods: &[String]) -> bool {
        let Some(listed) = &self.methods else { return true };
        // A proxy that does not name the method must not switch the rule off.
        if methods.is_empty() {
            return true;
        }
        let lists = |wanted: &str| listed.iter().any(|method| method.eq_ignore_ascii_case(wanted));
        methods.iter().any(|method| lists(method) || (method.eq_ignore_ascii_case("HEAD") && lists("GET")))
    }
}

impl Override {
    pub(super) fn covers(&self, path: &str, device: &Device) -> bool {
        if !self.paths.is_empty() && !matches_any(&self.paths, path) {
            return false;
        }

        let user_agent = device.user_agent.as_deref().unwrap_or_default();
        if !self.user_agents.is_empty() && !matches_any(&self.user_agents, user_agent) {
            return false;
        }

        if self.addresses.is_empty() {
            return true;
        }
        let Some(address) = device.address else { return false };
        self.addresses.iter().any(|range| range.contains(&address))
    }
}

/// Reads a list of CIDR ranges and single addresses.
pub fn addresses_or_ranges<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Vec<IpNet>, D::Error> {
    let mut ranges = Vec::new();
    for text in Vec::<String>::deserialize(deserializer)? {
        if let Ok(range) = text.parse::<IpNet>() {
            ranges.push(range);
        } else if let Ok(address) = text.parse::<IpAddr>() {
            ranges.push(IpNet::from(address));
        } else {
            return Err(serde::de::Error::custom("expected a list of addresses or ranges, such as \"10.0.0.0/8\""));
        }
    }
    Ok(ranges)
}

fn matches_any(patterns: &[String], text: &str) -> bool {
    patterns.iter().any(|pattern| matches(pattern, text))
}

/// `*` stands for any run of characters.
fn matches(pattern: &str, text: &str) -> bool {
    // A fast path: each request is compared with dozens of patterns, and nearly all differ within a few bytes.
    for (expected, actual) in pattern.bytes().zip(text.bytes()) {
        if expected == b'*' {
            break;
        }
        if expected != actual {
            return false;
        }
    }

    let mut literals = pattern.split('*');
    let prefix = literals.next().unwrap_or_default();
    let Some(mut rest) = text.strip_prefix(prefix) else { return false };
    let Some(suffix) = literals.next_back() else { return rest.is_empty() };
    for literal in literals {
        let Some((_, after)) = rest.split_once(literal) else { return false };
        rest = after;
    }
    rest.ends_with(suffix)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// Reads and checks a rule with one more key.
    fn rule_with(key: &str, value: serde_json::Value) -> Result<Rule, String> {
        let mut table = json!({ "name": "own", "limit": 1, "window": "1h" });
        table[key] = value;
        let rule: Rule = serde_json::from_value(table).map_err(|error| error.to_string())?;
        rule.check().map_err(|invalid| invalid.problem)?;
        Ok(rule)
    }

    #[test]
    fn a_key_is_one_name_or_a_list() {
        assert_eq!(rule_with("key", json!("client")).unwrap().keys, [Key::Client]);
        let together = rule_with("key", json!(["ip", "header:X-Team", "field:shopId"])).unwrap();
        assert_eq!(together.keys, [Key::Ip, Key::Header("x-team".into()), Key::Field("shopId".into())]);
    }

    #[test]
    fn a_key_or_a_method_that_could_never_match_is_refused() {
        for key in ["header", "header:", "header: x-team", "field:", "field: shop", "cookie:id"] {
            assert!(rule_with("key", json!(key)).unwrap_err().contains("header:NAME"), "{key}");
        }
        assert_eq!(rule_with("key", json!([])).unwrap_err(), "must list 1 to 4 keys");
        assert_eq!(rule_with("key", json!(["header:a", "header:A"])).unwrap_err(), "must not list a key twice");
        assert_eq!(rule_with("methods", json!([])).unwrap_err(), "must not be empty");
        assert!(rule_with("methods", json!(["GET, POST"])).unwrap_err().contains("letters"));
    }

    #[test]
    fn a_star_stands_for_any_run() {
        assert!(matches("/a/*/c", "/a/b/c"));
        assert!(matches("*bot*", "a bot/1"));
        assert!(matches("/a", "/a"));
        assert!(matches("*", ""));

        assert!(!matches("/a", "/ab"));
        assert!(!matches("/a/*/c", "/a/c"));
        assert!(!matches("ab*ba", "aba"));
    }
}
