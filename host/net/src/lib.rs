//! Outbound HTTP and TCP to destinations that a plugin, a client or a tenant chooses, and the verification of other
//! issuers' JWTs.
//!
//! Every connection goes through a [`Network`] and needs an [`EgressPolicy`], which guards against server-side request
//! forgery: the host must be on its list, and every address of that host must be in an allowed range.

mod address;
mod connecting;
mod dns;
mod download;
mod error;
mod http;
mod jwt;
mod key_sets;
mod pem_keys;
mod policy;
mod private_key;
mod tcp;
mod tls;

use std::io;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

pub use address::is_private_host;
pub use download::DownloadError;
pub use error::Error;
pub use http::{Request, Response};
pub use jwt::{JwtRequirements, KeySource};
use mortise_model::{Clock, HostPattern, Secret};
pub use pem_keys::key_set_of_pem;
pub use policy::EgressPolicy;
pub use private_key::PrivateKey;
use rustls::ClientConfig;
use rustls::pki_types::CertificateDer;
pub use tcp::TcpConnection;
use url::Url;

pub struct NetworkOptions {
    /// The URL of a proxy for outbound HTTP.
    pub proxy: Option<Secret>,
    /// Hosts to reach without the proxy.
    pub no_proxy: Vec<HostPattern>,
    /// Certificates to trust besides the system's, as PEM.
    pub extra_roots: Option<String>,
    /// How long one request, read or write may take.
    pub timeout: Duration,
}

/// The connection pools, TLS roots and cached key sets that all outbound calls share.
pub struct Network {
    proxy: Option<Url>,
    no_proxy: Vec<HostPattern>,
    extra_roots: Vec<CertificateDer<'static>>,
    timeout: Duration,
    clock: Arc<dyn Clock>,
    key_sets: key_sets::KeySetCache,
    // These two are built at first use, since reading the system's roots would slow every start.
    tls_config: OnceLock<Result<Arc<ClientConfig>, Error>>,
    clients: OnceLock<Result<http::Clients, Error>>,
}

impl Network {
    /// `clock` decides when a JWT has expired and when a cached key set is stale. Timeouts run on real time.
    pub fn new(options: NetworkOptions, clock: Arc<dyn Clock>) -> Result<Arc<Self>, String> {
        let proxy = options.proxy.as_ref().map(parse_proxy).transpose()?;
        let extra_roots = match &options.extra_roots {
            Some(pem) => tls::parse_certificates(pem)?,
            None => Vec::new(),
        };

        Ok(Arc::new(Self {
            proxy,
            no_proxy: options.no_proxy,
            extra_roots,
            timeout: options.timeout,
            clock,
            key_sets: key_sets::KeySetCache::default(),
            tls_config: OnceLock::new(),
            clients: OnceLock::new(),
        }))
    }

    pub fn clock(&self) -> &Arc<dyn Clock> {
        &self.clock
    }

    async fn with_timeout<T>(&self, operation: impl Future<Output = io::Result<T>>) -> io::Result<T> {
        match tokio::time::timeout(self.timeout, operation).await {
            Ok(result) => result,
            Err(_) => Err(io::ErrorKind::TimedOut.into()),
        }
    }

    /// A network without a proxy, and its clock.
    #[cfg(test)]
    fn for_tests() -> (Arc<Self>, Arc<mortise_model::ManualClock>) {
        let timeout = Duration::from_secs(120);
        let options = NetworkOptions { proxy: None, no_proxy: Vec::new(), extra_roots: None, timeout };
        let clock = Arc::new(mortise_model::ManualClock::new(mortise_model::Timestamp::from_secs(1_800_000_000)));
        (Self::new(options, clock.clone()).unwrap(), clock)
    }
}

fn parse_proxy(proxy: &Secret) -> Result<Url, &'static str> {
    match Url::parse(proxy.expose()) {
        Ok(url) if matches!(url.scheme(), "http" | "https") => Ok(url),
        _ => Err("the proxy must be an http:// or https:// URL"),
    }
}
