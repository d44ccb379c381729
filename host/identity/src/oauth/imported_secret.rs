//! Client secrets that another server has hashed like passwords.
//!
//! Anyone can name a client, and such a hash is slow. So it is tried only for a secret that begins as the real one
//! does, only so often, and only until the real one has come once: from then on that is kept as any other secret is.

use mortise_model::{Secret, Span};

use crate::setup::{ClientRecord, ClientSecret};
use crate::{Error, Result, Tenant};

/// For each client, on all nodes together. It leaves room for a script whose first requests come at once.
const MAX_HASHES: i64 = 30;
const WINDOW: Span = Span::minutes(1);

/// Whether `offered` is one of the client's imported secrets that has not been used yet.
pub(super) async fn accept(tenant: &Tenant, client: &ClientRecord, offered: &str) -> Result<bool> {
    // A password's hash also accepts other spellings, and one of those must not take the secret's place.
    if !offered.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Ok(false);
    }

    for held in &client.secrets {
        let Some(hash) = held.imported_hash_for(offered) else { continue };
        count_hash(tenant, client).await?;
        let secret = Secret::from(offered.to_owned());
        if tenant.core.hasher.verify(Some(hash.clone()), secret.clone()).await? {
            return replace_hash(tenant, client, held, &secret).await;
        }
    }
    Ok(false)
}

async fn count_hash(tenant: &Tenant, client: &ClientRecord) -> Result<()> {
    let counter = format!("imported-secret/{}", client.id);
    let now = tenant.now();

    let mut tx = tenant.write().await?;
    let (hashes, ends_at) = tx.count(&counter, 1, now, now + WINDOW).await?;
    if hashes > MAX_HASHES {
        return Err(Error::too_many(now.until(ends_at)));
    }
    Ok(tx.commit().await?)
}

/// Returns false if the secret has been deleted meanwhile.
async fn replace_hash(tenant: &Tenant, client: &ClientRecord, held: &ClientSecret, secret: &Secret) -> Result<bool> {
    let (mut tx, setup) = tenant.begin_management().await?;
    let Some(stored) = setup.client(client.id.as_str()) else { return Ok(false) };

    let mut record = stored.value.clone();
    let Some(unchanged) = record.secrets.iter_mut().find(|candidate| **candidate == *held) else {
        // Another request may have come first.
        return Ok(stored.has_secret(secret.expose()));
    };
    unchanged.replace_imported_hash(secret);
    tenant.define(&mut tx, &record).await?;
    tx.commit().await?;
    Ok(true)
}
