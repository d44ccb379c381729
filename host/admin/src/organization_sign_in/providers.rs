//! An organization's own providers. Each is an instance, of which the organization sets only the keys that can harm
//! nobody else.

use std::collections::BTreeSet;
use std::sync::Arc;

use mortise_identity::setup::{
    Defined, Definition, InstanceRecord, NetworkAccess, PluginRecord, Setup, already_exists, require_same_id,
};
use mortise_identity::signin::trial::{self, Status};
use mortise_identity::{Error, ErrorKind, Result, plugins, text};
use mortise_model::domain::{Routing, ascii_domain};
use mortise_model::{BindsPlugin, Event, Instance, InstanceId, Invalid, JsonObject, Timestamp, check_name, patched};
use mortise_sandbox::{Ability, Runner};
use mortise_store::Tx;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::bindings::{check_kept_secrets, without_secrets};
use crate::connection_test::test_unlisted;
use crate::{ConnectionTest, OrganizationAdmin, PluginKind, changes};

const MAX_PROVIDERS: usize = 10;
const MAX_ID_LENGTH: usize = 32;
/// Every node keeps each provider's configuration in memory.
const MAX_CONFIG_BYTES: usize = 128 * 1024;
/// Of an organization's pseudonym, in the ids of its instances.
const PSEUDONYM_LENGTH: usize = 16;

/// All that an organization can set.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct OrganizationProvider {
    /// Unique in the organization. By default the plugin's name.
    pub id: String,
    /// One of those that the operator allows.
    pub plugin: String,
    /// The name that people see. By default the organization's.
    pub name: Option<String>,
    pub enabled: bool,
    /// As the plugin's schema describes it. Secrets in it are never shown again.
    #[schema(value_type = Object)]
    pub config: JsonObject,
    /// The proved domains that it serves. A new one with none gets all that no other provider has.
    pub domains: BTreeSet<String>,
    /// Whether addresses in those domains sign in through it alone. It must have passed a test.
    pub enforced: bool,
    /// Whether whoever signs in through it becomes a member.
    pub add_members: bool,
    /// Whether an address counts although the provider does not say that it is verified.
    pub trust_email: bool,
}

impl Default for OrganizationProvider {
    fn default() -> Self {
        Self {
            id: String::new(),
            plugin: String::new(),
            name: None,
            enabled: true,
            config: JsonObject::new(),
            domains: BTreeSet::new(),
            enforced: false,
            add_members: true,
            trust_email: true,
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct OrganizationProviderView {
    /// Without the secrets of its configuration.
    #[serde(flatten)]
    pub provider: OrganizationProvider,
    /// Its id among the tenant's instances.
    #[schema(value_type = String)]
    pub instance: InstanceId,
    /// The keys of the configuration that are set but not shown.
    pub secret_keys: Vec<String>,
    pub callback_url: String,
    /// When its configuration passed a test. Until then, no address leads to it.
    pub tested_at: Option<Timestamp>,
}

/// Whoever saves it, the organization has written its URLs, so it never reaches a private address.
fn record_of(instance: Instance) -> InstanceRecord {
    let position = 0;
    InstanceRecord::new(instance, NetworkAccess::Public, position)
}

/// Reading.
impl OrganizationAdmin {
    /// The id that a provider has, or would have, among the tenant's instances. No other organization can take it.
    pub fn provider_instance(&self, id: &str) -> InstanceId {
        format!("{}{id}", self.instance_prefix()).into()
    }

    /// The plugins of which the organization may make providers.
    pub fn provider_plugins(&self) -> &[String] {
        &self.tenant.core.organization_sign_in.plugins
    }

    pub fn providers(&self) -> Vec<OrganizationProviderView> {
        self.tenant.setup.providers_of(self.id()).into_iter().map(|record| self.view_of(&record.instance)).collect()
    }

    pub fn provider(&self, id: &str) -> Result<OrganizationProviderView> {
        Ok(self.view_of(&self.find_provider(&self.tenant.setup, id)?.instance))
    }

    fn instance_prefix(&self) -> String {
        let pseudonym = self.tenant.pseudonym("organization provider", self.id().as_str()).0;
        let short: String = pseudonym.chars().take(PSEUDONYM_LENGTH).collect();
        format!("org-{short}-")
    }

    fn find_provider<'s>(&self, setup: &'s Setup, id: &str) -> Result<&'s Arc<Defined<InstanceRecord>>> {
        match setup.instances.get(self.provider_instance(id).as_str()) {
            Some(record) if record.organization.as_ref() == Some(self.id()) => Ok(record),
            _ => Err(Error::not_found("provider")),
        }
    }

    fn provider_of(&self, instance: &Instance) -> OrganizationProvider {
        let Routing { domains, enforced, add_members, .. } = instance.routing.clone().unwrap_or_default();
        OrganizationProvider {
            id: instance.id.as_str().strip_prefix(&self.instance_prefix()).unwrap_or_default().to_owned(),
            plugin: instance.plugin.clone(),
            name: instance.name.clone(),
            enabled: instance.enabled,
            config: instance.config.clone(),
            domains,
            enforced,
            add_members,
            trust_email: instance.trust_email,
        }
    }

    fn view_of(&self, instance: &Instance) -> OrganizationProviderView {
        let (shown, secret_keys) = without_secrets(&self.tenant, instance);
        OrganizationProviderView {
            provider: self.provider_of(&shown),
            instance: instance.id.clone(),
            secret_keys,
            callback_url: self.tenant.callback_url(&instance.id),
            tested_at: instance.routing.as_ref().and_then(|routing| routing.tested_at),
        }
    }
}

/// Changing.
impl OrganizationAdmin {
    pub async fn create_provider(&self, mut provider: OrganizationProvider) -> Result<OrganizationProviderView> {
        if provider.id.is_empty() {
            provider.id.clone_from(&provider.plugin);
        }
        if provider.domains.is_empty() {
            provider.domains = self.domains_without_provider().await?;
        }
        self.require_allowed(&provider.plugin)?;

        let tested_at = None;
        let record = record_of(self.instance_of(provider, tested_at)?);
        let runner = self.runner_of(&record).await?;
        self.save_provider(&record, Some(&runner), None).await
    }

    /// A provider that has passed a test is tested again if its configuration changes.
    pub async fn change_provider(&self, id: &str, patch: JsonObject) -> Result<OrganizationProviderView> {
        let old = &self.find_provider(&self.tenant.setup, id)?.instance;
        let entered = patch.get("config").cloned().unwrap_or_default();
        let provider: OrganizationProvider = patched(&self.provider_of(old), patch)?;
        require_same_id(id, &provider.id)?;
        Invalid::unless(provider.plugin == old.plugin, "plugin", "cannot be changed")?;

        let tested_at = old.routing.as_ref().and_then(|routing| routing.tested_at);
        let mut instance = self.instance_of(provider, tested_at)?;
        check_kept_secrets(&self.tenant, old.binding(), instance.binding(), &entered)?;
        let is_reconfigured = instance.config != old.config;
        // One that cannot run, or is no longer allowed, can still be switched off.
        if !is_reconfigured && (old.enabled || !instance.enabled) {
            return self.save_provider(&record_of(instance), None, Some(old)).await;
        }

        self.require_allowed(&instance.plugin)?;
        let runner = self.runner_of(&record_of(instance.clone())).await?;
        if is_reconfigured && tested_at.is_some() {
            let tested_at = self.test_changed(&instance).await?;
            instance.routing.get_or_insert_default().tested_at = tested_at;
        }
        self.save_provider(&record_of(instance), Some(&runner), Some(old)).await
    }

    /// Once it has passed, its domains lead to it, and it can be enforced. A failure takes nothing back.
    pub async fn test_provider(&self, id: &str) -> Result<ConnectionTest> {
        let tested = self.find_provider(&self.tenant.setup, id)?;
        let test = test_unlisted(&self.tenant, tested).await?;
        if !test.passed {
            return Ok(test);
        }

        let (mut tx, setup) = self.begin_setup_change().await?;
        let stored = &self.find_provider(&setup, id)?.instance;
        if stored.config != tested.instance.config || stored.plugin != tested.instance.plugin {
            return Err(mortise_store::Error::Conflict.into());
        }
        let routing = Routing { tested_at: Some(self.tenant.now()), ..stored.routing.clone().unwrap_or_default() };
        self.store_routing(&mut tx, stored, routing).await?;
        tx.commit().await?;
        Ok(test)
    }

    /// A whole sign-in that signs nobody in. Returns its token. The browser comes back to `page`.
    pub async fn begin_provider_trial(&self, id: &str, page: String) -> Result<String> {
        let instance = &self.find_provider(&self.tenant.setup, id)?.instance;
        trial::begin(&self.tenant, &self.caller, &instance.id, page).await
    }

    pub async fn provider_trial_status(&self, id: &str, token: &str) -> Result<Status> {
        let instance = &self.find_provider(&self.tenant.setup, id)?.instance;
        trial::status(&self.tenant, &self.caller, &instance.id, token).await
    }

    /// It is deleted with its sessions and identities. Their users stay.
    pub async fn delete_provider(&self, id: &str) -> Result<()> {
        let (mut tx, setup) = self.begin_setup_change().await?;
        let record = self.find_provider(&setup, id)?;
        self.delete_instance(&mut tx, &setup, &record.instance.id).await?;
        Ok(tx.commit().await?)
    }

    /// For the transaction that deletes the organization.
    pub(crate) async fn delete_providers(&self, tx: &mut Tx, setup: &Setup) -> Result<()> {
        for record in setup.providers_of(self.id()) {
            self.delete_instance(tx, setup, &record.instance.id).await?;
        }
        Ok(())
    }

    async fn delete_instance(&self, tx: &mut Tx, setup: &Setup, id: &InstanceId) -> Result<()> {
        plugins::forget_record(&self.tenant, tx, id.as_str()).await?;
        InstanceRecord::on_deleting(&self.tenant, tx, setup, id.as_str()).await?;
        tx.delete_definition(InstanceRecord::KIND, id.as_str()).await?;
        tx.record(Event::InstanceDeleted { instance: id.clone() }.by(self.origin()));
        Ok(())
    }

    pub(super) async fn store_routing(&self, tx: &mut Tx, old: &Instance, routing: Routing) -> Result<()> {
        let record = record_of(Instance { routing: Some(routing), ..old.clone() });
        self.store_change(tx, old, &record).await
    }

    async fn store_change(&self, tx: &mut Tx, old: &Instance, record: &InstanceRecord) -> Result<()> {
        self.tenant.define(tx, record).await?;
        let changes = changes::of_binding(&self.tenant.core, old, &record.instance);
        tx.record(Event::InstanceUpdated { instance: old.id.clone() }.by(self.origin()).with_changes(changes));
        Ok(())
    }

    /// `runner` is that of a new configuration. `old` is the instance that it was made from, or none for a new one.
    async fn save_provider(
        &self,
        record: &InstanceRecord,
        runner: Option<&Arc<Runner>>,
        old: Option<&Instance>,
    ) -> Result<OrganizationProviderView> {
        let instance = &record.instance;
        let (mut tx, setup) = self.begin_setup_change().await?;
        let stored = setup.instances.get(instance.id.as_str()).map(|stored| &stored.instance);
        if stored.is_some() && old.is_none() {
            return Err(already_exists("provider"));
        }
        if stored != old {
            return Err(mortise_store::Error::Conflict.into());
        }
        self.check_domains(&mut tx, &setup, instance).await?;

        if let Some(runner) = runner {
            let runner: &Runner = runner;
            record.check_authority(&mut tx, Some(runner)).await.map_err(as_other_authority)?;
        }
        if let Some(old) = old {
            self.store_change(&mut tx, old, record).await?;
        } else {
            if setup.providers_of(self.id()).len() >= MAX_PROVIDERS {
                return Err(Invalid::new("id", "is one too many: an organization has at most 10 providers").into());
            }
            // A call that outlasted an earlier provider with this id may have left a key.
            plugins::forget_record(&self.tenant, &mut tx, instance.id.as_str()).await?;
            self.tenant.define(&mut tx, record).await?;
            tx.record(Event::InstanceCreated { instance: instance.id.clone() }.by(self.origin()));
        }
        tx.commit().await?;
        Ok(self.view_of(instance))
    }
}

/// An organization cannot set `migrate_from`, which the usual refusal asks for.
fn as_other_authority(error: Error) -> Error {
    if error.kind != ErrorKind::Conflict {
        return error;
    }
    let message = text!("People have signed in through this provider. Add a new one for another issuer.");
    ErrorKind::Conflict.because(message)
}

/// Checking.
impl OrganizationAdmin {
    /// Every key that is not set here keeps its default, which gives no role, group, attribute or permission.
    fn instance_of(&self, provider: OrganizationProvider, tested_at: Option<Timestamp>) -> Result<Instance> {
        let OrganizationProvider { id, plugin, name, enabled, config, domains, enforced, add_members, trust_email } =
            provider;
        check_name("id", &id)?;
        Invalid::unless(id.len() <= MAX_ID_LENGTH, "id", "must be at most 32 characters")?;
        let is_small = serde_json::to_vec(&config).is_ok_and(|json| json.len() <= MAX_CONFIG_BYTES);
        Invalid::unless(is_small, "config", "must be at most 128 KiB")?;
        if enforced {
            Invalid::unless(tested_at.is_some(), "enforced", "needs a test that has passed")?;
            Invalid::unless(enabled, "enforced", "must be off for a provider that is disabled")?;
            Invalid::unless(!domains.is_empty(), "enforced", "needs a proved domain")?;
        }

        let mut routing = Routing { domains: BTreeSet::new(), enforced, add_members, tested_at };
        for domain in &domains {
            let ascii = ascii_domain(domain).map_err(|_| Invalid::new("domains", "must be domain names"))?;
            routing.domains.insert(ascii);
        }
        let instance = Instance {
            name: Some(name.unwrap_or_else(|| self.organization.name.clone())),
            enabled,
            config,
            self_register: false,
            sync: false,
            provision: true,
            trust_email,
            ..Instance::new(self.provider_instance(&id).as_str(), &plugin)
        };
        instance.check()?;
        Ok(Instance { organization: Some(self.id().clone()), routing: Some(routing), ..instance })
    }

    fn require_allowed(&self, plugin: &str) -> Result<()> {
        let allowed = self.provider_plugins();
        if !allowed.iter().any(|name| name == plugin) {
            let problem = format!("must be one that organizations may use: {}", allowed.join(", "));
            return Err(Invalid::new("plugin", problem).into());
        }
        Ok(())
    }

    /// Has the plugin check the configuration. That may be slow, so call it before a transaction is open.
    async fn runner_of(&self, record: &InstanceRecord) -> Result<Arc<Runner>> {
        let runner = match record.runner(&self.tenant.core.plugins, self.tenant.id()).await {
            Ok(runner) => runner,
            Err(cause) => {
                return Err(cause.mistake().unwrap_or_else(|| Invalid::new("plugin", "is not installed")).into());
            }
        };
        // A form of its own would appear on the tenant's pages, and could ask for the tenant's passwords.
        let manifest = &runner.plugin.manifest;
        let is_provider = manifest.can(Ability::SignIn) && manifest.can(Ability::Redirect);
        Invalid::unless(is_provider, "plugin", "must sign people in by sending them to a provider")?;
        Ok(runner)
    }

    /// The time of the test, if it has passed. An enforced provider must pass, or nobody could sign in.
    async fn test_changed(&self, instance: &Instance) -> Result<Option<Timestamp>> {
        self.tenant.record(Event::InstanceTested { instance: instance.id.clone() }.by(self.origin())).await?;
        let record = Arc::new(Defined::unstored(record_of(instance.clone()), self.tenant.now()));
        let test = test_unlisted(&self.tenant, &record).await?;
        if test.passed {
            return Ok(Some(self.tenant.now()));
        }
        if instance.is_enforced() {
            let problem = format!("must pass its test while the provider is enforced. {}", test.finding);
            return Err(Invalid::new("config", problem).into());
        }
        Ok(None)
    }

    async fn domains_without_provider(&self) -> Result<BTreeSet<String>> {
        let providers = self.tenant.setup.providers_of(self.id());
        let mut domains = BTreeSet::new();
        for claim in self.tenant.read().domains_of(self.id()).await? {
            if claim.proved_at.is_some() && !providers.iter().any(|provider| provider.serves_domain(&claim.domain)) {
                domains.insert(claim.domain);
            }
        }
        Ok(domains)
    }

    async fn check_domains(&self, tx: &mut Tx, setup: &Setup, instance: &Instance) -> Result<()> {
        let Some(routing) = &instance.routing else { return Ok(()) };
        let claims = tx.domains_of(self.id()).await?;
        let providers = setup.providers_of(self.id());

        for domain in &routing.domains {
            if !claims.iter().any(|claim| claim.domain == *domain && claim.proved_at.is_some()) {
                let problem = format!("has {domain}, which the organization has not proved");
                return Err(Invalid::new("domains", problem).into());
            }
            if providers.iter().any(|other| other.instance.id != instance.id && other.serves_domain(domain)) {
                return Err(Invalid::new("domains", format!("has {domain}, which another provider serves")).into());
            }
        }
        Ok(())
    }
}
