//! What an administrator does. Each operation of [`Admin`] checks the caller's permission itself, so the management
//! API, the console and the command line all enforce the same rules.

#![recursion_limit = "256"]

mod access;
mod app_admin;
mod bindings;
mod changes;
mod clients;
mod connection_test;
pub mod declarations;
mod directory_sync;
mod event_export;
mod events;
pub mod export;
pub mod first_admin;
pub mod for_plugins;
mod groups;
pub mod import;
mod jobs;
mod keys;
mod listener_backlog;
mod mail;
mod organization_sign_in;
mod organizations;
mod overview;
mod plugin_install;
mod plugin_logs;
mod plugin_review;
mod plugins;
mod roles;
mod saml_apps;
mod saml_certificates;
mod scim;
pub mod tenant_api;
mod tenants;
mod token_preview;
mod trial;
mod users;

pub use access::{AccessExport, AccessExportQuery, ClientUserView, HolderView};
pub use app_admin::{AppAdmin, AppClient, AppClientChange};
pub use bindings::{HookView, ImsView, InstanceView, ListenerView, PluginKind, SenderView};
pub use clients::{ClientView, NewSecret, SecretView};
pub use connection_test::ConnectionTest;
pub use directory_sync::{DirectoryDecision, DirectoryHold, DirectoryQuery, DirectoryStatus, DirectorySyncRequest};
pub use event_export::{EventExport, EventExportQuery, EventFormat};
pub use events::{AuditFilter, EventQuery};
pub use groups::{GroupView, MemberView, MembershipTerms, MembershipView};
pub use keys::{KeyRotation, KeyView};
pub use listener_backlog::{ReplayRequest, SkipRequest};
pub use mail::MailView;
use mortise_identity::{Caller, Result, Tenant};
use mortise_issues::IssueAdmin;
use mortise_model::permission::OPERATOR;
use mortise_model::{Origin, TenantId};
pub use organization_sign_in::{DomainRequest, DomainView, OrganizationProvider, OrganizationProviderView};
pub use organizations::{InvitationRequest, MemberRoles, OrganizationAdmin, OrganizationMemberView};
pub use overview::{DeadCredential, Deliveries, SignInDay};
pub use plugin_review::{PluginPowers, PluginReview, ReplacedPlugin, ReviewRow};
pub use plugins::{PluginView, plugin_views};
pub use roles::RoleView;
pub use saml_apps::{NewSamlClient, SamlMetadata};
pub use saml_certificates::SamlCertificateView;
pub use scim::{IssuedScimToken, NewScimToken, ScimEdit, ScimSource, ScimTokenChange, ScimTokens};
pub use tenants::{TenantView, check_tenant_host};
pub use users::{
    ActionOnUsers, AdminUserView, BanQuery, BanView, ClashingUser, Help, IssuedCode, Rescue, Rescued,
    TemporaryPassword, UserAction, UserFields, UserOutcome,
};

/// A caller who manages a tenant. Holding one grants nothing: each operation checks the permission that it needs.
#[derive(Clone)]
pub struct Admin {
    tenant: Tenant,
    caller: Caller,
}

impl Admin {
    pub fn new(tenant: Tenant, caller: Caller) -> Self {
        Self { tenant, caller }
    }

    pub fn tenant(&self) -> &Tenant {
        &self.tenant
    }

    pub fn caller(&self) -> &Caller {
        &self.caller
    }

    /// The operations of issue sync, which need the role `admin`.
    pub fn issues(&self) -> Result<IssueAdmin> {
        IssueAdmin::new(self.tenant.clone(), self.caller.clone())
    }

    /// The same caller in another tenant. Only the operator may manage one.
    pub async fn in_tenant(&self, id: &TenantId) -> Result<Self> {
        self.caller.require(OPERATOR)?;
        let tenant = self.tenant.core.existing_tenant(id).await?;
        Ok(Self::new(tenant, self.caller.clone()))
    }

    /// The caller, as the audit log names them.
    fn origin(&self) -> Origin {
        Origin::from(&self.caller)
    }
}
