//! What plugins are lent that needs the store. Each is confined to its own instance.

use std::sync::{Arc, Mutex, PoisonError};

use async_trait::async_trait;
use mortise_model::{Profile, Span, User};
use mortise_sandbox::{ServiceError, Services, contract};
use serde::{Deserialize, Serialize};

use crate::crypto::digest;
use crate::messages::Locale;
use crate::outbox::{Mail, MailKind};
use crate::passwords::{PASSWORD, broken_rules};
use crate::tickets::{Ticket, Ticketed};
use crate::{Error, ErrorKind, Tenant};

#[derive(Serialize, Deserialize)]
struct StoredValue(Vec<u8>);

impl Ticketed for StoredValue {
    const KIND: &'static str = "plugin_value";
}

pub(crate) struct InstanceServices {
    tenant: Tenant,
    instance: String,
    locale: Locale,
    /// Whether the person has proved a first factor, so that a stranger cannot have caused the call.
    is_user_known: bool,
    /// The subject whose password was right, and that password's version.
    verified: Mutex<Option<(String, i64)>>,
}

impl From<Error> for ServiceError {
    fn from(error: Error) -> Self {
        Self(error.to_string())
    }
}

fn failed(error: mortise_store::Error) -> ServiceError {
    Error::from(error).into()
}

/// A refusal that is the plugin's to handle, apart from a failure of the host.
fn answer(outcome: crate::Result<()>) -> Result<Result<(), contract::Error>, ServiceError> {
    let Err(error) = outcome else { return Ok(Ok(())) };
    match (error.kind, error.retry_after) {
        (ErrorKind::TooManyRequests, Some(wait)) => {
            Ok(Err(contract::Error::RetryAfter(wait.as_secs().try_into().unwrap_or(u32::MAX))))
        }
        (ErrorKind::InvalidRequest, _) => Ok(Err(contract::Error::Refused(error.to_string()))),
        _ => Err(error.into()),
    }
}

/// A user as plugins see them. Their attributes are the admin's, and stay out of it.
pub(crate) fn profile_of(user: &User) -> Profile {
    Profile {
        username: user.username.clone(),
        display_name: user.display_name.clone(),
        email: user.email.clone(),
        email_verified: user.email_verified,
        picture: user.picture.clone(),
        ..Profile::default()
    }
}

pub(crate) fn to_contract(profile: Profile) -> contract::Profile {
    let Profile { username, display_name, email, email_verified, picture, groups, attributes } = profile;
    let attributes = attributes.into_iter().map(|(name, value)| (name, value.to_string())).collect();
    contract::Profile {
        username,
        display_name,
        email,
        email_verified,
        picture,
        groups,
        attributes,
        extensions: Vec::new(),
    }
}

impl Tenant {
    pub(crate) fn services(&self, instance: &str, locale: Locale) -> Arc<InstanceServices> {
        self.services_for(instance, locale, false)
    }

    pub(crate) fn services_for(&self, instance: &str, locale: Locale, is_user_known: bool) -> Arc<InstanceServices> {
        Arc::new(InstanceServices {
            tenant: self.clone(),
            instance: instance.to_owned(),
            locale,
            is_user_known,
            verified: Mutex::default(),
        })
    }
}

impl InstanceServices {
    pub(crate) fn verified_password(&self, subject: &str) -> Option<i64> {
        let verified = self.verified.lock().unwrap_or_else(PoisonError::into_inner);
        verified.as_ref().filter(|(verified, _)| verified == subject).map(|(_, version)| *version)
    }

    /// An instance's id has no slash, so two instances never share a name.
    fn private(&self, space: &str, key: &str) -> String {
        format!("plugin/{}", self.tenant.pseudonym(space, &format!("{}/{key}", self.instance)).0)
    }

    async fn count(&self, space: &str, key: &str, by: i64, ttl: Span) -> crate::Result<(i64, Span)> {
        let (now, mut tx) = (self.tenant.now(), self.tenant.write().await?);
        let (sum, expires_at) = tx.count(&self.private(space, key), by, now, now + ttl).await?;
        tx.commit().await?;
        Ok((sum, now.until(expires_at)))
    }
}

#[async_trait]
impl Services for InstanceServices {
    async fn resolve(&self, login: &str) -> Result<Option<String>, ServiceError> {
        self.tenant.read().subject_by_login(&self.instance, login).await.map_err(failed)
    }

    async fn profile(&self, subject: &str) -> Result<Option<contract::Profile>, ServiceError> {
        let identity = self.tenant.read().identity_by_subject(&self.instance, subject).await.map_err(failed)?;
        let Some(identity) = identity else { return Ok(None) };
        Ok(self.tenant.account(&identity.user_id).await?.map(|account| to_contract(profile_of(&account.user))))
    }

    async fn credentials(&self, subject: &str) -> Result<Vec<contract::Credential>, ServiceError> {
        let mut reader = self.tenant.read();
        let Some(identity) = reader.identity_by_subject(&self.instance, subject).await.map_err(failed)? else {
            return Ok(Vec::new());
        };
        let stored = reader.credentials_of(&identity.id).await.map_err(failed)?;
        let open = |stored: mortise_store::StoredCredential| {
            let (data, version) = (self.tenant.open_credential(&identity.id, &stored)?, stored.version.unsigned_abs());
            Ok(contract::Credential { id: stored.id, label: stored.label, data, version, extensions: Vec::new() })
        };
        stored.into_iter().filter(|stored| stored.id != PASSWORD).map(open).collect()
    }

    async fn verify_password(&self, subject: Option<&str>, password: String) -> Result<bool, ServiceError> {
        let version = self.tenant.verify_password(&self.instance, subject, password.into()).await?;
        if let Some(verified) = subject.map(str::to_owned).zip(version) {
            *self.verified.lock().unwrap_or_else(PoisonError::into_inner) = Some(verified);
        }
        Ok(version.is_some())
    }

    fn check_password(&self, password: &str, personal: &[String]) -> Vec<String> {
        let personal: Vec<&str> = personal.iter().map(String::as_str).collect();
        let broken = broken_rules(&self.tenant.settings().password_policy, password, &personal);
        broken.iter().map(|rule| self.tenant.say(self.locale, rule)).collect()
    }

    async fn send_mail(&self, message: contract::Message) -> Result<Result<(), contract::Error>, ServiceError> {
        let contract::Message { to, subject, text, .. } = message;
        let mail = self.tenant.reworded(MailKind::Plugin, self.locale, Mail { to, subject, text }, &[]);
        let send = async {
            let mut tx = self.tenant.write().await?;
            let purpose = format!("{}/{}", if self.is_user_known { "confirm" } else { "plugin" }, self.instance);
            self.tenant.queue_limited_mail(&mut tx, &purpose, mail, None).await?;
            Ok(tx.commit().await?)
        };
        answer(send.await)
    }

    async fn throttle(&self, key: &str, limit: u32, window: Span) -> Result<Result<(), contract::Error>, ServiceError> {
        let (count, reset) = self.count("throttle", key, 1, window).await?;
        answer(if count > limit.into() { Err(Error::too_many(reset)) } else { Ok(()) })
    }

    async fn get(&self, key: &str) -> Result<Option<Vec<u8>>, ServiceError> {
        let ticket = self.tenant.ticket::<StoredValue>(&digest(&self.private("value", key))).await?;
        Ok(ticket.map(|ticket| ticket.value.0))
    }

    async fn set(&self, key: &str, value: Vec<u8>, ttl: Span) -> Result<(), ServiceError> {
        let mut ticket = Ticket::new(&self.private("value", key), StoredValue(value), self.tenant.now() + ttl);
        let mut tx = self.tenant.write().await?;
        self.tenant.take_ticket::<StoredValue>(&mut tx, &ticket.digest).await?;
        // If another call stores the key in between, that counts as having come second.
        self.tenant.save_ticket(&mut tx, &mut ticket).await?;
        tx.commit().await.map_err(failed)
    }

    async fn take(&self, key: &str) -> Result<Option<Vec<u8>>, ServiceError> {
        let mut tx = self.tenant.write().await?;
        let ticket = self.tenant.take_ticket::<StoredValue>(&mut tx, &digest(&self.private("value", key))).await?;
        tx.commit().await.map_err(failed)?;
        Ok(ticket.map(|ticket| ticket.value.0))
    }

    async fn increment(&self, key: &str, by: i32, ttl: Span) -> Result<i64, ServiceError> {
        Ok(self.count("counter", key, by.into(), ttl).await?.0)
    }
}
