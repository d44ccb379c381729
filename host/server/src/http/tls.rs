//! TLS, with a certificate that is read again when its files change.

use std::path::Path;
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rustls::ServerConfig;
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use tokio_rustls::TlsAcceptor;

use crate::config::Tls;

const POLL_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Debug)]
struct Certificate(RwLock<Arc<CertifiedKey>>);

impl ResolvesServerCert for Certificate {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.0.read().unwrap_or_else(PoisonError::into_inner).clone())
    }
}

impl Certificate {
    /// Returns whether the certificate differs from the one in use.
    fn replace(&self, new: Arc<CertifiedKey>) -> bool {
        let mut current = self.0.write().unwrap_or_else(PoisonError::into_inner);
        if new.cert == current.cert {
            return false;
        }
        *current = new;
        true
    }
}

pub fn load(files: &Tls) -> Result<Arc<CertifiedKey>> {
    let chain = CertificateDer::pem_file_iter(&files.certificate)
        .and_then(Iterator::collect::<Result<Vec<_>, _>>)
        .with_context(|| unreadable("certificate", &files.certificate))?;
    ensure!(!chain.is_empty(), unreadable("certificate", &files.certificate));
    let key = PrivateKeyDer::from_pem_file(&files.key).with_context(|| unreadable("key", &files.key))?;

    let certified = CertifiedKey::from_der(chain, key, &default_provider())
        .context("`tls.key` does not go with `tls.certificate`")?;
    Ok(Arc::new(certified))
}

fn unreadable(config_key: &str, file: &Path) -> String {
    format!("`tls.{config_key}` {} cannot be read as PEM", file.display())
}

pub fn acceptor(files: &Tls) -> Result<TlsAcceptor> {
    let certificate = Arc::new(Certificate(RwLock::new(load(files)?)));
    tokio::spawn(reload_on_change(files.clone(), certificate.clone()));

    let mut config = ServerConfig::builder_with_provider(Arc::new(default_provider()))
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_cert_resolver(certificate);
    config.alpn_protocols = vec![b"http/1.1".to_vec()];
    Ok(Arc::new(config).into())
}

/// The two files are never replaced at the same instant, so a pair that does not match is skipped.
async fn reload_on_change(files: Tls, certificate: Arc<Certificate>) {
    let mut last_failure = None;
    loop {
        tokio::time::sleep(POLL_INTERVAL).await;
        match load(&files) {
            Ok(new) => {
                if certificate.replace(new) {
                    tracing::info!("certificate reloaded");
                }
                last_failure = None;
            }
            Err(error) => {
                let cause = format!("{error:#}");
                if last_failure.as_ref() != Some(&cause) {
                    tracing::error!(?cause, "certificate not reloaded; the last good one stays in use");
                }
                last_failure = Some(cause);
            }
        }
    }
}
