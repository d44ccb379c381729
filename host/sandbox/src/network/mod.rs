//! Every connection that Mortise opens on someone else's word: a plugin's, a client's or a tenant's.

mod address;
mod http;
mod jwt;
mod key_sets;
mod reach;
mod tcp;

use std::io;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

pub use jwt::KeySource;
use mortise_model::{Clock, Secret};
pub use reach::Reach;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};
use url::Url;

use crate::contract::Error;

pub struct NetworkOptions {
    /// The URL of a proxy for outbound HTTP.
    pub proxy: Option<Secret>,
    /// Hosts to reach without the proxy.
    pub no_proxy: Vec<mortise_model::HostPattern>,
    /// Certificates to trust besides the system's, as PEM.
    pub extra_roots: Option<String>,
    /// How long one request, read or write may take.
    pub timeout: Duration,
}

pub struct Network {
    proxy: Option<Url>,
    no_proxy: Vec<mortise_model::HostPattern>,
    extra_roots: Vec<CertificateDer<'static>>,
    timeout: Duration,
    clock: Arc<dyn Clock>,
    key_sets: key_sets::KeySets,
    // Made at first use, since reading the system's roots would slow every start.
    tls: OnceLock<Result<Arc<ClientConfig>, Error>>,
    clients: OnceLock<Result<http::Clients, Error>>,
}

impl Network {
    pub fn new(options: NetworkOptions, clock: Arc<dyn Clock>) -> Result<Arc<Self>, String> {
        let parse_proxy = |proxy: Secret| {
            let url = Url::parse(proxy.expose()).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
            url.ok_or("the proxy must be an http:// or https:// URL")
        };
        Ok(Arc::new(Self {
            proxy: options.proxy.map(parse_proxy).transpose()?,
            no_proxy: options.no_proxy,
            extra_roots: options.extra_roots.as_deref().map(parse_certificates).transpose()?.unwrap_or_default(),
            timeout: options.timeout,
            clock,
            key_sets: key_sets::KeySets::default(),
            tls: OnceLock::new(),
            clients: OnceLock::new(),
        }))
    }

    /// With a clock that stands still.
    #[cfg(test)]
    pub(crate) fn example() -> Arc<Self> {
        let timeout = Duration::from_secs(120);
        let options = NetworkOptions { proxy: None, no_proxy: Vec::new(), extra_roots: None, timeout };
        let clock = mortise_model::ManualClock::new(mortise_model::Timestamp::from_secs(1_800_000_000));
        Self::new(options, Arc::new(clock)).unwrap()
    }

    fn tls(&self) -> Result<Arc<ClientConfig>, Error> {
        let system_and_extra = || {
            let system = rustls_native_certs::load_native_certs().certs;
            tls_trusting(system.into_iter().chain(self.extra_roots.iter().cloned()))
        };
        self.tls.get_or_init(system_and_extra).clone()
    }

    pub(crate) async fn in_time<T>(&self, operation: impl Future<Output = io::Result<T>>) -> io::Result<T> {
        tokio::time::timeout(self.timeout, operation).await.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()))
    }
}

fn parse_certificates(pem: &str) -> Result<Vec<CertificateDer<'static>>, &'static str> {
    let certificates: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem.as_bytes()).collect();
    certificates.ok().filter(|all| !all.is_empty()).ok_or("the CA text holds no certificate in PEM form")
}

fn tls_trusting(certificates: impl IntoIterator<Item = CertificateDer<'static>>) -> Result<Arc<ClientConfig>, Error> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates);
    let builder = ClientConfig::builder_with_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()));
    let builder =
        builder.with_safe_default_protocol_versions().map_err(|error| Error::Unavailable(error.to_string()))?;
    Ok(Arc::new(builder.with_root_certificates(roots).with_no_client_auth()))
}
