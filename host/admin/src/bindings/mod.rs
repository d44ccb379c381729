//! One set of operations for the definitions that bind a plugin to a configuration: instances, hooks,
//! listeners, senders and IMSs.

mod edit;
mod hooks;
mod ims;
mod instances;
mod listeners;
mod senders;
mod ties;

use std::sync::Arc;

use edit::Edit;
pub use hooks::HookView;
pub use ims::ImsView;
pub use instances::InstanceView;
pub use listeners::ListenerView;
use mortise_identity::setup::{
    Defined, Definitions, Owner, PluginRecord, Setup, Unusable, already_exists, carry_over, require_same_id,
};
use mortise_identity::{Caller, Result, Tenant, last_admin, plugins};
use mortise_model::permission::OPERATOR;
use mortise_model::{BindsPlugin, Event, Invalid, JsonObject, Listing, Page, PluginBinding, patched};
use mortise_sandbox::Runner;
use mortise_store::Tx;
pub use senders::SenderView;
use serde::Serialize;

use crate::{Admin, changes};

/// Where the kinds differ.
pub trait PluginKind: PluginRecord {
    type View: Serialize + Send;

    fn definitions(setup: &Setup) -> &Definitions<Self>;

    /// What a search matches, besides the id.
    fn name(&self) -> Option<&str>;

    fn require_reader(caller: &Caller) -> Result<()>;

    fn view(tenant: &Tenant, record: &Arc<Defined<Self>>) -> impl Future<Output = Self::View> + Send;

    fn event(action: Action, id: &str) -> Event;

    /// Fills in what the request for a new one may leave out.
    fn fill_defaults(_value: &mut Self::Value) {}

    /// The position of a new one.
    fn next_position(_setup: &Setup) -> usize {
        0
    }

    /// Whether it may be saved while its plugin, or the pinned version of it, is not loaded.
    fn check_without_plugin(&self, _cause: &Unusable) -> Result<(), Invalid> {
        Ok(())
    }

    /// A check that calls plugins, and so comes before the transaction that stores it.
    fn before_saving(&self, _admin: &Admin) -> impl Future<Output = Result<()>> + Send {
        async { Ok(()) }
    }

    /// Runs in the transaction that stores it. `setup` is from before that. `runner` is none if it cannot run.
    fn on_saved(
        &self,
        _tx: &mut Tx,
        _setup: &Setup,
        _old: Option<&Self::Value>,
        _runner: Option<&Runner>,
    ) -> impl Future<Output = Result<()>> + Send {
        async { Ok(()) }
    }

    /// Runs in the transaction that first stores it.
    fn on_created(&self, _tenant: &Tenant, _tx: &mut Tx) -> impl Future<Output = Result<()>> + Send {
        async { Ok(()) }
    }

    /// Removes what is too much for the transaction that deletes it.
    fn before_deleting(_admin: &Admin, _id: &str) -> impl Future<Output = Result<()>> + Send {
        async { Ok(()) }
    }

    /// Runs in the transaction that deletes it, before it is deleted.
    fn on_deleting(
        _tenant: &Tenant,
        _tx: &mut Tx,
        _setup: &Setup,
        _id: &str,
    ) -> impl Future<Output = Result<()>> + Send {
        async { Ok(()) }
    }
}

/// What was done to a definition, for the audit log.
#[derive(Clone, Copy)]
pub enum Action {
    Created,
    Updated,
    Deleted,
}

impl Admin {
    /// A plugin's redirects and forms appear under the tenant's origin. So in a tenant that shares the operator's
    /// origin, only the operator may configure plugins.
    pub fn require_plugin_editor(&self) -> Result<()> {
        self.caller.require_admin()?;
        let shares_origin = !self.tenant.id().is_default() && self.tenant.setup.record.issuer.is_none();
        if shares_origin {
            self.caller.require(OPERATOR)?;
        }
        Ok(())
    }

    /// Whoever configures a plugin can make it use all that it is granted, so they must hold that themselves.
    fn require_can_grant(&self, permissions: &[String]) -> Result<()> {
        self.caller.require_superset_of(&self.tenant.setup.rights_of_grants(permissions))
    }

    /// The operator may have left a version because it is unsafe, so nobody else can go back to it.
    fn require_can_pin(&self, new: PluginBinding<'_>, old: Option<PluginBinding<'_>>) -> Result<()> {
        let Some(pinned) = new.sha256 else { return Ok(()) };
        let is_unchanged = old.is_some_and(|old| old.plugin == new.plugin && old.sha256 == new.sha256);
        if is_unchanged || self.caller.rights.is_operator() {
            return Ok(());
        }
        let is_left_behind = self.tenant.core.plugins.lineup(new.plugin).has_left_behind(pinned);
        Ok(Invalid::unless(
            !is_left_behind,
            "sha256",
            "is that of an earlier version, which only the operator may pin",
        )?)
    }

    pub async fn list<K: PluginKind>(&self, listing: &Listing) -> Result<Page<K::View>> {
        K::require_reader(&self.caller)?;
        let page = K::definitions(&self.tenant.setup).page(listing, K::name)?;

        let mut items = Vec::new();
        for record in page.items {
            items.push(K::view(&self.tenant, record).await);
        }
        Ok(Page { items, next_cursor: page.next_cursor })
    }

    pub async fn get<K: PluginKind>(&self, id: &str) -> Result<K::View> {
        K::require_reader(&self.caller)?;
        view_of::<K>(&self.tenant, id).await
    }

    pub async fn create<K: PluginKind>(&self, value: K::Value) -> Result<K::View> {
        self.require_plugin_editor()?;
        let record = self.new_record::<K>(value);
        self.save(&record, None).await
    }

    /// The record that creating a value would store.
    pub(crate) fn new_record<K: PluginKind>(&self, mut value: K::Value) -> K {
        K::fill_defaults(&mut value);
        K::new(value, self.caller.network_access(), K::next_position(&self.tenant.setup))
    }

    pub async fn change<K: PluginKind>(&self, id: &str, patch: JsonObject) -> Result<K::View> {
        self.require_plugin_editor()?;
        let old = K::definitions(&self.tenant.setup).find(id)?.editable()?;
        let record = self.edited_record(old, patch)?;
        let plugins = &self.tenant.core.plugins;
        carry_over::<K>(plugins, old, &record, Owner::Api);
        let view = self.save(&record, Some(old.value())).await?;
        // This may have been the last record that kept a version waiting.
        if plugins.lineup(record.value().binding().plugin).waiting.is_some() {
            plugins.versions.refresh().await;
        }
        Ok(view)
    }

    /// The record that a merge patch would store.
    pub(crate) fn edited_record<K: PluginKind>(&self, old: &K, patch: JsonObject) -> Result<K> {
        self.require_can_grant(old.value().binding().permissions)?;
        let entered = patch.get("config").cloned().unwrap_or_default();
        let new: K::Value = patched(old.value(), patch)?;
        require_same_id(old.value().id(), new.id())?;

        let edit = Edit {
            old: old.value().binding(),
            new: new.binding(),
            entered: &entered,
            old_network: old.network(),
            by_operator: self.caller.rights.is_operator(),
            has_own_issuer: self.tenant.setup.record.issuer.is_some(),
        };
        edit.check_secrets(&plugins::secret_keys(&self.tenant, edit.old))?;
        let network = edit.new_network();

        Ok(K::new(new, network, old.position()))
    }

    pub async fn delete<K: PluginKind>(&self, id: &str) -> Result<()> {
        self.require_plugin_editor()?;
        K::before_deleting(self, id).await?;

        let (mut tx, setup) = last_admin::begin_setup_change(&self.tenant, &self.caller).await?;
        let scope = K::definitions(&setup).find(id)?.editable()?.scope();

        plugins::forget_record(&self.tenant, &mut tx, &scope).await?;
        K::on_deleting(&self.tenant, &mut tx, &setup, id).await?;
        tx.delete_definition(K::KIND, id).await?;
        tx.record(K::event(Action::Deleted, id).by(&self.caller));
        tx.commit().await
    }

    /// Stores a record. `old` is the value that it replaces, or none for a new one.
    async fn save<K: PluginKind>(&self, record: &K, old: Option<&K::Value>) -> Result<K::View> {
        let value = record.value();
        value.check()?;
        // One whose permission no longer exists can still be disabled.
        if value.is_enabled() || old.is_none_or(|old| old.binding().permissions != value.binding().permissions) {
            self.tenant.setup.check_grants(value.binding().permissions)?;
        }
        self.require_can_grant(value.binding().permissions)?;
        self.require_can_pin(value.binding(), old.map(|old| old.binding()))?;

        // The plugin checks the configuration, which may be slow, so this comes before the transaction.
        let runner = record.runner(&self.tenant.core.plugins, self.tenant.id()).await;
        if let Err(cause) = &runner {
            match cause.mistake() {
                Some(mistake) if value.is_enabled() || old.is_none() => return Err(mistake.into()),
                // One whose configuration is refused can still be disabled.
                Some(_) => {}
                None => record.check_without_plugin(cause)?,
            }
        }
        record.before_saving(self).await?;

        let (mut tx, setup) = last_admin::begin_setup_change(&self.tenant, &self.caller).await?;
        require_no_conflict::<K>(&setup, value.id(), old)?;
        // One that names a missing role can still be disabled.
        if value.is_enabled() || old.is_none_or(|old| old.binding().config != value.binding().config) {
            plugins::check_named_roles(&self.tenant.core.plugins, &setup, value.binding())?;
        }
        if old.is_none() {
            // A call that outlasted an earlier record with this id may have left a key.
            plugins::forget_record(&self.tenant, &mut tx, &record.scope()).await?;
        }
        if old.is_some_and(|old| old.binding().plugin != value.binding().plugin) {
            plugins::forget_plugin(&self.tenant, &mut tx, &record.scope()).await?;
        }
        self.tenant.define(&mut tx, record).await?;
        record.on_saved(&mut tx, &setup, old, runner.as_deref().ok()).await?;
        if old.is_none() {
            record.on_created(&self.tenant, &mut tx).await?;
        }
        let action = if old.is_some() { Action::Updated } else { Action::Created };
        let changes = old.map(|old| changes::of_binding(&self.tenant.core, old, value));
        tx.record(K::event(action, value.id()).by(&self.caller).with_changes(changes.unwrap_or_default()));
        tx.commit().await?;

        view_of::<K>(&self.tenant.reloaded().await?, value.id()).await
    }
}

async fn view_of<K: PluginKind>(tenant: &Tenant, id: &str) -> Result<K::View> {
    let record = K::definitions(&tenant.setup).find(id)?;
    Ok(K::view(tenant, record).await)
}

/// A record is made before the management lock is taken, so what is stored must still be what it was made from.
fn require_no_conflict<K: PluginKind>(setup: &Setup, id: &str, old: Option<&K::Value>) -> Result<()> {
    match (K::definitions(setup).get(id), old) {
        (None, None) => Ok(()),
        (Some(_), None) => Err(already_exists(K::NOUN)),
        (Some(stored), Some(old)) if !stored.declared && K::value(stored) == old => Ok(()),
        (_, Some(_)) => Err(mortise_store::Error::Conflict.into()),
    }
}

/// Refuses an edit that takes a stored secret to another host. `entered` is the configuration that the editor sent.
pub(crate) fn check_kept_secrets(
    tenant: &Tenant,
    old: PluginBinding<'_>,
    new: PluginBinding<'_>,
    entered: &serde_json::Value,
) -> Result<(), Invalid> {
    let secret_keys = plugins::secret_keys(tenant, old);
    let old_network = mortise_identity::setup::NetworkAccess::Public;
    Edit { old, new, entered, old_network, by_operator: false, has_own_issuer: false }.check_secrets(&secret_keys)
}

/// A copy without the secrets of its configuration, and the keys that were removed.
pub(crate) fn without_secrets<V: BindsPlugin + Clone>(tenant: &Tenant, value: &V) -> (V, Vec<String>) {
    let secret_keys = plugins::secret_keys(tenant, value.binding());
    let mut shown = value.clone();
    shown.config_mut().retain(|key, _| !secret_keys.contains(key));
    (shown, secret_keys)
}
