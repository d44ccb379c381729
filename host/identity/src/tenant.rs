use std::sync::Arc;

use mortise_model::{Device, Digest, NewEvent, Sealed, Settings, TenantId, Timestamp};
use mortise_store::{Reader, Tx};
use serde::Serialize;
use serde::de::DeserializeOwned;
use url::Url;

use crate::messages::{Locale, Text};
use crate::setup::Setup;
use crate::throttle::RequestTally;
use crate::{Core, Error, Result};

/// One tenant, with its set-up as it was when this was made. Cheap to clone, and meant to last one request.
#[derive(Clone)]
pub struct Tenant {
    pub core: Arc<Core>,
    pub setup: Arc<Setup>,
}

/// Whoever is making a request, before anything is proved.
#[derive(Clone, Default)]
pub struct Visitor {
    pub device: Device,
    pub locale: Locale,
    /// The values of the cookies that tell this browser from others. Tabs that start at once may each have set one.
    pub browser_keys: Vec<String>,
    pub session_cookie: Option<String>,
    /// For the rate limits.
    pub tally: Arc<RequestTally>,
}

impl Tenant {
    pub fn id(&self) -> &TenantId {
        &self.setup.record.id
    }

    pub fn issuer(&self) -> &str {
        &self.setup.issuer
    }

    /// The scheme, host and port of the issuer.
    pub fn origin(&self) -> &str {
        let issuer = self.issuer();
        issuer.match_indices('/').nth(2).map_or(issuer, |(path_start, _)| &issuer[..path_start])
    }

    /// The path of the issuer: empty, or without a final slash.
    pub fn base_path(&self) -> &str {
        &self.issuer()[self.origin().len()..]
    }

    pub fn url(&self, path: &str) -> String {
        format!("{}{path}", self.issuer())
    }

    /// A link for a mail: to the team's own page if it has one, or else to the hosted one.
    pub(crate) fn link(&self, own: &Option<String>, path: &str, query: &[(&str, &str)]) -> Result<String> {
        let url = Url::parse_with_params(&own.clone().unwrap_or_else(|| self.url(path)), query);
        url.map(String::from).map_err(Error::internal)
    }

    pub fn settings(&self) -> &Settings {
        &self.setup.record.settings
    }

    pub fn now(&self) -> Timestamp {
        self.core.now()
    }

    pub fn say(&self, locale: Locale, text: &Text) -> String {
        self.core.messages.say(locale, text)
    }

    /// The same tenant, after a change to its set-up.
    pub(crate) async fn reloaded(&self) -> Result<Self> {
        self.core.existing_tenant(self.id()).await
    }

    pub(crate) fn read(&self) -> Reader {
        self.core.store.read(self.id())
    }

    pub(crate) async fn write(&self) -> Result<Tx> {
        Ok(self.core.store.write(self.id()).await?)
    }

    /// Adds to the audit log what changed nothing else.
    pub(crate) async fn record(&self, event: NewEvent) -> Result<()> {
        let mut tx = self.write().await?;
        tx.record(event);
        Ok(tx.commit().await?)
    }

    /// Encrypts a value for one row of one table of this tenant.
    pub(crate) fn seal(&self, table: &str, row: &str, value: &impl Serialize) -> Result<Sealed> {
        self.core.master_key.seal(&place(self.id(), table, row), value)
    }

    pub(crate) fn unseal<T: DeserializeOwned>(&self, table: &str, row: &str, sealed: &Sealed) -> Result<T> {
        self.core.master_key.unseal(&place(self.id(), table, row), sealed)
    }

    /// A key for a name or an address, from which nobody without the master key can tell what it stands for.
    pub(crate) fn pseudonym(&self, purpose: &str, name: &str) -> Digest {
        self.setup.pseudonym_key.pseudonym(purpose, name)
    }

    pub(crate) fn event(&self, kind: &str, from: &Device) -> NewEvent {
        NewEvent { address: from.address.map(|address| address.to_string()), ..NewEvent::new(kind, self.now()) }
    }
}

/// What a ciphertext is bound to.
pub(crate) fn place(tenant: &TenantId, table: &str, row: &str) -> String {
    format!("{tenant}/{table}/{row}")
}
