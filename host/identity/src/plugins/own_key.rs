//! Storing the key of a plugin's record. It is apart from the keys of tokens, and in no set-up.

use mortise_sandbox::OwnKey;
use mortise_store::Tx;
use serde::{Deserialize, Serialize};

use crate::setup::Definition;
use crate::{Error, Result, Tenant};

#[derive(Serialize, Deserialize)]
struct StoredOwnKey {
    scope: String,
    key: OwnKey,
}

impl Definition for StoredOwnKey {
    const KIND: &'static str = "plugin_key";
    const NOUN: &'static str = "plugin's key";

    fn id(&self) -> &str {
        &self.scope
    }
}

pub(super) async fn find_or_create(tenant: &Tenant, scope: &str) -> Result<OwnKey> {
    let mut reader = tenant.read();
    if let Some(stored) = tenant.core.definition::<StoredOwnKey>(&mut reader, tenant.id(), scope).await? {
        return Ok(stored.key);
    }

    let key = OwnKey::generate().await.map_err(Error::internal)?;
    let (mut tx, _) = tenant.begin_management().await?;
    // Another call may have stored one in the meantime, and published it.
    if let Some(stored) = tenant.core.definition::<StoredOwnKey>(&mut tx, tenant.id(), scope).await? {
        return Ok(stored.key);
    }
    let stored = StoredOwnKey { scope: scope.to_owned(), key };
    tenant.define(&mut tx, &stored).await?;
    tx.commit().await?;
    Ok(stored.key)
}

pub(super) async fn delete(tx: &mut Tx, scope: &str) -> Result<()> {
    if tx.definition(StoredOwnKey::KIND, scope).await?.is_some() {
        tx.delete_definition(StoredOwnKey::KIND, scope).await?;
    }
    Ok(())
}
