//! The host services that need the store. A plugin sees only the data of its own instance, hook or IMS.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use async_trait::async_trait;
use mortise_model::{AuditEntry, Channel, Identity, InstanceId, Locale, Span};
use mortise_sandbox::{ManagementRequest, OwnKey, ServiceError, Services, contract};
use tokio::sync::OnceCell;

use super::dry_run::is_dry_run;
use super::screening::{self, PasswordOwner};
use super::storage::{self, StoredValue};
use super::{contract_profile, own_key, texts};
use crate::crypto::digest;
use crate::directory::{self, passwords};
use crate::mail::Mail;
use crate::tickets::{self, Ticket};
use crate::{Error, ErrorKind, Result, Tenant, hashing, queue};

/// The services for one plugin call.
pub struct InstanceServices {
    tenant: Tenant,
    /// The instance's id, `hook:{id}` or `ims:{id}`. No identity belongs to the last two.
    scope: InstanceId,
    locale: Locale,
    requester: Requester,
    is_dry_run: bool,
    /// Read on the first use of the storage.
    generation: OnceCell<Option<String>>,
    verified_password: Mutex<Option<VerifiedPassword>>,
}

/// Who has caused a plugin call.
#[derive(Clone, Copy)]
enum Requester {
    Anyone,
    /// Someone who has proved a first factor.
    KnownUser,
    /// An admin who tries a configuration, which may not be the one that is saved under its scope.
    Tester {
        delivers: bool,
    },
    /// An event for a listener, whose changes then have this [`mortise_model::Origin::chain`].
    Event {
        chain: u8,
    },
}

/// A password that the plugin had the host verify, and that was right.
struct VerifiedPassword {
    subject: String,
    version: i64,
}

/// The services for a call that anyone may have caused.
pub fn services(tenant: &Tenant, scope: &str, locale: Locale) -> Arc<InstanceServices> {
    InstanceServices::new(tenant, scope, locale, Requester::Anyone)
}

/// The services for a call by someone who has proved a first factor. Its mail has a limit of its own, which a
/// stranger cannot exhaust.
pub(crate) fn services_for_user(tenant: &Tenant, scope: &str, locale: Locale) -> Arc<InstanceServices> {
    InstanceServices::new(tenant, scope, locale, Requester::KnownUser)
}

/// The services for telling a listener of an entry.
pub(crate) fn services_for_event(tenant: &Tenant, scope: &str, entry: &AuditEntry) -> Arc<InstanceServices> {
    let chain = entry.chain().saturating_add(1);
    InstanceServices::new(tenant, scope, Locale::default(), Requester::Event { chain })
}

/// The services for a test of a configuration. It changes no user, and is not lent the key of a saved record.
pub fn services_for_test(tenant: &Tenant, scope: &str, locale: Locale) -> Arc<InstanceServices> {
    InstanceServices::new(tenant, scope, locale, Requester::Tester { delivers: false })
}

/// The same for a listener's test event, whose mail and texts go out, since they are what is being tested.
pub fn services_for_test_event(tenant: &Tenant, scope: &str) -> Arc<InstanceServices> {
    InstanceServices::new(tenant, scope, Locale::En, Requester::Tester { delivers: true })
}

impl InstanceServices {
    fn new(tenant: &Tenant, scope: &str, locale: Locale, requester: Requester) -> Arc<Self> {
        Arc::new(Self {
            tenant: tenant.clone(),
            scope: InstanceId::from(scope),
            locale,
            requester,
            is_dry_run: is_dry_run() || matches!(requester, Requester::Tester { .. }),
            generation: OnceCell::new(),
            verified_password: Mutex::default(),
        })
    }

    /// The version of the subject's password, if the plugin has verified it in this call.
    pub(crate) fn verified_password(&self, subject: &str) -> Option<i64> {
        match &*self.lock_verified_password() {
            Some(verified) if verified.subject == subject => Some(verified.version),
            _ => None,
        }
    }

    fn lock_verified_password(&self) -> MutexGuard<'_, Option<VerifiedPassword>> {
        self.verified_password.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The stored name of one of the plugin's keys. A scope has no slash, so two scopes never share a name.
    fn scoped_key(&self, namespace: &str, key: &str) -> String {
        let pseudonym = self.tenant.pseudonym(namespace, &format!("{}/{key}", self.scope));
        format!("plugin/{}", pseudonym.0)
    }

    /// [`Self::scoped_key`] within the present generation of the storage.
    async fn storage_key(&self, namespace: &str, key: &str) -> Result<String> {
        let read = || Box::pin(storage::generation(&self.tenant, self.scope.as_str()));
        Ok(match self.generation.get_or_try_init(read).await? {
            Some(generation) => self.scoped_key(namespace, &format!("{generation}/{key}")),
            None => self.scoped_key(namespace, key),
        })
    }

    /// Whether the plugin's storage has a value under a key.
    pub(crate) async fn has_value(&self, key: &str) -> Result<bool> {
        let key = digest(&self.storage_key("value", key).await?);
        Ok(tickets::find::<StoredValue>(&self.tenant, &key).await?.is_some())
    }

    async fn find_identity(&self, subject: &str) -> Result<Option<Identity>> {
        Ok(self.tenant.read().identity_by_subject(&self.scope, subject).await?)
    }

    /// Adds to a counter. Returns its sum, and the time until it is reset.
    async fn count(&self, name: &str, by: i64, ttl: Span) -> Result<(i64, Span)> {
        let now = self.tenant.now();
        let mut tx = self.tenant.write().await?;
        let (sum, expires_at) = tx.count(name, by, now, now + ttl).await?;
        tx.commit().await?;
        Ok((sum, now.until(expires_at)))
    }

    fn drops_messages(&self) -> bool {
        self.is_dry_run && !matches!(self.requester, Requester::Tester { delivers: true })
    }

    /// Which of a recipient's limits a message counts towards.
    fn message_purpose(&self) -> String {
        match self.requester {
            Requester::Anyone | Requester::Tester { .. } | Requester::Event { .. } => format!("plugin/{}", self.scope),
            Requester::KnownUser => format!("confirm/{}", self.scope),
        }
    }

    async fn queue_mail(&self, mail: Mail) -> Result<()> {
        let purpose = self.message_purpose();
        let mut tx = self.tenant.write().await?;
        queue::send_limited_mail(&self.tenant, &mut tx, &purpose, mail, None).await?;
        Ok(tx.commit().await?)
    }
}

#[async_trait]
impl Services for InstanceServices {
    fn routes_url(&self) -> Option<String> {
        super::routes::url(&self.tenant, self.scope.as_str())
    }

    async fn end_own_sessions(&self, subject: &str) -> Result<(), ServiceError> {
        Ok(super::routes::end_sessions(&self.tenant, &self.scope, subject).await?)
    }

    async fn resolve(&self, login: &str) -> Result<Option<String>, ServiceError> {
        self.tenant.read().subject_by_login(&self.scope, login).await.map_err(store_failure)
    }

    async fn profile(&self, subject: &str) -> Result<Option<contract::Profile>, ServiceError> {
        let Some(identity) = self.find_identity(subject).await? else { return Ok(None) };
        let account = directory::find_account(&self.tenant, &identity.user_id).await?;
        Ok(account.map(|account| contract_profile(directory::profile_of(&account.user))))
    }

    async fn credentials(&self, subject: &str) -> Result<Vec<contract::Credential>, ServiceError> {
        let Some(identity) = self.find_identity(subject).await? else { return Ok(Vec::new()) };
        let all_stored = self.tenant.read().credentials_of(&identity.id).await.map_err(store_failure)?;

        let mut credentials = Vec::new();
        for stored in all_stored {
            // A plugin never sees a password's hash.
            if stored.id == passwords::PASSWORD {
                continue;
            }
            credentials.push(contract::Credential {
                data: passwords::open_credential(&self.tenant, &identity.id, &stored)?,
                version: stored.version.unsigned_abs(),
                id: stored.id,
                label: stored.label,
                extensions: Vec::new(),
            });
        }
        Ok(credentials)
    }

    async fn verify_password(&self, subject: Option<&str>, password: String) -> Result<bool, ServiceError> {
        let version = passwords::verify(&self.tenant, &self.scope, subject, password.into()).await?;
        let Some(version) = version else { return Ok(false) };

        if let Some(subject) = subject {
            *self.lock_verified_password() = Some(VerifiedPassword { subject: subject.to_owned(), version });
        }
        Ok(true)
    }

    fn check_password(&self, password: &str, personal: &[String]) -> Vec<String> {
        let personal: Vec<&str> = personal.iter().map(String::as_str).collect();
        let broken = hashing::broken_rules(&self.tenant.settings().password_policy, password, &personal);
        broken.iter().map(|rule| self.tenant.say(self.locale, rule)).collect()
    }

    async fn screen_password(&self, password: &str) -> Result<Vec<String>, ServiceError> {
        // Only a strategy's question goes on to the hooks, or a hook could set itself off without end.
        let setup = &self.tenant.setup;
        if setup.hooks.is_empty() || setup.instances.get(self.scope.as_str()).is_none() {
            return Ok(Vec::new());
        }

        // A task of its own, so that the hooks use neither the strategy's stack nor its CPU time.
        let tenant = self.tenant.clone();
        let password = password.to_owned();
        let task = tokio::spawn(async move {
            let owner = PasswordOwner::default();
            screening::objection(&tenant, &password, &owner).await
        });
        match task.await.map_err(Error::internal)? {
            Ok(objection) => Ok(objection.into_iter().collect()),
            // As a broken rule, so that the strategy takes no password and is not blamed for the hook's failure.
            Err(error) => Ok(vec![self.tenant.say(self.locale, &error.text)]),
        }
    }

    async fn send_mail(&self, message: contract::Message) -> Result<Result<(), contract::Error>, ServiceError> {
        if self.drops_messages() {
            return Ok(Ok(()));
        }
        let mail = Mail { to: message.to, subject: message.subject, text: message.text };
        let mail = queue::plugin_mail(&self.tenant, self.locale, mail);
        match self.queue_mail(mail).await {
            Ok(()) => Ok(Ok(())),
            Err(error) => Ok(Err(refusal_for_plugin(error)?)),
        }
    }

    async fn send_text(&self, message: contract::TextMessage) -> Result<Result<(), contract::Error>, ServiceError> {
        if self.tenant.setup.sender_for(Channel::Sms).is_none() {
            return Ok(Err(contract::Error::Unavailable("no sender of text messages is enabled".to_owned())));
        }
        if self.drops_messages() {
            return Ok(Ok(()));
        }
        match texts::enqueue(&self.tenant, &self.message_purpose(), self.locale, message).await {
            Ok(()) => Ok(Ok(())),
            Err(error) => Ok(Err(refusal_for_plugin(error)?)),
        }
    }

    async fn throttle(&self, key: &str, limit: u32, window: Span) -> Result<Result<(), contract::Error>, ServiceError> {
        let (count, reset) = self.count(&self.scoped_key("throttle", key), 1, window).await?;
        if count > i64::from(limit) {
            return Ok(Err(retry_after(reset)));
        }
        Ok(Ok(()))
    }

    async fn get(&self, key: &str) -> Result<Option<Vec<u8>>, ServiceError> {
        let key = digest(&self.storage_key("value", key).await?);
        let ticket = tickets::find::<StoredValue>(&self.tenant, &key).await?;
        Ok(ticket.map(|ticket| ticket.value.0))
    }

    async fn set(&self, key: &str, value: Vec<u8>, ttl: Span) -> Result<(), ServiceError> {
        let key = self.storage_key("value", key).await?;
        let mut ticket = Ticket::new(&key, StoredValue(value), self.tenant.now() + ttl);
        ticket.alias = Some(digest(self.scope.as_str()));

        let mut tx = self.tenant.write().await?;
        tickets::take::<StoredValue>(&self.tenant, &mut tx, &ticket.digest).await?;
        // If another call sets the key in between, this save does nothing, as if that call had come second.
        tickets::save(&self.tenant, &mut tx, &mut ticket).await?;
        tx.commit().await.map_err(store_failure)
    }

    async fn take(&self, key: &str) -> Result<Option<Vec<u8>>, ServiceError> {
        let key = digest(&self.storage_key("value", key).await?);

        let mut tx = self.tenant.write().await?;
        let ticket = tickets::take::<StoredValue>(&self.tenant, &mut tx, &key).await?;
        tx.commit().await.map_err(store_failure)?;
        Ok(ticket.map(|ticket| ticket.value.0))
    }

    async fn increment(&self, key: &str, by: i32, ttl: Span) -> Result<i64, ServiceError> {
        let name = self.storage_key("counter", key).await?;
        let (sum, _) = self.count(&name, by.into(), ttl).await?;
        Ok(sum)
    }

    fn is_dry_run(&self) -> bool {
        self.is_dry_run
    }

    fn chain(&self) -> u8 {
        match self.requester {
            Requester::Event { chain } => chain,
            Requester::Anyone | Requester::KnownUser | Requester::Tester { .. } => 0,
        }
    }

    async fn manage(&self, request: ManagementRequest) -> Result<Result<String, contract::Error>, ServiceError> {
        let error = match (self.tenant.core.manage)(self.tenant.clone(), request).await {
            Ok(value) => return Ok(Ok(value.to_string())),
            Err(error) => error,
        };
        Ok(Err(match error.kind {
            ErrorKind::NotFound => contract::Error::NotFound(error.to_string()),
            ErrorKind::Forbidden
            | ErrorKind::AccessDenied
            | ErrorKind::Conflict
            | ErrorKind::Declared
            | ErrorKind::WeakPassword => contract::Error::Refused(error.to_string()),
            _ => refusal_for_plugin(error)?,
        }))
    }

    async fn own_key(&self) -> Result<Option<OwnKey>, ServiceError> {
        if matches!(self.requester, Requester::Tester { .. }) {
            return Ok(None);
        }
        Ok(Some(own_key::find_or_create(&self.tenant, self.scope.as_str()).await?))
    }
}

impl From<Error> for ServiceError {
    fn from(error: Error) -> Self {
        Self(error.to_string())
    }
}

fn store_failure(error: mortise_store::Error) -> ServiceError {
    Error::from(error).into()
}

/// The form in which a plugin is told of a refusal that it can handle. Any other error is a failure of the host.
fn refusal_for_plugin(error: Error) -> Result<contract::Error, ServiceError> {
    match (error.kind, error.retry_after) {
        (ErrorKind::TooManyRequests, Some(wait)) => Ok(retry_after(wait)),
        (ErrorKind::InvalidRequest, _) => Ok(contract::Error::Refused(error.to_string())),
        _ => Err(error.into()),
    }
}

fn retry_after(wait: Span) -> contract::Error {
    contract::Error::RetryAfter(wait.as_secs().try_into().unwrap_or(u32::MAX))
}
