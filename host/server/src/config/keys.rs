//! The keys of the server itself. Those of a tenant are [`mortise_model::Settings`].

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use ipnet::IpNet;
use mortise_admin::tenant_api::TenantApiSettings;
use mortise_identity::hashing::Argon2Cost;
use mortise_identity::throttle::ThrottleSettings;
use mortise_model::domain::OrganizationSignIn;
use mortise_model::{HostPattern, Invalid, Secret, Span};
use mortise_sandbox::Limits;
use serde::Deserialize;
use url::Url;

use super::Gropius;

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
    pub gropius: Option<Gropius>,
    pub throttle: ThrottleSettings,
    pub argon2: Argon2Cost,
    pub plugins: Limits,
    pub outbound: Outbound,
    pub organization_sign_in: OrganizationSignIn,
    pub log: Log,
    pub metrics: Metrics,
    pub tls: Option<Tls>,
    /// Past this many requests in progress, further ones get 503.
    pub max_requests: usize,
    /// At this many open connections, idle ones are closed to make room for new ones.
    pub max_connections: usize,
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
            gropius: None,
            throttle: ThrottleSettings::default(),
            argon2: Argon2Cost::default(),
            plugins: Limits::default(),
            outbound: Outbound::default(),
            organization_sign_in: OrganizationSignIn::default(),
            log: Log::default(),
            metrics: Metrics::default(),
            tls: None,
            max_requests: 2048,
            max_connections: 10_000,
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
    pub hello_name: Option<String>,
    pub max_connections: Option<u8>,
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
    /// The configured issuer, or else the URL of the listening address.
    pub fn issuer(&self) -> String {
        if let Some(issuer) = &self.issuer {
            return issuer.trim_end_matches('/').to_owned();
        }

        let scheme = if self.tls.is_some() { "https" } else { "http" };
        let mut address = self.listen;
        if address.ip().is_unspecified() {
            address.set_ip(Ipv4Addr::LOCALHOST.into());
        }
        format!("{scheme}://{address}")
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

    /// The keys that need a restart. Those that a reload applies are reset to their defaults.
    pub fn fixed_at_start(&self) -> Self {
        let Self { trusted_proxies, tenant_api, sync_api, gropius, throttle, .. } = Self::default();
        Self { trusted_proxies, tenant_api, sync_api, gropius, throttle, ..self.clone() }
    }

    pub(super) fn check(&self) -> Result<(), Invalid> {
        if self.issuer.is_some() && !is_canonical_url(&self.issuer()) {
            let rule =
                "must be a URL such as https://id.example.org: lower case, with no default port, query or fragment";
            return Err(Invalid::new("issuer", rule));
        }
        if let Some(url) = &self.database_url
            && !is_postgres_url(url.expose())
        {
            return Err(Invalid::new("database_url", "must be a postgres:// URL; leave it out for SQLite"));
        }
        if self.mail.smtp_url.is_some() && self.mail.from.is_none() {
            return Err(Invalid::new("mail.from", "is required with `smtp_url`"));
        }
        if self.outbound.timeout < Span::millis(100) {
            return Err(Invalid::new("outbound.timeout", "must be at least 100ms"));
        }
        if self.tenant_api.user_token_ttl < Span::secs(1) {
            return Err(Invalid::new("tenant_api.user_token_ttl", "must be at least 1s"));
        }
        if !(1..=1_000_000).contains(&self.max_requests) {
            return Err(Invalid::new("max_requests", "must be 1 to 1000000"));
        }
        if !(1..=1_000_000).contains(&self.max_connections) {
            return Err(Invalid::new("max_connections", "must be 1 to 1000000"));
        }
        if let Some(secret) = &self.sync_api.secret
            && secret.expose().len() < 16
        {
            return Err(Invalid::new("sync_api.secret", "must have at least 16 characters"));
        }
        if let Some(gropius) = &self.gropius {
            gropius.check().map_err(|invalid| in_table("gropius", invalid))?;
        }

        self.argon2.check().map_err(|invalid| in_table("argon2", invalid))?;
        self.plugins.check().map_err(|invalid| in_table("plugins", invalid))?;
        self.throttle.check().map_err(|(index, invalid)| in_table(&format!("throttle.rules[{index}]"), invalid))
    }
}

/// Clients compare the issuer as text (RFC 8414 §3.3), so it must be written as a URL parser would write it.
fn is_canonical_url(text: &str) -> bool {
    let Ok(url) = Url::parse(text) else { return false };
    let path = url.path();
    let has_simple_path =
        path.chars().all(|c| c.is_ascii_alphanumeric() || "/-_.~".contains(c)) && !path.contains("//");
    let canonical = url.origin().ascii_serialization() + path.trim_end_matches('/');
    matches!(url.scheme(), "http" | "https") && has_simple_path && text == canonical
}

fn is_postgres_url(url: &str) -> bool {
    url.starts_with("postgres://") || url.starts_with("postgresql://")
}

fn in_table(table: &str, invalid: Invalid) -> Invalid {
    Invalid::new(format!("{table}.{}", invalid.field), invalid.problem)
}
