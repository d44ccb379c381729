//! The list of event types. Tests hold it, and the manual's table, to the source of [`Event`].

use super::Event;

impl Event {
    /// Every type, in the order of the variants.
    pub const TYPES: &[&str] = &[
        "user.created",
        "user.updated",
        "user.deleted",
        "user.ended",
        "user.unlocked",
        "user.invited",
        "user.recovered",
        "user.bulk_imported",
        "user.bulk_exported",
        "user.access_exported",
        "password.changed",
        "password.changed_at_provider",
        "password.reset_requested",
        "password.reset",
        "password.temporary_set",
        "enrolment_code.issued",
        "enrolment_code.used",
        "identity.linked",
        "identity.unlinked",
        "identity.updated",
        "identity.gone",
        "identity.returned",
        "identity.clashed",
        "ban.created",
        "ban.lifted",
        "credential.removed",
        "consent.withdrawn",
        "terms.accepted",
        "signin.succeeded",
        "signin.resumed",
        "signin.failed",
        "request.refused",
        "access.refused",
        "impersonation.started",
        "impersonation.used",
        "impersonation.ended",
        "session.ended",
        "code.replayed",
        "token.replayed",
        "token.revoked",
        "admin_token.issued",
        "client.created",
        "client.updated",
        "client.deleted",
        "client.secret_added",
        "client.secret_deleted",
        "instance.created",
        "instance.updated",
        "instance.deleted",
        "instance.tested",
        "instance.trial_started",
        "instance.trial_ended",
        "organization.domain_claimed",
        "organization.domain_proved",
        "organization.domain_removed",
        "hook.tested",
        "hook.created",
        "hook.updated",
        "hook.deleted",
        "listener.tested",
        "listener.created",
        "listener.updated",
        "listener.deleted",
        "sender.tested",
        "sender.created",
        "sender.updated",
        "sender.deleted",
        "role.created",
        "role.updated",
        "role.deleted",
        "role.gained",
        "role.lost",
        "group.created",
        "group.updated",
        "group.deleted",
        "group.member_added",
        "group.member_removed",
        "organization.created",
        "organization.updated",
        "organization.deleted",
        "organization.member_added",
        "organization.member_updated",
        "organization.member_removed",
        "organization.invited",
        "organization.invitation_accepted",
        "organization.invitation_withdrawn",
        "tenant.created",
        "tenant.updated",
        "tenant.deleted",
        "key.rotated",
        "key.withdrawn",
        "master_key.rotated",
        "saml_certificate.changed",
        "configuration.applied",
        "plugin.installed",
        "plugin.rolled_back",
        "plugin.uninstalled",
        "audit.exported",
        "vault.reconnect_required",
        "directory.synced",
        "directory.held",
        "directory.hold_approved",
        "directory.hold_discarded",
        "listener.retried",
        "listener.skipped",
        "listener.replay_started",
        "listener.fell_behind",
        "job.requested",
        "plugin.failed",
        "mail.undelivered",
        "sms.undelivered",
        "logout.undelivered",
        "ims.created",
        "ims.updated",
        "ims.deleted",
        "ims_project.created",
        "ims_project.updated",
        "ims_project.deleted",
        "ims_user.saved",
        "ims_user.deleted",
        "trackable.created",
        "trackable.updated",
        "trackable.deleted",
        "api_token.created",
        "api_token.revoked",
        "scim_token.created",
        "scim_token.updated",
        "scim_token.rotated",
        "scim_token.revoked",
        "scim_token.handed",
        "scim_token.released",
        "sync.plan_approved",
        "sync.write_resolved",
        "sync_api.linked",
        "sync_api.token_read",
        "sync_api.token_missing",
    ];
}

#[cfg(test)]
mod tests {
    use super::*;

    const SOURCES: [&str; 3] =
        [include_str!("../event.rs"), include_str!("refusal.rs"), include_str!("refused_request.rs")];
    const MANUAL: &str = include_str!("../../../../docs/events.md");

    fn body_of(declaration: &str) -> &'static str {
        let (_, rest) = SOURCES.iter().find_map(|source| source.split_once(declaration)).unwrap();
        rest.split_once("\n}\n").unwrap().0
    }

    fn fields_in(code: &'static str) -> Vec<&'static str> {
        let lines = code.lines().filter(|line| !line.trim_start().starts_with(['/', '#']));
        lines.flat_map(str::split_whitespace).filter_map(|word| word.strip_suffix(':')).collect()
    }

    /// Each type with its fields.
    fn declared() -> Vec<(&'static str, Vec<&'static str>)> {
        let mut events = Vec::new();
        for variant in body_of("pub enum Event {").split("#[serde(rename = \"").skip(1) {
            let (kind, code) = variant.split_once("\")]\n").unwrap();
            let first_line = code.lines().next().unwrap();
            let fields = match first_line.strip_suffix("),").and_then(|line| line.split_once('(')) {
                Some((_, wrapped)) => fields_in(body_of(&format!("pub struct {wrapped} {{"))),
                None => fields_in(code),
            };
            events.push((kind, fields));
        }
        events
    }

    #[test]
    fn the_list_has_every_type() {
        let declared: Vec<&str> = declared().into_iter().map(|(kind, _)| kind).collect();
        assert_eq!(Event::TYPES, declared);
    }

    #[test]
    fn the_manual_has_each_type_with_its_fields() {
        let (_, table) = MANUAL.split_once("## Types").unwrap();
        let mut documented = Vec::new();
        for row in table.lines().filter(|line| line.starts_with("| `")) {
            let cells: Vec<&str> = row.split('|').collect();
            let fields: Vec<&str> = cells[2].split('`').skip(1).step_by(2).collect();
            documented.push((cells[1].trim().trim_matches('`'), fields));
        }

        let declared = declared();
        for event in &declared {
            assert!(documented.contains(event), "docs/events.md lacks {event:?}");
        }
        assert_eq!(documented.len(), declared.len(), "docs/events.md has a type that does not exist");
    }
}
