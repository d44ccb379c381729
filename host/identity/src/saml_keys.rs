//! Making and rotating the keys that sign SAML messages. Nothing here happens on a schedule.

use std::sync::Arc;

use mortise_model::{Event, Origin};
use mortise_store::Tx;

use crate::setup::{SamlKey, SamlKeys, Setup};
use crate::{Error, ErrorKind, Result, Tenant};

/// The tenant's keys. The first call makes one.
pub async fn current(tenant: &Tenant) -> Result<Arc<SamlKeys>> {
    match &tenant.setup.saml_keys {
        Some(keys) => Ok(keys.clone()),
        None => Box::pin(create(tenant)).await,
    }
}

/// The key is generated under the lock, so that a flood of first requests costs one key and not one each.
async fn create(tenant: &Tenant) -> Result<Arc<SamlKeys>> {
    let (tx, setup) = tenant.begin_management().await?;
    if let Some(keys) = &setup.saml_keys {
        return Ok(keys.clone());
    }
    let keys = SamlKeys { signing: SamlKey::generate(tenant.now()).await?, next: None };
    store(tenant, tx, &keys, Origin::server()).await?;
    Ok(Arc::new(keys))
}

/// Publishes a second certificate, which signs nothing yet.
pub async fn publish_next(tenant: &Tenant, origin: Origin) -> Result<()> {
    current(tenant).await?;
    let next = SamlKey::generate(tenant.now()).await?;

    let (tx, setup) = tenant.begin_management().await?;
    let keys = setup.saml_keys.as_deref().ok_or_else(|| Error::not_found("SAML certificate"))?;
    if keys.next.is_some() {
        return Err(ErrorKind::Conflict.because("A next certificate is published already. Switch to it or discard it."));
    }
    store(tenant, tx, &SamlKeys { signing: keys.signing.clone(), next: Some(next) }, origin).await
}

/// The next certificate signs from now on, and the old one is deleted.
pub async fn switch(tenant: &Tenant, origin: Origin) -> Result<()> {
    let (tx, setup) = tenant.begin_management().await?;
    let (_, next) = both_keys(&setup)?;
    store(tenant, tx, &SamlKeys { signing: next.clone(), next: None }, origin).await
}

pub async fn discard_next(tenant: &Tenant, origin: Origin) -> Result<()> {
    let (tx, setup) = tenant.begin_management().await?;
    let (signing, _) = both_keys(&setup)?;
    store(tenant, tx, &SamlKeys { signing: signing.clone(), next: None }, origin).await
}

fn both_keys(setup: &Setup) -> Result<(&SamlKey, &SamlKey)> {
    match setup.saml_keys.as_deref() {
        Some(SamlKeys { signing, next: Some(next) }) => Ok((signing, next)),
        _ => Err(ErrorKind::Conflict.because("No next certificate is published.")),
    }
}

async fn store(tenant: &Tenant, mut tx: Tx, keys: &SamlKeys, origin: Origin) -> Result<()> {
    tenant.define(&mut tx, keys).await?;
    let signing = keys.signing.fingerprint.clone();
    let next = keys.next.as_ref().map(|next| next.fingerprint.clone());
    tx.record(Event::SamlCertificateChanged { signing, next }.by(origin));
    Ok(tx.commit().await?)
}
