use serde_json::{Value, json};

use super::*;
use crate::{AuditEntry, Locale, Subject, Timestamp};

#[track_caller]
fn assert_stored(event: Event, kind: &str, details: Value) {
    let record = event.by(Origin::server()).into_record(Timestamp::from_secs(0)).unwrap();
    assert_eq!(record.kind, kind);
    assert_eq!(Value::Object(record.details), details);
}

#[test]
fn events_about_users_keep_their_stored_form() {
    assert_stored(Event::UserCreated { instance: Some("ldap".into()) }, "user.created", json!({ "instance": "ldap" }));
    assert_stored(
        Event::UserUpdated {
            changed: vec![UserField::EmailVerified],
            enabled: true,
            roles: vec![RoleId::admin()],
            removed_roles: vec!["wiki".into()],
        },
        Event::USER_UPDATED,
        json!({ "changed": ["email_verified"], "enabled": true, "roles": ["admin"], "removed_roles": ["wiki"] }),
    );
    assert_stored(Event::UserDeleted, "user.deleted", json!({}));
    assert_stored(Event::UserEnded, "user.ended", json!({}));
    assert_stored(Event::UserUnlocked, "user.unlocked", json!({}));
    assert_stored(Event::UserInvited, "user.invited", json!({}));
    assert_stored(Event::TemporaryPasswordSet, "password.temporary_set", json!({}));
    assert_stored(Event::EnrolmentCodeIssued, "enrolment_code.issued", json!({}));
    assert_stored(Event::EnrolmentCodeUsed, "enrolment_code.used", json!({}));
    assert_stored(Event::UserRecovered { made_admin: true }, "user.recovered", json!({ "made_admin": true }));
    assert_stored(
        Event::UsersImported { users: 3, admins: 1 },
        "user.bulk_imported",
        json!({ "users": 3, "admins": 1 }),
    );
    assert_stored(
        Event::AccessExported { of_client: Some("web".into()) },
        "user.access_exported",
        json!({ "of_client": "web" }),
    );
    assert_stored(Event::AuditExported, "audit.exported", json!({}));
    assert_stored(Event::UsersExported, "user.bulk_exported", json!({}));
    assert_stored(Event::PasswordChanged, "password.changed", json!({}));
    assert_stored(Event::PasswordResetRequested, "password.reset_requested", json!({}));
    assert_stored(Event::PasswordReset, "password.reset", json!({}));
    assert_stored(Event::IdentityLinked { instance: "ldap".into() }, "identity.linked", json!({ "instance": "ldap" }));
    assert_stored(
        Event::IdentityUnlinked { instance: "ldap".into() },
        "identity.unlinked",
        json!({ "instance": "ldap" }),
    );
    assert_stored(
        Event::IdentityUpdated { instance: "ldap".into(), blocked: true },
        "identity.updated",
        json!({ "instance": "ldap", "blocked": true }),
    );
    assert_stored(
        Event::IdentityClashed {
            instance: "ldap".into(),
            field: crate::LoginField::Email,
            problem: crate::ClashProblem::Taken,
        },
        Event::IDENTITY_CLASHED,
        json!({ "instance": "ldap", "field": "email", "problem": "taken" }),
    );
    assert_stored(Event::IdentityGone { instance: "ldap".into() }, "identity.gone", json!({ "instance": "ldap" }));
    assert_stored(
        Event::CredentialRemoved { instance: "ldap".into() },
        "credential.removed",
        json!({ "instance": "ldap" }),
    );
    assert_stored(Event::ConsentWithdrawn { client: "web".into() }, "consent.withdrawn", json!({ "client": "web" }));
    assert_stored(Event::TermsAccepted, "terms.accepted", json!({}));
}

#[test]
fn events_about_sessions_and_tokens_keep_their_stored_form() {
    assert_stored(
        Event::SignInSucceeded {
            instance: "ldap".into(),
            client: Some("web".into()),
            session: "s1".into(),
            amr: vec!["pwd".into()],
        },
        "signin.succeeded",
        json!({ "instance": "ldap", "client": "web", "session": "s1", "amr": ["pwd"] }),
    );
    assert_stored(
        Event::SignInResumed {
            instance: "ldap".into(),
            client: Some("web".into()),
            session: "s1".into(),
            amr: vec!["pwd".into()],
        },
        "signin.resumed",
        json!({ "instance": "ldap", "client": "web", "session": "s1", "amr": ["pwd"] }),
    );
    assert_stored(
        Event::SignInFailed(Refusal { instance: Some("ldap".into()), ..Refusal::new(SignInFailure::WrongCredentials) }),
        "signin.failed",
        json!({ "instance": "ldap", "reason": "wrong_credentials" }),
    );
    assert_stored(
        Event::SessionEnded { sessions: 2, instance: Some("ldap".into()) },
        "session.ended",
        json!({ "sessions": 2, "instance": "ldap" }),
    );
    assert_stored(Event::CodeReplayed { client: "web".into() }, "code.replayed", json!({ "client": "web" }));
    assert_stored(Event::TokenReplayed { client: "web".into() }, "token.replayed", json!({ "client": "web" }));
    assert_stored(Event::TokenRevoked { client: "web".into() }, "token.revoked", json!({ "client": "web" }));
    assert_stored(Event::AdminTokenIssued, "admin_token.issued", json!({}));
}

#[test]
fn events_about_the_setup_keep_their_stored_form() {
    assert_stored(Event::ClientCreated { client: "web".into() }, "client.created", json!({ "client": "web" }));
    assert_stored(Event::ClientUpdated { client: "web".into() }, "client.updated", json!({ "client": "web" }));
    assert_stored(Event::ClientDeleted { client: "web".into() }, "client.deleted", json!({ "client": "web" }));
    assert_stored(Event::ClientSecretAdded { client: "web".into() }, "client.secret_added", json!({ "client": "web" }));
    assert_stored(
        Event::ClientSecretDeleted { client: "web".into() },
        "client.secret_deleted",
        json!({ "client": "web" }),
    );
    assert_stored(
        Event::InstanceCreated { instance: "ldap".into() },
        "instance.created",
        json!({ "instance": "ldap" }),
    );
    assert_stored(
        Event::InstanceUpdated { instance: "ldap".into() },
        "instance.updated",
        json!({ "instance": "ldap" }),
    );
    assert_stored(
        Event::InstanceDeleted { instance: "ldap".into() },
        "instance.deleted",
        json!({ "instance": "ldap" }),
    );
    assert_stored(Event::InstanceTested { instance: "ldap".into() }, "instance.tested", json!({ "instance": "ldap" }));
    assert_stored(
        Event::TrialStarted { instance: "ldap".into() },
        "instance.trial_started",
        json!({ "instance": "ldap" }),
    );
    assert_stored(
        Event::TrialEnded { instance: "ldap".into(), passed: true },
        "instance.trial_ended",
        json!({ "instance": "ldap", "passed": true }),
    );
    assert_stored(Event::HookTested { hook: "rules".into() }, "hook.tested", json!({ "hook": "rules" }));
    assert_stored(Event::HookCreated { hook: "rules".into() }, "hook.created", json!({ "hook": "rules" }));
    assert_stored(Event::HookUpdated { hook: "rules".into() }, "hook.updated", json!({ "hook": "rules" }));
    assert_stored(Event::HookDeleted { hook: "rules".into() }, "hook.deleted", json!({ "hook": "rules" }));
    assert_stored(Event::ListenerTested { listener: "it".into() }, "listener.tested", json!({ "listener": "it" }));
    assert_stored(Event::ListenerCreated { listener: "it".into() }, "listener.created", json!({ "listener": "it" }));
    assert_stored(Event::ListenerUpdated { listener: "it".into() }, "listener.updated", json!({ "listener": "it" }));
    assert_stored(Event::ListenerDeleted { listener: "it".into() }, "listener.deleted", json!({ "listener": "it" }));
    assert_stored(Event::SenderTested { sender: "it".into() }, "sender.tested", json!({ "sender": "it" }));
    assert_stored(Event::SenderCreated { sender: "it".into() }, "sender.created", json!({ "sender": "it" }));
    assert_stored(Event::SenderUpdated { sender: "it".into() }, "sender.updated", json!({ "sender": "it" }));
    assert_stored(Event::SenderDeleted { sender: "it".into() }, "sender.deleted", json!({ "sender": "it" }));
    assert_stored(
        Event::RoleCreated {
            role: "editor".into(),
            permissions: ["users:read".into()].into(),
            helpdesk_groups: [].into(),
            includes: [].into(),
        },
        "role.created",
        json!({ "role": "editor", "permissions": ["users:read"] }),
    );
    assert_stored(
        Event::RoleUpdated {
            role: "editor".into(),
            permissions: ["users:read".into()].into(),
            helpdesk_groups: [].into(),
            includes: [].into(),
        },
        "role.updated",
        json!({ "role": "editor", "permissions": ["users:read"] }),
    );
    assert_stored(Event::RoleDeleted { role: "editor".into() }, "role.deleted", json!({ "role": "editor" }));
    assert_stored(Event::RoleGained { role: "editor".into() }, Event::ROLE_GAINED, json!({ "role": "editor" }));
    assert_stored(Event::RoleLost { role: "editor".into() }, Event::ROLE_LOST, json!({ "role": "editor" }));
    let group = Group { id: "g".into(), name: "R&D".to_owned(), ..Group::default() };
    let details = json!({ "group": "g", "name": "R&D", "roles": [], "parent": null });
    assert_stored(Event::group_created(&group), "group.created", details.clone());
    assert_stored(Event::group_updated(&group), "group.updated", details);
    assert_stored(
        Event::GroupDeleted { group: group.id, name: group.name },
        "group.deleted",
        json!({ "group": "g", "name": "R&D" }),
    );
    assert_stored(
        Event::GroupMemberAdded {
            group: "g".into(),
            name: Some("R&D".to_owned()),
            source: MembershipSource::File,
            expires_at: None,
        },
        "group.member_added",
        json!({ "group": "g", "name": "R&D", "source": "file", "expires_at": null }),
    );
    assert_stored(
        Event::GroupMemberRemoved {
            group: "g".into(),
            name: Some("R&D".to_owned()),
            source: MembershipSource::Instance("corp".into()),
        },
        "group.member_removed",
        json!({ "group": "g", "name": "R&D", "source": "instance:corp" }),
    );
    assert_stored(Event::TenantCreated { tenant: "acme".into() }, "tenant.created", json!({ "tenant": "acme" }));
    assert_stored(Event::TenantUpdated { tenant: "acme".into() }, "tenant.updated", json!({ "tenant": "acme" }));
    assert_stored(Event::TenantDeleted { tenant: "acme".into() }, "tenant.deleted", json!({ "tenant": "acme" }));
    assert_stored(Event::KeyRotated, "key.rotated", json!({}));
    assert_stored(Event::KeyWithdrawn { key: "k1".into() }, "key.withdrawn", json!({ "key": "k1" }));
    assert_stored(Event::MasterKeyRotated { key: "k1".into() }, "master_key.rotated", json!({ "key": "k1" }));
    assert_stored(
        Event::SamlCertificateChanged { signing: "AB".into(), next: Some("CD".into()) },
        "saml_certificate.changed",
        json!({ "signing": "AB", "next": "CD" }),
    );
    assert_stored(Event::ConfigurationApplied, "configuration.applied", json!({}));

    let details = json!({ "plugin": "p", "version": "1", "sha256": "ab" });
    let installed = Event::PluginInstalled { plugin: "p".into(), version: "1".into(), sha256: "ab".into() };
    assert_stored(installed, "plugin.installed", details.clone());
    let rolled_back = Event::PluginRolledBack { plugin: "p".into(), version: "1".into(), sha256: "ab".into() };
    assert_stored(rolled_back, "plugin.rolled_back", details);
    assert_stored(Event::PluginUninstalled { plugin: "p".into() }, "plugin.uninstalled", json!({ "plugin": "p" }));
}

#[test]
fn events_about_background_work_keep_their_stored_form() {
    assert_stored(
        Event::VaultReconnectRequired { instance: "ldap".into() },
        "vault.reconnect_required",
        json!({ "instance": "ldap" }),
    );
    assert_stored(
        Event::DirectoryHeld { instance: "corp".into(), people: 7 },
        "directory.held",
        json!({ "instance": "corp", "people": 7 }),
    );
    assert_stored(
        Event::DirectoryHoldApproved { instance: "corp".into(), disabled: 7 },
        "directory.hold_approved",
        json!({ "instance": "corp", "disabled": 7 }),
    );
    assert_stored(
        Event::PluginFailed { record: "hook:it".into(), plugin: "rules".into(), cause: "why".into(), count: 7 },
        "plugin.failed",
        json!({ "record": "hook:it", "plugin": "rules", "cause": "why", "count": 7 }),
    );
    let discarded = Event::DirectoryHoldDiscarded { instance: "corp".into() };
    assert_stored(discarded, "directory.hold_discarded", json!({ "instance": "corp" }));
    assert_stored(
        Event::PasswordChangedAtProvider { instance: "corp".into(), sessions: 2 },
        "password.changed_at_provider",
        json!({ "instance": "corp", "sessions": 2 }),
    );
    assert_stored(Event::MailUndelivered, "mail.undelivered", json!({}));
    assert_stored(
        Event::JobRequested { job: "hook:a".to_owned(), order: "run".to_owned() },
        "job.requested",
        json!({ "job": "hook:a", "order": "run" }),
    );
    assert_stored(Event::SmsUndelivered, "sms.undelivered", json!({}));
    assert_stored(Event::LogoutUndelivered, "logout.undelivered", json!({}));
}

#[test]
fn events_about_issue_sync_keep_their_stored_form() {
    assert_stored(Event::ImsCreated { ims: "jira".into() }, "ims.created", json!({ "ims": "jira" }));
    assert_stored(Event::ImsUpdated { ims: "jira".into() }, "ims.updated", json!({ "ims": "jira" }));
    assert_stored(Event::ImsDeleted { ims: "jira".into() }, "ims.deleted", json!({ "ims": "jira" }));
    assert_stored(
        Event::ImsProjectCreated { ims_project: "shop".into() },
        "ims_project.created",
        json!({ "ims_project": "shop" }),
    );
    assert_stored(
        Event::ImsProjectUpdated { ims_project: "shop".into() },
        "ims_project.updated",
        json!({ "ims_project": "shop" }),
    );
    assert_stored(
        Event::ImsProjectDeleted { ims_project: "shop".into() },
        "ims_project.deleted",
        json!({ "ims_project": "shop" }),
    );
    assert_stored(
        Event::ImsUserSaved { ims_user: "jira:42".into() },
        "ims_user.saved",
        json!({ "ims_user": "jira:42" }),
    );
    assert_stored(
        Event::ImsUserDeleted { ims_user: "jira:42".into() },
        "ims_user.deleted",
        json!({ "ims_user": "jira:42" }),
    );
    assert_stored(
        Event::TrackableCreated { trackable: "shop".into() },
        "trackable.created",
        json!({ "trackable": "shop" }),
    );
    assert_stored(
        Event::TrackableUpdated { trackable: "shop".into() },
        "trackable.updated",
        json!({ "trackable": "shop" }),
    );
    assert_stored(
        Event::TrackableDeleted { trackable: "shop".into() },
        "trackable.deleted",
        json!({ "trackable": "shop" }),
    );
    assert_stored(Event::ApiTokenCreated { api_token: "t1".into() }, "api_token.created", json!({ "api_token": "t1" }));
    assert_stored(Event::ApiTokenRevoked { api_token: "t1".into() }, "api_token.revoked", json!({ "api_token": "t1" }));
    assert_stored(
        Event::PlanApproved { ims_project: "shop".into(), plan: "7".into() },
        "sync.plan_approved",
        json!({ "ims_project": "shop", "plan": "7" }),
    );
    assert_stored(
        Event::WriteResolved { ims_project: "shop".into(), action: WriteAction::Retry },
        "sync.write_resolved",
        json!({ "ims_project": "shop", "action": "retry" }),
    );
    assert_stored(
        Event::SyncApiLinked { ims_user: "jira:42".into(), found: true },
        "sync_api.linked",
        json!({ "ims_user": "jira:42", "found": true }),
    );
    assert_stored(
        Event::SyncApiTokenRead { ims_user: "jira:42".into() },
        "sync_api.token_read",
        json!({ "ims_user": "jira:42" }),
    );
    assert_stored(
        Event::SyncApiTokenMissing { ims_user: "jira:42".into() },
        "sync_api.token_missing",
        json!({ "ims_user": "jira:42" }),
    );
}

#[test]
fn a_missing_instance_is_left_out_but_a_missing_client_is_null() {
    assert_stored(Event::UserCreated { instance: None }, "user.created", json!({}));
    assert_stored(Event::SessionEnded { sessions: 1, instance: None }, "session.ended", json!({ "sessions": 1 }));
    assert_stored(
        Event::SignInSucceeded { instance: "ldap".into(), client: None, session: "s1".into(), amr: Vec::new() },
        Event::SIGN_IN_SUCCEEDED,
        json!({ "instance": "ldap", "client": null, "session": "s1", "amr": [] }),
    );
}

#[test]
fn the_constants_for_queries_are_the_stored_types() {
    assert_stored(Event::MailUndelivered, Event::MAIL_UNDELIVERED, json!({}));
    assert_stored(Event::SmsUndelivered, Event::SMS_UNDELIVERED, json!({}));
    let refused =
        crate::RefusedRequest { route: "/oauth/par".into(), error: "invalid_client".into(), ..Default::default() };
    assert_stored(
        Event::RequestRefused(refused),
        Event::REQUEST_REFUSED,
        json!({ "route": "/oauth/par", "error": "invalid_client" }),
    );
    assert_stored(
        Event::SignInFailed(Refusal { instance: Some("ldap".into()), ..Refusal::new(SignInFailure::Hook) }),
        Event::SIGN_IN_FAILED,
        json!({ "instance": "ldap", "reason": "hook" }),
    );
}

#[test]
fn an_entry_is_one_flat_object() {
    let origin = Origin {
        actor: Some(Subject::Client(ClientId::cli())),
        address: Some("192.0.2.1".parse().unwrap()),
        locale: Locale::De,
        chain: 0,
    };
    let what = Event::PasswordChanged.by(&origin).about(&"sam".into()).into_record(Timestamp::from_secs(0)).unwrap();

    let expected = json!({
        "id": 7,
        "type": "password.changed",
        "at": "1970-01-01T00:00:00.000Z",
        "actor": "mortise-cli",
        "user_id": "sam",
        "address": "192.0.2.1",
        "details": {},
    });
    assert_eq!(serde_json::to_value(AuditEntry { id: 7, what }).unwrap(), expected);
}
