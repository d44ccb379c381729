//! The capabilities that need the store, which the sandbox does not know.

use async_trait::async_trait;
use mortise_model::Span;

use crate::call::CallState;
use crate::contract::generated::mortise::plugin::{mail, storage, throttle};
use crate::contract::generated::mortise::signin::{accounts, passwords};
use crate::contract::{Credential, Error, Message, Profile};
use crate::{Capability, Fault};

const KEY_BYTES: usize = 512;
const VALUE_BYTES: usize = 64 * 1024;
const LONGEST_TTL: Span = Span::days(366);

/// The host itself failed. That ends the call, so that a plugin cannot take it for a wrong password.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ServiceError(pub String);

impl From<ServiceError> for Fault {
    fn from(error: ServiceError) -> Self {
        Self::Service(error.0)
    }
}

/// What the server lends to one instance. The WIT documents each method.
#[async_trait]
pub trait Services: Send + Sync {
    async fn resolve(&self, login: &str) -> Result<Option<String>, ServiceError>;
    async fn profile(&self, subject: &str) -> Result<Option<Profile>, ServiceError>;
    async fn credentials(&self, subject: &str) -> Result<Vec<Credential>, ServiceError>;
    async fn verify_password(&self, subject: Option<&str>, password: String) -> Result<bool, ServiceError>;
    fn check_password(&self, password: &str, personal: &[String]) -> Vec<String>;
    async fn send_mail(&self, message: Message) -> Result<Result<(), Error>, ServiceError>;
    async fn throttle(&self, key: &str, limit: u32, window: Span) -> Result<Result<(), Error>, ServiceError>;
    async fn get(&self, key: &str) -> Result<Option<Vec<u8>>, ServiceError>;
    async fn set(&self, key: &str, value: Vec<u8>, ttl: Span) -> Result<(), ServiceError>;
    async fn take(&self, key: &str) -> Result<Option<Vec<u8>>, ServiceError>;
    async fn increment(&self, key: &str, by: i32, ttl: Span) -> Result<i64, ServiceError>;
}

impl CallState {
    fn services(&mut self, capability: Capability) -> Result<&dyn Services, Fault> {
        Ok(&*self.borrow(capability)?.services)
    }
}

fn served<T>(outcome: Result<T, ServiceError>) -> wasmtime::Result<T> {
    Ok(outcome.map_err(Fault::from)?)
}

fn within(what: &str, bytes: usize, limit: usize) -> Result<(), Fault> {
    if bytes <= limit { Ok(()) } else { Err(Fault::Service(format!("a {what} may have at most {limit} bytes"))) }
}

fn checked_key(key: &str) -> Result<&str, Fault> {
    within("key", key.len(), KEY_BYTES).map(|()| key)
}

fn ttl(seconds: u32) -> Span {
    Span::secs(seconds.into()).min(LONGEST_TTL)
}

impl accounts::Host for CallState {
    async fn resolve(&mut self, login: String) -> wasmtime::Result<Option<String>> {
        served(self.services(Capability::Accounts)?.resolve(&login).await)
    }

    async fn get_profile(&mut self, subject: String) -> wasmtime::Result<Option<Profile>> {
        served(self.services(Capability::Accounts)?.profile(&subject).await)
    }

    async fn credentials(&mut self, subject: String) -> wasmtime::Result<Vec<Credential>> {
        served(self.services(Capability::Accounts)?.credentials(&subject).await)
    }
}

impl passwords::Host for CallState {
    async fn verify(&mut self, subject: Option<String>, password: String) -> wasmtime::Result<bool> {
        served(self.services(Capability::Passwords)?.verify_password(subject.as_deref(), password).await)
    }

    async fn check_policy(&mut self, password: String, personal: Vec<String>) -> wasmtime::Result<Vec<String>> {
        within("list of personal data", personal.iter().map(|text| text.len() + 1).sum(), VALUE_BYTES)?;
        Ok(self.services(Capability::Passwords)?.check_password(&password, &personal))
    }
}

impl mail::Host for CallState {
    async fn send(&mut self, message: Message) -> wasmtime::Result<Result<(), Error>> {
        within("mail", message.subject.len() + message.text.len(), VALUE_BYTES)?;
        served(self.services(Capability::Mail)?.send_mail(message).await)
    }
}

impl throttle::Host for CallState {
    async fn hit(&mut self, key: String, limit: u32, window_seconds: u32) -> wasmtime::Result<Result<(), Error>> {
        served(self.services(Capability::Throttle)?.throttle(checked_key(&key)?, limit, ttl(window_seconds)).await)
    }
}

impl storage::Host for CallState {
    async fn get(&mut self, key: String) -> wasmtime::Result<Option<Vec<u8>>> {
        served(self.services(Capability::Storage)?.get(checked_key(&key)?).await)
    }

    async fn set(&mut self, key: String, value: Vec<u8>, ttl_seconds: u32) -> wasmtime::Result<()> {
        within("value", value.len(), VALUE_BYTES)?;
        served(self.services(Capability::Storage)?.set(checked_key(&key)?, value, ttl(ttl_seconds)).await)
    }

    async fn take(&mut self, key: String) -> wasmtime::Result<Option<Vec<u8>>> {
        served(self.services(Capability::Storage)?.take(checked_key(&key)?).await)
    }

    async fn increment(&mut self, key: String, by: i32, ttl_seconds: u32) -> wasmtime::Result<i64> {
        served(self.services(Capability::Storage)?.increment(checked_key(&key)?, by, ttl(ttl_seconds)).await)
    }
}
