//! The capability `own-key`.

use super::CallContext;
use crate::call::CallState;
use crate::contract::Error;
use crate::contract::generated::mortise::signing::own_key::{self, PublicKey};
use crate::{Capability, Fault, OwnKey, ServiceError};

impl CallContext {
    /// A call that is lent no stored key gets one that ends with it.
    async fn load_own_key(&self) -> Result<OwnKey, ServiceError> {
        match self.services.own_key().await? {
            Some(key) => Ok(key),
            None => OwnKey::generate().await,
        }
    }
}

impl CallState {
    async fn use_own_key(&mut self) -> Result<&OwnKey, Fault> {
        let context = self.use_capability(Capability::OwnKey)?;
        Ok(context.own_key.get_or_try_init(|| context.load_own_key()).await?)
    }
}

impl own_key::Host for CallState {
    async fn get_public_key(&mut self) -> wasmtime::Result<PublicKey> {
        let key = self.use_own_key().await?;
        Ok(key.public_key().map_err(Fault::from)?)
    }

    async fn sign(&mut self, algorithm: String, message: Vec<u8>) -> wasmtime::Result<Result<Vec<u8>, Error>> {
        let key = self.use_own_key().await?;
        Ok(key.sign(&algorithm, &message))
    }

    async fn decrypt(&mut self, algorithm: String, ciphertext: Vec<u8>) -> wasmtime::Result<Result<Vec<u8>, Error>> {
        let key = self.use_own_key().await?;
        let plaintext = key.decrypt(&algorithm, &ciphertext);
        Ok(plaintext.ok_or_else(|| Error::Refused("the key cannot decrypt this".to_owned())))
    }
}
