//! The TLS configuration of outbound connections.

use std::sync::Arc;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};

use crate::{Error, Network};

/// A connection's own roots are kept in the host's memory, where a plugin's memory limit does not apply.
pub(crate) const MAX_CA_PEM_BYTES: usize = 256 * 1024;

impl Network {
    /// Trusts the system's roots and the operator's extra ones.
    pub(crate) fn default_tls_config(&self) -> Result<Arc<ClientConfig>, Error> {
        let config = self.tls_config.get_or_init(|| {
            let mut roots = rustls_native_certs::load_native_certs().certs;
            roots.extend_from_slice(&self.extra_roots);
            config_with_roots(roots)
        });
        config.clone()
    }
}

/// Trusts only the certificates in `pem`.
pub(crate) fn config_from_pem(pem: &str) -> Result<Arc<ClientConfig>, Error> {
    if pem.len() > MAX_CA_PEM_BYTES {
        return Err(Error::InvalidCa(format!("the CA text has more than {MAX_CA_PEM_BYTES} bytes")));
    }
    let roots = parse_certificates(pem).map_err(|message| Error::InvalidCa(message.to_owned()))?;
    config_with_roots(roots)
}

pub(crate) fn parse_certificates(pem: &str) -> Result<Vec<CertificateDer<'static>>, &'static str> {
    let parsed: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem.as_bytes()).collect();
    match parsed {
        Ok(certificates) if !certificates.is_empty() => Ok(certificates),
        _ => Err("the CA text holds no certificate in PEM form"),
    }
}

fn config_with_roots(certificates: Vec<CertificateDer<'static>>) -> Result<Arc<ClientConfig>, Error> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates);

    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let config = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|error| Error::Unavailable(error.to_string()))?
        .with_root_certificates(roots)
        .with_no_client_auth();
    Ok(Arc::new(config))
}
