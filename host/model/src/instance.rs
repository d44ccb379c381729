use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::domain::{Routing, domain_of_address};
use crate::{
    ClientId, HookId, HookPoint, HostPattern, InstanceId, Invalid, JsonObject, OrganizationId, RoleId, Span,
    check_name, check_text, yes,
};

const ONLY_BY_ORGANIZATION: &str = "is set only among the providers of an organization";

/// Where in a sign-in an instance serves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Factor {
    First,
    Second,
    Both,
}

/// A strategy with its configuration: one real provider. Each switch is capped by what the strategy can do.
#[derive(Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Instance {
    #[schema(value_type = String)]
    pub id: InstanceId,
    /// The name in the plugin's manifest.
    pub plugin: String,
    /// The name that people see; by default the id.
    pub name: Option<String>,
    #[serde(default = "yes")]
    pub enabled: bool,
    /// As the plugin's schema describes it. Secrets in it are never shown again.
    #[serde(default)]
    #[schema(value_type = Object)]
    pub config: JsonObject,
    /// If set, the instance runs only a plugin file with this SHA-256.
    pub sha256: Option<String>,
    /// Further hosts that the plugin may reach.
    #[serde(default)]
    #[schema(value_type = Vec<String>)]
    pub allow_hosts: Vec<HostPattern>,
    /// What the operator lets the plugin do beyond its own job.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub permissions: Vec<String>,
    /// Whether people can sign in with it.
    #[serde(default = "yes")]
    pub login: bool,
    /// Whether a new person can create an account with it, while registration is open.
    #[serde(default = "yes")]
    pub self_register: bool,
    /// Whether it fills the vault.
    #[serde(default = "yes")]
    pub sync: bool,
    /// Whether an unknown person who tries to sign in is offered registration.
    #[serde(default)]
    pub implicit_signup: bool,
    /// Whether an unknown person gets an account from their profile, with no form, even if registration is closed.
    #[serde(default)]
    pub provision: bool,
    /// Whether the provider owns its users: their names and addresses follow it, they have no password here, and they
    /// lose all access when it drops them.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub managed: bool,
    /// How often its directory is synced, from `1m` to `30d`. By default only on demand.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub directory_sync_interval: Option<Span>,
    /// The share of its people that may be disabled at once without an admin. By default 10, but at least five people.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_leavers_percent: Option<u32>,
    /// Whether every email address from this provider counts as verified.
    #[serde(default)]
    pub trust_email: bool,
    /// Whether the plugin may choose the ids of new users, so that they keep those of an old system.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub keep_user_ids: bool,
    /// Attributes of the user, each with the attribute of the provider's profile that fills it.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub map_attributes: BTreeMap<String, String>,
    /// By default `first`, unless the strategy can only be a second factor.
    pub factor: Option<Factor>,
    /// The roles that members of each of the provider's groups have.
    #[serde(default)]
    #[schema(value_type = BTreeMap<String, Vec<String>>)]
    pub group_roles: BTreeMap<String, Vec<RoleId>>,
    /// Goes before the name of each of its groups in tokens and checks, so that two providers' groups stay apart.
    #[serde(default)]
    pub group_prefix: String,
    /// Moves the identities that were made under this authority to the present one.
    pub migrate_from: Option<String>,
    /// The organization whose own provider it is. Only that organization's routes set it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>, read_only)]
    pub organization: Option<OrganizationId>,
    /// Whom an organization's own provider signs in. Only that organization's routes set it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>, read_only)]
    pub routing: Option<Routing>,
}

impl Instance {
    /// The instance that the first-party API and seeded users go through by default.
    pub const PASSWORD: &str = "password";

    /// The instance that a tenant has unless it configures others.
    pub fn password() -> Self {
        Self { name: Some("Password".to_owned()), ..Self::new(Self::PASSWORD, "userpass") }
    }

    pub fn new(id: &str, plugin: &str) -> Self {
        Self {
            id: id.into(),
            plugin: plugin.to_owned(),
            name: None,
            enabled: true,
            config: JsonObject::new(),
            sha256: None,
            allow_hosts: Vec::new(),
            permissions: Vec::new(),
            login: true,
            self_register: true,
            sync: true,
            implicit_signup: false,
            provision: false,
            managed: false,
            directory_sync_interval: None,
            max_leavers_percent: None,
            trust_email: false,
            keep_user_ids: false,
            map_attributes: BTreeMap::new(),
            factor: None,
            group_roles: BTreeMap::new(),
            group_prefix: String::new(),
            migrate_from: None,
            organization: None,
            routing: None,
        }
    }

    pub fn display_name(&self) -> &str {
        self.name.as_deref().unwrap_or(self.id.as_str())
    }

    /// Whether it is an organization's provider for this domain, which is in the form of `ascii_domain`.
    pub fn serves_domain(&self, domain: &str) -> bool {
        self.routing.as_ref().is_some_and(|routing| routing.domains.contains(domain))
    }

    /// Whether it is an organization's provider for the domain of this address.
    pub fn vouches_for(&self, address: &str) -> bool {
        domain_of_address(address).is_some_and(|domain| self.serves_domain(&domain))
    }

    /// Whether it is an organization's provider to which addresses lead.
    pub fn is_routed_to(&self) -> bool {
        let Some(routing) = &self.routing else { return false };
        self.enabled && routing.tested_at.is_some() && !routing.domains.is_empty()
    }

    /// Whether those addresses sign in through it alone.
    pub fn is_enforced(&self) -> bool {
        self.is_routed_to() && self.routing.as_ref().is_some_and(|routing| routing.enforced)
    }

    /// How many of so many people may be disabled at once without an admin.
    pub fn allowed_leavers(&self, people: usize) -> usize {
        match self.max_leavers_percent {
            Some(100) => usize::MAX,
            Some(percent) => people * percent as usize / 100,
            None => (people / 10).max(5),
        }
    }

    /// Whether that limit also holds for those whom a refresh or a sign-in finds gone.
    pub fn brakes_checks(&self) -> bool {
        self.managed || self.directory_sync_interval.is_some() || self.max_leavers_percent.is_some()
    }

    pub fn check(&self) -> Result<(), Invalid> {
        check_plugin_use(self.id.as_str(), &self.plugin, self.sha256.as_deref())?;
        Invalid::unless(self.organization.is_none(), "organization", ONLY_BY_ORGANIZATION)?;
        Invalid::unless(self.routing.is_none(), "routing", ONLY_BY_ORGANIZATION)?;
        if let Some(interval) = self.directory_sync_interval {
            let is_in_range = (Span::minutes(1)..=Span::days(30)).contains(&interval);
            Invalid::unless(is_in_range, "directory_sync_interval", "must be from 1m to 30d")?;
        }
        if let Some(percent) = self.max_leavers_percent {
            Invalid::unless(percent <= 100, "max_leavers_percent", "must be from 0 to 100")?;
        }
        if !self.group_prefix.is_empty() {
            check_text("group_prefix", &self.group_prefix, 64)?;
        }
        for (name, source) in &self.map_attributes {
            crate::attribute::check_attribute_name("map_attributes", name)?;
            check_text("map_attributes", source, 512)?;
        }
        Invalid::unless(self.id != "token", "id", "is reserved for the token route")?;
        if let Some(name) = &self.name {
            check_text("name", name, 200)?;
        }
        Ok(())
    }
}

/// A hook plugin with its configuration. Hooks run in the order in which they are declared.
#[derive(Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Hook {
    /// By default the plugin's name.
    #[serde(default)]
    #[schema(value_type = String)]
    pub id: HookId,
    pub plugin: String,
    #[serde(default = "yes")]
    pub enabled: bool,
    #[serde(default)]
    #[schema(value_type = Object)]
    pub config: JsonObject,
    pub sha256: Option<String>,
    #[serde(default)]
    #[schema(value_type = Vec<String>)]
    pub allow_hosts: Vec<HostPattern>,
    /// What the operator lets the plugin do beyond its own job.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub permissions: Vec<String>,
    /// Where it runs; by default everywhere.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub points: Vec<HookPoint>,
    /// The clients for which it runs; by default all, and where there is no client.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schema(value_type = Vec<String>)]
    pub clients: Vec<ClientId>,
    /// How long one call may take, from `10ms` to `1m`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timeout: Option<Span>,
    /// Whether it is passed over when it fails. Its denial still denies.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub optional: bool,
}

impl Hook {
    pub fn check(&self) -> Result<(), Invalid> {
        if let Some(timeout) = self.timeout {
            let timeouts = Span::millis(10)..=Span::minutes(1);
            Invalid::unless(timeouts.contains(&timeout), "timeout", "must be 10ms to 1m")?;
        }
        check_plugin_use(self.id.as_str(), &self.plugin, self.sha256.as_deref())
    }
}

/// Checks the fields that instances, hooks and IMSs share.
pub(crate) fn check_plugin_use(id: &str, plugin: &str, sha256: Option<&str>) -> Result<(), Invalid> {
    check_name("id", id)?;
    check_name("plugin", plugin)?;
    if let Some(hash) = sha256 {
        let is_valid = hash.len() == 64 && hash.chars().all(|c| c.is_ascii_hexdigit());
        Invalid::unless(is_valid, "sha256", "must be 64 hexadecimal digits")?;
    }
    Ok(())
}
