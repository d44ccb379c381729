//! The capabilities that need the database. The server implements them through [`Services`].

use async_trait::async_trait;
use mortise_model::Span;

use crate::call::CallState;
use crate::contract::generated::mortise::plugin::{mail, storage, throttle};
use crate::contract::generated::mortise::signin::{accounts, passwords};
use crate::contract::{Credential, Error, Message, Profile, TextMessage};
use crate::{Capability, Fault, ManagementRequest, OwnKey};

pub(super) const MAX_KEY_BYTES: usize = 512;
pub(super) const MAX_VALUE_BYTES: usize = 64 * 1024;
const MAX_TTL: Span = Span::days(366);

/// The host itself failed. That ends the call, so that a plugin cannot take it for a wrong password.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ServiceError(pub String);

impl From<ServiceError> for Fault {
    fn from(error: ServiceError) -> Self {
        Self::Service(error.0)
    }
}

/// What the server provides to one instance. The WIT documents each method.
#[async_trait]
pub trait Services: Send + Sync {
    fn routes_url(&self) -> Option<String> {
        None
    }
    async fn end_own_sessions(&self, _subject: &str) -> Result<(), ServiceError> {
        Ok(())
    }
    async fn resolve(&self, login: &str) -> Result<Option<String>, ServiceError>;
    async fn profile(&self, subject: &str) -> Result<Option<Profile>, ServiceError>;
    async fn credentials(&self, subject: &str) -> Result<Vec<Credential>, ServiceError>;
    async fn verify_password(&self, subject: Option<&str>, password: String) -> Result<bool, ServiceError>;
    fn check_password(&self, password: &str, personal: &[String]) -> Vec<String>;
    /// What hooks have against a password that the policy accepts.
    async fn screen_password(&self, _password: &str) -> Result<Vec<String>, ServiceError> {
        Ok(Vec::new())
    }
    async fn send_mail(&self, message: Message) -> Result<Result<(), Error>, ServiceError>;
    async fn send_text(&self, message: TextMessage) -> Result<Result<(), Error>, ServiceError>;
    async fn throttle(&self, key: &str, limit: u32, window: Span) -> Result<Result<(), Error>, ServiceError>;
    async fn get(&self, key: &str) -> Result<Option<Vec<u8>>, ServiceError>;
    async fn set(&self, key: &str, value: Vec<u8>, ttl: Span) -> Result<(), ServiceError>;
    async fn take(&self, key: &str) -> Result<Option<Vec<u8>>, ServiceError>;
    async fn increment(&self, key: &str, by: i32, ttl: Span) -> Result<i64, ServiceError>;

    /// Whether the host only asks what the plugin would answer.
    fn is_dry_run(&self) -> bool {
        false
    }

    /// How many listeners in a row have led to this call, with this one. Zero unless it is told of an event.
    fn chain(&self) -> u8 {
        0
    }

    async fn manage(&self, _request: ManagementRequest) -> Result<Result<String, Error>, ServiceError> {
        Ok(Err(Error::Refused("this call is lent no users".to_owned())))
    }

    /// None if this call is lent no stored key.
    async fn own_key(&self) -> Result<Option<OwnKey>, ServiceError> {
        Ok(None)
    }
}

impl CallState {
    fn services(&mut self, capability: Capability) -> Result<&dyn Services, Fault> {
        Ok(&*self.use_capability(capability)?.services)
    }
}

fn trap_on_error<T>(outcome: Result<T, ServiceError>) -> wasmtime::Result<T> {
    Ok(outcome.map_err(Fault::from)?)
}

pub(super) fn check_size(what: &str, bytes: usize, limit: usize) -> Result<(), Fault> {
    if bytes > limit {
        return Err(Fault::Service(format!("a {what} may have at most {limit} bytes")));
    }
    Ok(())
}

fn checked_key(key: &str) -> Result<&str, Fault> {
    check_size("key", key.len(), MAX_KEY_BYTES)?;
    Ok(key)
}

fn capped_ttl(seconds: u32) -> Span {
    Span::secs(seconds.into()).min(MAX_TTL)
}

impl accounts::Host for CallState {
    async fn resolve(&mut self, login: String) -> wasmtime::Result<Option<String>> {
        let services = self.services(Capability::Accounts)?;
        trap_on_error(services.resolve(&login).await)
    }

    async fn get_profile(&mut self, subject: String) -> wasmtime::Result<Option<Profile>> {
        let services = self.services(Capability::Accounts)?;
        trap_on_error(services.profile(&subject).await)
    }

    async fn credentials(&mut self, subject: String) -> wasmtime::Result<Vec<Credential>> {
        let services = self.services(Capability::Accounts)?;
        trap_on_error(services.credentials(&subject).await)
    }
}

impl passwords::Host for CallState {
    async fn verify(&mut self, subject: Option<String>, password: String) -> wasmtime::Result<bool> {
        let services = self.services(Capability::Passwords)?;
        trap_on_error(services.verify_password(subject.as_deref(), password).await)
    }

    async fn check_policy(&mut self, password: String, personal: Vec<String>) -> wasmtime::Result<Vec<String>> {
        check_size("list of personal data", personal.iter().map(|text| text.len() + 1).sum(), MAX_VALUE_BYTES)?;
        let services = self.services(Capability::Passwords)?;
        let broken_rules = services.check_password(&password, &personal);
        if !broken_rules.is_empty() {
            return Ok(broken_rules);
        }
        trap_on_error(services.screen_password(&password).await)
    }
}

impl mail::Host for CallState {
    async fn send(&mut self, message: Message) -> wasmtime::Result<Result<(), Error>> {
        check_size("mail", message.subject.len() + message.text.len(), MAX_VALUE_BYTES)?;
        let context = self.use_capability(Capability::Mail)?;
        if let Err(refusal) = context.check_may_queue() {
            return Ok(Err(refusal));
        }
        trap_on_error(context.services.send_mail(message).await)
    }
}

impl throttle::Host for CallState {
    async fn hit(&mut self, key: String, limit: u32, window_seconds: u32) -> wasmtime::Result<Result<(), Error>> {
        let services = self.services(Capability::Throttle)?;
        trap_on_error(services.throttle(checked_key(&key)?, limit, capped_ttl(window_seconds)).await)
    }
}

impl storage::Host for CallState {
    async fn get(&mut self, key: String) -> wasmtime::Result<Option<Vec<u8>>> {
        let services = self.services(Capability::Storage)?;
        trap_on_error(services.get(checked_key(&key)?).await)
    }

    async fn set(&mut self, key: String, value: Vec<u8>, ttl_seconds: u32) -> wasmtime::Result<()> {
        check_size("value", value.len(), MAX_VALUE_BYTES)?;
        let services = self.services(Capability::Storage)?;
        trap_on_error(services.set(checked_key(&key)?, value, capped_ttl(ttl_seconds)).await)
    }

    async fn take(&mut self, key: String) -> wasmtime::Result<Option<Vec<u8>>> {
        let services = self.services(Capability::Storage)?;
        trap_on_error(services.take(checked_key(&key)?).await)
    }

    async fn increment(&mut self, key: String, by: i32, ttl_seconds: u32) -> wasmtime::Result<i64> {
        let services = self.services(Capability::Storage)?;
        trap_on_error(services.increment(checked_key(&key)?, by, capped_ttl(ttl_seconds)).await)
    }
}
