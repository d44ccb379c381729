//! Everything that the audit log records.

mod refusal;
mod refused_request;
mod types;

use std::collections::BTreeSet;

pub use refusal::{Refusal, SignInFailure};
pub use refused_request::RefusedRequest;
use serde::Serialize;

use crate::{
    ClientId, FieldChanges, Group, GroupId, HookId, InstanceId, ListenerId, MembershipSource, NewEvent, Origin, RoleId,
    SenderId, SessionId, TenantId, Timestamp,
};

/// Something that happened. It is stored as its `type`, with its fields as the details. Both are public API.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "type")]
pub enum Event {
    // Users
    #[serde(rename = "user.created")]
    UserCreated {
        #[serde(skip_serializing_if = "Option::is_none")]
        instance: Option<InstanceId>,
    },
    #[serde(rename = "user.updated")]
    UserUpdated {
        changed: Vec<UserField>,
        enabled: bool,
        /// The direct roles afterwards.
        roles: Vec<RoleId>,
        #[serde(skip_serializing_if = "Vec::is_empty")]
        removed_roles: Vec<RoleId>,
    },
    #[serde(rename = "user.deleted")]
    UserDeleted,
    /// The account's end date has come.
    #[serde(rename = "user.ended")]
    UserEnded,
    #[serde(rename = "user.unlocked")]
    UserUnlocked,
    #[serde(rename = "user.invited")]
    UserInvited,
    #[serde(rename = "user.recovered")]
    UserRecovered { made_admin: bool },
    #[serde(rename = "user.bulk_imported")]
    UsersImported { users: usize, admins: usize },
    #[serde(rename = "user.bulk_exported")]
    UsersExported,
    #[serde(rename = "user.access_exported")]
    AccessExported { of_client: Option<String> },
    #[serde(rename = "password.changed")]
    PasswordChanged,
    /// Sessions have ended because the provider has another password than they were begun with.
    #[serde(rename = "password.changed_at_provider")]
    PasswordChangedAtProvider { instance: InstanceId, sessions: usize },
    #[serde(rename = "password.reset_requested")]
    PasswordResetRequested,
    #[serde(rename = "password.reset")]
    PasswordReset,
    #[serde(rename = "password.temporary_set")]
    TemporaryPasswordSet,
    #[serde(rename = "enrolment_code.issued")]
    EnrolmentCodeIssued,
    #[serde(rename = "enrolment_code.used")]
    EnrolmentCodeUsed,
    #[serde(rename = "identity.linked")]
    IdentityLinked { instance: InstanceId },
    #[serde(rename = "identity.unlinked")]
    IdentityUnlinked { instance: InstanceId },
    #[serde(rename = "identity.updated")]
    IdentityUpdated { instance: InstanceId, blocked: bool },
    /// The provider, asked again, does not know the identity.
    #[serde(rename = "identity.gone")]
    IdentityGone { instance: InstanceId },
    /// The provider knows the identity again.
    #[serde(rename = "identity.returned")]
    IdentityReturned { instance: InstanceId },
    /// The user did not get a username or an address that their provider has for them.
    #[serde(rename = "identity.clashed")]
    IdentityClashed { instance: InstanceId, field: crate::LoginField, problem: crate::ClashProblem },
    #[serde(rename = "ban.created")]
    BanCreated { instance: InstanceId, ban: String },
    #[serde(rename = "ban.lifted")]
    BanLifted { instance: InstanceId, ban: String },
    #[serde(rename = "credential.removed")]
    CredentialRemoved { instance: InstanceId },
    #[serde(rename = "consent.withdrawn")]
    ConsentWithdrawn { client: ClientId },
    #[serde(rename = "terms.accepted")]
    TermsAccepted,

    // Sessions and tokens
    #[serde(rename = "signin.succeeded")]
    SignInSucceeded { instance: InstanceId, client: Option<ClientId>, session: SessionId, amr: Vec<String> },
    /// A sign-in that an existing session served.
    #[serde(rename = "signin.resumed")]
    SignInResumed { instance: InstanceId, client: Option<ClientId>, session: SessionId, amr: Vec<String> },
    #[serde(rename = "signin.failed")]
    SignInFailed(Refusal),
    #[serde(rename = "request.refused")]
    RequestRefused(RefusedRequest),
    /// Forward-auth has turned away someone who is signed in.
    #[serde(rename = "access.refused")]
    AccessRefused(Refusal),
    #[serde(rename = "impersonation.started")]
    ImpersonationStarted { session: SessionId, expires_at: Timestamp },
    /// A sign-in that an impersonation served.
    #[serde(rename = "impersonation.used")]
    ImpersonationUsed { session: SessionId, client: Option<ClientId> },
    #[serde(rename = "impersonation.ended")]
    ImpersonationEnded { session: SessionId },
    #[serde(rename = "session.ended")]
    SessionEnded {
        sessions: usize,
        #[serde(skip_serializing_if = "Option::is_none")]
        instance: Option<InstanceId>,
    },
    #[serde(rename = "code.replayed")]
    CodeReplayed { client: ClientId },
    #[serde(rename = "token.replayed")]
    TokenReplayed { client: ClientId },
    #[serde(rename = "token.revoked")]
    TokenRevoked { client: ClientId },
    #[serde(rename = "admin_token.issued")]
    AdminTokenIssued,

    // The set-up
    #[serde(rename = "client.created")]
    ClientCreated { client: ClientId },
    #[serde(rename = "client.updated")]
    ClientUpdated { client: ClientId },
    #[serde(rename = "client.deleted")]
    ClientDeleted { client: ClientId },
    #[serde(rename = "client.secret_added")]
    ClientSecretAdded { client: ClientId },
    #[serde(rename = "client.secret_deleted")]
    ClientSecretDeleted { client: ClientId },
    #[serde(rename = "instance.created")]
    InstanceCreated { instance: InstanceId },
    #[serde(rename = "instance.updated")]
    InstanceUpdated { instance: InstanceId },
    #[serde(rename = "instance.deleted")]
    InstanceDeleted { instance: InstanceId },
    /// A test of values that are not saved.
    #[serde(rename = "instance.tested")]
    InstanceTested { instance: InstanceId },
    #[serde(rename = "instance.trial_started")]
    TrialStarted { instance: InstanceId },
    #[serde(rename = "instance.trial_ended")]
    TrialEnded { instance: InstanceId, passed: bool },
    #[serde(rename = "organization.domain_claimed")]
    OrganizationDomainClaimed { organization: crate::OrganizationId, domain: String },
    #[serde(rename = "organization.domain_proved")]
    OrganizationDomainProved { organization: crate::OrganizationId, domain: String },
    #[serde(rename = "organization.domain_removed")]
    OrganizationDomainRemoved { organization: crate::OrganizationId, domain: String },
    /// A test of values that are not saved.
    #[serde(rename = "hook.tested")]
    HookTested { hook: HookId },
    #[serde(rename = "hook.created")]
    HookCreated { hook: HookId },
    #[serde(rename = "hook.updated")]
    HookUpdated { hook: HookId },
    #[serde(rename = "hook.deleted")]
    HookDeleted { hook: HookId },
    /// A test of values that are not saved.
    #[serde(rename = "listener.tested")]
    ListenerTested { listener: ListenerId },
    #[serde(rename = "listener.created")]
    ListenerCreated { listener: ListenerId },
    #[serde(rename = "listener.updated")]
    ListenerUpdated { listener: ListenerId },
    #[serde(rename = "listener.deleted")]
    ListenerDeleted { listener: ListenerId },
    /// A test of values that are not saved.
    #[serde(rename = "sender.tested")]
    SenderTested { sender: SenderId },
    #[serde(rename = "sender.created")]
    SenderCreated { sender: SenderId },
    #[serde(rename = "sender.updated")]
    SenderUpdated { sender: SenderId },
    #[serde(rename = "sender.deleted")]
    SenderDeleted { sender: SenderId },
    #[serde(rename = "role.created")]
    RoleCreated {
        role: RoleId,
        permissions: BTreeSet<String>,
        #[serde(skip_serializing_if = "BTreeSet::is_empty")]
        helpdesk_groups: BTreeSet<GroupId>,
        #[serde(skip_serializing_if = "BTreeSet::is_empty")]
        includes: BTreeSet<RoleId>,
    },
    #[serde(rename = "role.updated")]
    RoleUpdated {
        role: RoleId,
        permissions: BTreeSet<String>,
        #[serde(skip_serializing_if = "BTreeSet::is_empty")]
        helpdesk_groups: BTreeSet<GroupId>,
        #[serde(skip_serializing_if = "BTreeSet::is_empty")]
        includes: BTreeSet<RoleId>,
    },
    #[serde(rename = "role.deleted")]
    RoleDeleted { role: RoleId },
    /// A user has come to hold a role, by whatever way. Recorded only while a listener wants it or `role.lost`.
    #[serde(rename = "role.gained")]
    RoleGained { role: RoleId },
    #[serde(rename = "role.lost")]
    RoleLost { role: RoleId },
    #[serde(rename = "group.created")]
    GroupCreated { group: GroupId, name: String, roles: BTreeSet<RoleId>, parent: Option<GroupId> },
    #[serde(rename = "group.updated")]
    GroupUpdated { group: GroupId, name: String, roles: BTreeSet<RoleId>, parent: Option<GroupId> },
    #[serde(rename = "group.deleted")]
    GroupDeleted { group: GroupId, name: String },
    /// Also for a new expiry.
    #[serde(rename = "group.member_added")]
    GroupMemberAdded { group: GroupId, name: Option<String>, source: MembershipSource, expires_at: Option<Timestamp> },
    #[serde(rename = "group.member_removed")]
    GroupMemberRemoved { group: GroupId, name: Option<String>, source: MembershipSource },
    #[serde(rename = "organization.created")]
    OrganizationCreated { organization: crate::OrganizationId, name: String },
    #[serde(rename = "organization.updated")]
    OrganizationUpdated { organization: crate::OrganizationId, name: String },
    #[serde(rename = "organization.deleted")]
    OrganizationDeleted { organization: crate::OrganizationId },
    #[serde(rename = "organization.member_added")]
    OrganizationMemberAdded {
        organization: crate::OrganizationId,
        roles: BTreeSet<String>,
        source: crate::MemberSource,
    },
    #[serde(rename = "organization.member_updated")]
    OrganizationMemberUpdated { organization: crate::OrganizationId, roles: BTreeSet<String> },
    #[serde(rename = "organization.member_removed")]
    OrganizationMemberRemoved { organization: crate::OrganizationId },
    #[serde(rename = "organization.invited")]
    OrganizationInvited { organization: crate::OrganizationId, invitation: String, roles: BTreeSet<String> },
    #[serde(rename = "organization.invitation_accepted")]
    OrganizationInvitationAccepted { organization: crate::OrganizationId, invitation: String },
    #[serde(rename = "organization.invitation_withdrawn")]
    OrganizationInvitationWithdrawn { organization: crate::OrganizationId, invitation: String },
    #[serde(rename = "tenant.created")]
    TenantCreated { tenant: TenantId },
    #[serde(rename = "tenant.updated")]
    TenantUpdated { tenant: TenantId },
    #[serde(rename = "tenant.deleted")]
    TenantDeleted { tenant: TenantId },
    #[serde(rename = "key.rotated")]
    KeyRotated,
    #[serde(rename = "key.withdrawn")]
    KeyWithdrawn { key: String },
    #[serde(rename = "master_key.rotated")]
    MasterKeyRotated { key: String },
    #[serde(rename = "saml_certificate.changed")]
    SamlCertificateChanged { signing: String, next: Option<String> },
    #[serde(rename = "configuration.applied")]
    ConfigurationApplied,
    #[serde(rename = "plugin.installed")]
    PluginInstalled { plugin: String, version: String, sha256: String },
    #[serde(rename = "plugin.rolled_back")]
    PluginRolledBack { plugin: String, version: String, sha256: String },
    #[serde(rename = "plugin.uninstalled")]
    PluginUninstalled { plugin: String },
    #[serde(rename = "audit.exported")]
    AuditExported,

    // Background work
    /// The provider has declared an identity's tokens dead.
    #[serde(rename = "vault.reconnect_required")]
    VaultReconnectRequired { instance: InstanceId },
    #[serde(rename = "directory.synced")]
    DirectorySynced {
        instance: InstanceId,
        outcome: crate::DirectoryOutcome,
        created: usize,
        updated: usize,
        returned: usize,
        disabled: usize,
        problems: usize,
    },
    /// Too many people are missing from a directory to disable them unasked.
    #[serde(rename = "directory.held")]
    DirectoryHeld { instance: InstanceId, people: usize },
    #[serde(rename = "directory.hold_approved")]
    DirectoryHoldApproved { instance: InstanceId, disabled: usize },
    #[serde(rename = "directory.hold_discarded")]
    DirectoryHoldDiscarded { instance: InstanceId },
    #[serde(rename = "listener.retried")]
    ListenerRetried { listener: crate::ListenerId, event: i64 },
    #[serde(rename = "listener.skipped")]
    ListenerSkipped { listener: crate::ListenerId, event: i64 },
    #[serde(rename = "listener.replay_started")]
    ListenerReplayStarted { listener: crate::ListenerId, from: i64 },
    /// Entries of the audit log were purged before a listener came to them.
    #[serde(rename = "listener.fell_behind")]
    ListenerFellBehind { listener: crate::ListenerId, entries: i64 },
    /// An admin has asked for a run of a plugin's job.
    #[serde(rename = "job.requested")]
    JobRequested { job: String, order: String },
    /// Calls have failed or had their answers refused, or the record cannot run.
    #[serde(rename = "plugin.failed")]
    PluginFailed { record: String, plugin: String, cause: String, count: u64 },
    #[serde(rename = "mail.undelivered")]
    MailUndelivered,
    #[serde(rename = "sms.undelivered")]
    SmsUndelivered,
    #[serde(rename = "logout.undelivered")]
    LogoutUndelivered,

    // Issue sync
    #[serde(rename = "ims.created")]
    ImsCreated { ims: String },
    #[serde(rename = "ims.updated")]
    ImsUpdated { ims: String },
    #[serde(rename = "ims.deleted")]
    ImsDeleted { ims: String },
    #[serde(rename = "ims_project.created")]
    ImsProjectCreated { ims_project: String },
    #[serde(rename = "ims_project.updated")]
    ImsProjectUpdated { ims_project: String },
    #[serde(rename = "ims_project.deleted")]
    ImsProjectDeleted { ims_project: String },
    #[serde(rename = "ims_user.saved")]
    ImsUserSaved { ims_user: String },
    #[serde(rename = "ims_user.deleted")]
    ImsUserDeleted { ims_user: String },
    #[serde(rename = "trackable.created")]
    TrackableCreated { trackable: String },
    #[serde(rename = "trackable.updated")]
    TrackableUpdated { trackable: String },
    #[serde(rename = "trackable.deleted")]
    TrackableDeleted { trackable: String },
    #[serde(rename = "api_token.created")]
    ApiTokenCreated { api_token: String },
    #[serde(rename = "api_token.revoked")]
    ApiTokenRevoked { api_token: String },
    #[serde(rename = "scim_token.created")]
    ScimTokenCreated { scim_token: String, organization: Option<crate::OrganizationId> },
    #[serde(rename = "scim_token.updated")]
    ScimTokenUpdated { scim_token: String },
    #[serde(rename = "scim_token.rotated")]
    ScimTokenRotated { scim_token: String },
    #[serde(rename = "scim_token.revoked")]
    ScimTokenRevoked { scim_token: String },
    #[serde(rename = "scim_token.handed")]
    ScimTokenHanded { scim_token: String, group: Option<GroupId> },
    #[serde(rename = "scim_token.released")]
    ScimTokenReleased { scim_token: String, group: Option<GroupId> },
    #[serde(rename = "sync.plan_approved")]
    PlanApproved { ims_project: String, plan: String },
    #[serde(rename = "sync.write_resolved")]
    WriteResolved { ims_project: String, action: WriteAction },
    #[serde(rename = "sync_api.linked")]
    SyncApiLinked { ims_user: String, found: bool },
    #[serde(rename = "sync_api.token_read")]
    SyncApiTokenRead { ims_user: String },
    #[serde(rename = "sync_api.token_missing")]
    SyncApiTokenMissing { ims_user: String },
}

impl Event {
    pub const USER_UPDATED: &str = "user.updated";
    // Stored types, for queries.
    pub const ROLE_GAINED: &str = "role.gained";
    pub const ROLE_LOST: &str = "role.lost";
    pub const IDENTITY_CLASHED: &str = "identity.clashed";
    pub const SIGN_IN_SUCCEEDED: &str = "signin.succeeded";
    pub const SIGN_IN_FAILED: &str = "signin.failed";
    pub const REQUEST_REFUSED: &str = "request.refused";
    pub const MAIL_UNDELIVERED: &str = "mail.undelivered";
    pub const SMS_UNDELIVERED: &str = "sms.undelivered";

    pub fn group_created(group: &Group) -> Self {
        let Group { id, name, roles, parent, .. } = group.clone();
        Self::GroupCreated { group: id, name, roles, parent }
    }

    pub fn group_updated(group: &Group) -> Self {
        let Group { id, name, roles, parent, .. } = group.clone();
        Self::GroupUpdated { group: id, name, roles, parent }
    }

    /// Names who caused it.
    pub fn by(self, origin: impl Into<Origin>) -> NewEvent {
        NewEvent {
            event: self,
            origin: origin.into(),
            user_id: None,
            changes: FieldChanges::default(),
            replaced_address: None,
            user_names: None,
        }
    }
}

/// A part of an account that an update can change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum UserField {
    Username,
    Email,
    EmailVerified,
    DisplayName,
    Picture,
    Locale,
    Enabled,
    EndsAt,
    Attributes,
    TermsAcceptedAt,
    Roles,
    HookRoles,
    Memberships,
    Groups,
}

/// What an admin did about a write to a tracker that failed or whose outcome is unknown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum WriteAction {
    Retry,
    Discard,
    Link,
    /// An earlier copy is imported as an issue of its own.
    Import,
}

#[cfg(test)]
mod tests;
