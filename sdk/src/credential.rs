use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Credential, CredentialChange, Error, Result};

impl Credential {
    /// A credential that is not stored yet, and holds nothing.
    pub fn new(id: impl Into<String>, label: impl Into<String>) -> Self {
        Self { id: id.into(), label: label.into(), data: Vec::new(), version: 0, extensions: Vec::new() }
    }

    /// The value that [`Credential::put`] stored.
    pub fn read<T: DeserializeOwned>(&self) -> Result<T> {
        // Serde's message is dropped, because it could quote the stored secret.
        serde_json::from_slice(&self.data).map_err(|_| Error::unavailable("a stored credential cannot be read"))
    }

    /// The change that stores a value in this credential, provided that nobody has changed it since it was read.
    pub fn put(self, value: &impl Serialize) -> Result<CredentialChange> {
        let data = serde_json::to_vec(value).map_err(|error| Error::unavailable(format!("credential: {error}")))?;
        Ok(CredentialChange::Put(Self { data, ..self }))
    }
}
