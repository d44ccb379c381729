//! The context in which every operation runs: a tenant's id and settings, the clock, transactions and sealing.

mod core;
mod language;
mod lookup;
mod mail_server;

use std::sync::Arc;

use mortise_model::{
    Device, Digest, InstanceId, Locale, NewEvent, Origin, Sealed, Settings, TenantId, Timestamp, User,
};
use mortise_store::{Reader, Tx};
use serde::Serialize;
use serde::de::DeserializeOwned;
use url::Url;

pub use self::core::{Core, CoreOptions, OpenError};
use crate::crypto::place;
use crate::messages::{PROVIDER, Text, Translator};
use crate::setup::{Definition, Owner, Setup};
use crate::throttle::RequestTally;
use crate::{Error, Result};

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
    /// The cookie of "remember this device".
    pub remember_cookie: Option<String>,
    /// For the rate limits.
    pub tally: Arc<RequestTally>,
}

impl From<&Visitor> for Origin {
    fn from(visitor: &Visitor) -> Self {
        Self { actor: None, address: visitor.device.address, locale: visitor.locale, chain: 0 }
    }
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

    /// Where an instance's provider sends the browser back to.
    pub fn callback_url(&self, instance: &InstanceId) -> String {
        self.url(&format!("/authenticate/oauth/{instance}/callback"))
    }

    /// A link for a mail: to the team's own page if it has one, or else to the hosted one.
    pub fn link(&self, own: &Option<String>, path: &str, query: &[(&str, &str)]) -> Result<String> {
        let url = Url::parse_with_params(&own.clone().unwrap_or_else(|| self.url(path)), query);
        url.map(String::from).map_err(Error::internal)
    }

    pub fn settings(&self) -> &Settings {
        &self.setup.record.settings
    }

    pub fn now(&self) -> Timestamp {
        self.core.now()
    }

    /// The built-in languages, and those that its files add.
    pub fn languages(&self) -> Vec<Locale> {
        self.core.messages.languages(self.id())
    }

    /// Its language for the first of some tags that it can serve, as in `ui_locales` (OIDC Core §3.1.2.1).
    pub fn language_among<'a>(&self, tags: impl IntoIterator<Item = &'a str>) -> Option<Locale> {
        let offered = self.languages();
        tags.into_iter().filter_map(Locale::of_tag).find_map(|wanted| wanted.closest_in(&offered))
    }

    /// The user's own language if it has that, or else `fallback`.
    pub fn language_of(&self, user: &User, fallback: Locale) -> Locale {
        self.language_among(user.locale.as_deref()).unwrap_or(fallback)
    }

    pub fn translator(&self, locale: Locale) -> Translator<'_> {
        self.core.messages.translator(self.id(), locale)
    }

    pub fn say(&self, locale: Locale, text: &Text) -> String {
        let translator = self.translator(locale);
        // Programs read the English replies, so those call a provider what the configuration does.
        if translator.locale() == Locale::En {
            return translator.say(text);
        }
        translator.say(&text.with_argument(PROVIDER, |name| language::provider_name(&self.setup, &translator, name)))
    }

    /// What people call a provider. `name` is its own name, or else its id.
    pub fn provider_name(&self, locale: Locale, name: &str) -> String {
        language::provider_name(&self.setup, &self.translator(locale), name)
    }

    /// The same tenant, after a change to its set-up.
    pub async fn reloaded(&self) -> Result<Self> {
        self.core.existing_tenant(self.id()).await
    }

    pub fn read(&self) -> Reader {
        self.core.store.read(self.id())
    }

    pub async fn write(&self) -> Result<Tx> {
        let tx = self.core.store.write(self.id()).await?;
        Ok(tx.followed_by((self.core.follow_events)(self)))
    }

    /// Begins a transaction that no other management change overlaps, and returns the set-up as it is inside it.
    pub async fn begin_management(&self) -> Result<(Tx, Arc<Setup>)> {
        let mut tx = self.write().await?;
        tx.lock_management().await?;
        let setup = self.core.setup_under_lock(&mut tx, self.id()).await?;
        Ok((tx, setup))
    }

    /// Stores a definition that an admin has written, in a transaction from [`Self::begin_management`].
    pub async fn define<T: Definition>(&self, tx: &mut Tx, value: &T) -> Result<()> {
        self.core.define(tx, self.id(), value, Owner::Api).await
    }

    /// Adds an event to the audit log, in a transaction of its own.
    pub async fn record(&self, event: NewEvent) -> Result<()> {
        let mut tx = self.write().await?;
        tx.record(event);
        Ok(tx.commit().await?)
    }

    /// Encrypts a value for one row of one table of this tenant.
    pub fn seal(&self, table: &str, row: &str, value: &impl Serialize) -> Result<Sealed> {
        self.core.master_key.seal(&place(self.id(), table, row), value)
    }

    pub fn unseal<T: DeserializeOwned>(&self, table: &str, row: &str, sealed: &Sealed) -> Result<T> {
        self.core.master_key.unseal(&place(self.id(), table, row), sealed)
    }

    /// A key for a name or an address, from which nobody without the master key can tell what it stands for.
    pub fn pseudonym(&self, purpose: &str, name: &str) -> Digest {
        self.setup.pseudonym_key.pseudonym(purpose, name)
    }
}
