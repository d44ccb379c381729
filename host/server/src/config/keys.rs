//! The keys of the server itself. Those of a tenant are [`mortise_model::Settings`].

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use ipnet::IpNet;
use mortise_identity::passwords::Argon2Cost;
use mortise_identity::tenant_api::TenantApiSettings;
use mortise_identity::throttle::ThrottleSettings;
use mortise_model::{HostPattern, Invalid, Secret, Span};
use mortise_sandbox::Limits;
use serde::Deserialize;
use url::Url;

#[derive(Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ServerKeys {
    pub issuer: Option<String>,
    pub listen: SocketAddr,
    pub data_dir: PathBuf,
    pub plugin_dir: Option<PathBuf>,
    pub cache_dir: Option<PathBuf>,
    pub template_dir: Option<PathBuf>,
    pub database_url: Option<Secret>,
    pub redis_url: Option<Secret>,
    #[serde(deserialize_with = "mortise_identity::throttle::addresses_or_ranges")]
    pub trusted_proxies: Vec<IpNet>,
    pub mail: Mail,
    pub tenant_api: TenantApiSettings,
    pub sync_api: SyncApi,
    pub throttle: ThrottleSettings,
    pub argon2: Argon2Cost,
    pub plugins: Limits,
    pub outbound: Outbound,
    pub log: Log,
    pub metrics: Metrics,
    pub tls: Option<Tls>,
    /// Past this many requests in progress, further ones get 503.
    pub max_requests: usize,
}

impl Default for ServerKeys {
    fn default() -> Self {
        Self {
            issuer: None,
            listen: (Ipv4Addr::LOCALHOST, 8080).into(),
            data_dir: "data".into(),
            plugin_dir: None,
            cache_dir: None,
            template_dir: None,
            database_url: None,
            redis_url: None,
            trusted_proxies: Vec::new(),
            mail: Mail::default(),
            tenant_api: TenantApiSettings::default(),
            sync_api: SyncApi::default(),
            throttle: ThrottleSettings::default(),
            argon2: Argon2Cost::default(),
            plugins: Limits::default(),
            outbound: Outbound::default(),
            log: Log::default(),
            metrics: Metrics::default(),
            tls: None,
            max_requests: 2048,
        }
    }
}

#[derive(Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SyncApi {
    /// Opens `/syncApi` to outside sync workers.
    pub secret: Option<Secret>,
}

#[derive(Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Mail {
    pub smtp_url: Option<Secret>,
    pub from: Option<String>,
}

#[derive(Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Metrics {
    pub listen: Option<SocketAddr>,
}

/// Files in PEM form.
#[derive(Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tls {
    pub certificate: PathBuf,
    pub key: PathBuf,
}

#[derive(Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Outbound {
    pub proxy: Option<Secret>,
    pub no_proxy: Vec<HostPattern>,
    pub ca_file: Option<PathBuf>,
    pub timeout: Span,
}

impl Default for Outbound {
    fn default() -> Self {
        Self { proxy: None, no_proxy: Vec::new(), ca_file: None, timeout: Span::secs(5) }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Log {
    pub level: LogLevel,
    pub format: LogFormat,
    /// Whether each request gets a line.
    pub requests: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LogLevel {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}

impl ServerKeys {
    pub fn issuer(&self) -> String {
        let host = if self.listen.ip().is_unspecified() {
            (Ipv4Addr::LOCALHOST, self.listen.port()).into()
        } else {
            self.listen
        };
        self.issuer.as_deref().map_or_else(
            || format!("{}://{host}", if self.tls.is_some() { "https" } else { "http" }),
            |issuer| issuer.trim_end_matches('/').to_owned(),
        )
    }

    pub fn plugin_dir(&self) -> PathBuf {
        self.plugin_dir.clone().unwrap_or_else(|| self.data_dir.join("plugins"))
    }

    pub fn cache_dir(&self) -> PathBuf {
        self.cache_dir.clone().unwrap_or_else(|| self.data_dir.join("cache"))
    }

    pub fn mail_dir(&self) -> PathBuf {
        self.data_dir.join("mail")
    }

    /// The same, but for the keys that take effect without a restart.
    pub fn fixed_at_start(&self) -> Self {
        let Self { trusted_proxies, tenant_api, sync_api, throttle, .. } = Self::default();
        Self { trusted_proxies, tenant_api, sync_api, throttle, ..self.clone() }
    }

    pub(super) fn check(&self) -> Result<(), Invalid> {
        let within = |table: &'static str| {
            move |invalid: Invalid| Invalid::new(format!("{table}.{}", invalid.field), invalid.problem)
        };
        let issuer = self.issuer();
        // Clients compare the issuer as text (RFC 8414 §3.3), so it must be written the one way that URLs are.
        let is_plain = |url: Url| {
            let is_simple = url.path().chars().all(|c| c.is_ascii_alphanumeric() || "/-_.~".contains(c))
                && !url.path().contains("//");
            matches!(url.scheme(), "http" | "https")
                && is_simple
                && issuer == url.origin().ascii_serialization() + url.path().trim_end_matches('/')
        };
        let rule = "must be a URL such as https://id.example.org: lower case, with no default port, query or fragment";
        Invalid::unless(self.issuer.is_none() || Url::parse(&issuer).is_ok_and(is_plain), "issuer", rule)?;
        let is_postgres =
            |url: &Secret| ["postgres://", "postgresql://"].iter().any(|scheme| url.expose().starts_with(scheme));
        Invalid::unless(
            self.database_url.iter().all(is_postgres),
            "database_url",
            "must be a postgres:// URL; leave it out for SQLite",
        )?;
        Invalid::unless(
            self.mail.smtp_url.is_none() || self.mail.from.is_some(),
            "mail.from",
            "is required with `smtp_url`",
        )?;
        Invalid::unless(self.outbound.timeout >= Span::millis(100), "outbound.timeout", "must be at least 100ms")?;
        Invalid::unless(
            self.tenant_api.user_token_ttl >= Span::secs(1),
            "tenant_api.user_token_ttl",
            "must be at least 1s",
        )?;
        Invalid::unless((1..=1_000_000).contains(&self.max_requests), "max_requests", "must be 1 to 1000000")?;
        let is_long = self.sync_api.secret.iter().all(|secret| secret.expose().len() >= 16);
        Invalid::unless(is_long, "sync_api.secret", "must have at least 16 characters")?;
        self.argon2.check().map_err(within("argon2"))?;
        self.plugins.check().map_err(within("plugins"))?;
        self.throttle.check().map_err(|(index, invalid)| {
            Invalid::new(format!("throttle.rules[{index}].{}", invalid.field), invalid.problem)
        })
    }
}
