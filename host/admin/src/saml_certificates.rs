//! Managing the certificates that SAML apps pin.

use mortise_identity::setup::{KeyState, SamlKey};
use mortise_identity::{Result, Tenant, saml_keys};
use mortise_model::Timestamp;
use mortise_model::permission::{KEYS_READ, KEYS_WRITE};
use serde::Serialize;
use utoipa::ToSchema;

use crate::Admin;

#[derive(Serialize, ToSchema)]
pub struct SamlCertificateView {
    pub state: KeyState,
    /// The SHA-256 digest.
    pub fingerprint: String,
    pub pem: String,
    pub created_at: Timestamp,
}

impl Admin {
    /// Empty until the first is needed.
    pub fn list_saml_certificates(&self) -> Result<Vec<SamlCertificateView>> {
        self.caller.require(KEYS_READ)?;
        Ok(views(&self.tenant))
    }

    pub async fn publish_next_saml_certificate(&self) -> Result<Vec<SamlCertificateView>> {
        self.caller.require(KEYS_WRITE)?;
        saml_keys::publish_next(&self.tenant, self.origin()).await?;
        Ok(views(&self.tenant.reloaded().await?))
    }

    pub async fn switch_saml_certificate(&self) -> Result<Vec<SamlCertificateView>> {
        self.caller.require(KEYS_WRITE)?;
        saml_keys::switch(&self.tenant, self.origin()).await?;
        Ok(views(&self.tenant.reloaded().await?))
    }

    pub async fn discard_next_saml_certificate(&self) -> Result<()> {
        self.caller.require(KEYS_WRITE)?;
        saml_keys::discard_next(&self.tenant, self.origin()).await
    }
}

fn views(tenant: &Tenant) -> Vec<SamlCertificateView> {
    let Some(keys) = &tenant.setup.saml_keys else { return Vec::new() };
    let view = |key: &SamlKey, state| SamlCertificateView {
        state,
        fingerprint: key.fingerprint.clone(),
        pem: key.certificate_pem(),
        created_at: key.created_at,
    };

    let mut views = vec![view(&keys.signing, KeyState::Signing)];
    if let Some(next) = &keys.next {
        views.push(view(next, KeyState::Upcoming));
    }
    views
}
