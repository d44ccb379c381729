//! Passwords: hashing, the policy, and keeping the hashes.

mod hashing;
mod policy;

pub(crate) use hashing::Hasher;
pub use hashing::{Argon2Cost, PasswordHash};
use mortise_model::settings::PasswordPolicy;
use mortise_model::{IdentityId, Secret, User};
use mortise_store::{Reader, StoredCredential, Tx};
pub(crate) use policy::broken_rules;

use crate::{Error, ErrorKind, Result, Tenant, text};

/// The id of the credential that holds a password's hash. A plugin cannot give a credential this id.
pub(crate) const PASSWORD: &str = "";

/// The version of an identity's password; none if it has none.
pub(crate) async fn password_version(reader: &mut Reader, identity: &IdentityId) -> Result<Option<i64>> {
    Ok(reader.credentials_of(identity).await?.iter().find(|stored| stored.id == PASSWORD).map(|stored| stored.version))
}

/// The error for a password that breaks the policy, listing each rule.
pub(crate) fn check_policy(policy: &PasswordPolicy, password: &str, personal: &[&str]) -> Result<()> {
    let fields: Vec<_> =
        broken_rules(policy, password, personal).into_iter().map(|rule| ("password".to_owned(), rule)).collect();
    let weak = ErrorKind::WeakPassword.because(text!("That password cannot be used."));
    if fields.is_empty() { Ok(()) } else { Err(Error { fields, ..weak }) }
}

impl Tenant {
    /// Checks a password that someone chooses for a user, and hashes it.
    pub(crate) async fn new_password(&self, password: &Secret, user: &User) -> Result<PasswordHash> {
        let personal: Vec<&str> =
            [&user.username, &user.email, &user.display_name].into_iter().flatten().map(String::as_str).collect();
        check_policy(&self.settings().password_policy, password.expose(), &personal)?;
        self.core.hasher.hash(password.clone()).await
    }

    /// The version of the password, if this is it. An outdated hash is replaced on the way.
    pub(crate) async fn verify_password(
        &self,
        instance: &str,
        subject: Option<&str>,
        password: Secret,
    ) -> Result<Option<i64>> {
        // No subject is empty, so this costs the same query and finds nothing.
        let found = self.read().credential_by_subject(instance, subject.unwrap_or_default(), PASSWORD).await?;
        let hash = found
            .as_ref()
            .map(|(identity, stored)| self.open_credential::<PasswordHash>(identity, stored))
            .transpose()?;
        let is_outdated = hash.as_ref().is_some_and(|hash| self.core.hasher.is_outdated(hash));
        let is_right = self.core.hasher.verify(hash, password.clone()).await?;
        let Some((identity, stored)) = found.filter(|_| is_right) else { return Ok(None) };
        if is_outdated {
            let hash = self.core.hasher.hash(password).await?;
            let mut tx = self.write().await?;
            tx.reseal_credential(&identity, &self.seal_credential(&identity, PASSWORD, "", stored.version, &hash)?)
                .await?;
            tx.commit().await?;
        }
        Ok(Some(stored.version))
    }

    pub(crate) async fn store_password(&self, tx: &mut Tx, identity: &IdentityId, hash: &PasswordHash) -> Result<()> {
        let version = password_version(tx, identity).await?.unwrap_or(0);
        let stored =
            tx.swap_credential(identity, &self.seal_credential(identity, PASSWORD, "", version, hash)?).await?;
        if stored { Ok(()) } else { Err(mortise_store::Error::Conflict.into()) }
    }

    pub(crate) fn seal_credential(
        &self,
        identity: &IdentityId,
        id: &str,
        label: &str,
        version: i64,
        value: &impl serde::Serialize,
    ) -> Result<StoredCredential> {
        let sealed = self.seal("credentials", &format!("{identity}/{id}"), value)?;
        Ok(StoredCredential { id: id.to_owned(), label: label.to_owned(), sealed, version, created_at: self.now() })
    }

    pub(crate) fn open_credential<T: serde::de::DeserializeOwned>(
        &self,
        identity: &IdentityId,
        stored: &StoredCredential,
    ) -> Result<T> {
        self.unseal("credentials", &format!("{identity}/{}", stored.id), &stored.sealed)
    }
}
