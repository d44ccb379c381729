//! What every page of the console has: the navigation, and a notice or an error.

use mortise_identity::crypto::random_token;
use mortise_identity::{Caller, Error};
use mortise_model::permission::{
    BUILT_IN, CLIENTS_READ, EVENTS_READ, KEYS_READ, OPERATOR, ORGANIZATIONS_READ, ROLES_READ, STRATEGIES_READ,
    USERS_READ,
};
use mortise_model::{Locale, Page};
use serde::Serialize;
use serde_json::{Value, json};

use super::form::Form;
use super::{Console, actions};
use crate::http::Reply;
use crate::pages::session::caller_form_token;
use crate::pages::{templates, with_error_status};

/// What a caller needs in order to see a section.
#[derive(Clone, Copy)]
enum Needs {
    Permission(&'static str),
    Both(&'static str, &'static str),
    HelpdeskOr(&'static str),
    Admin,
}

impl Needs {
    fn is_held_by(self, caller: &Caller) -> bool {
        match self {
            Self::Permission(permission) => caller.rights.permissions.contains(permission),
            Self::Both(first, second) => caller.require(first).is_ok() && caller.require(second).is_ok(),
            Self::HelpdeskOr(permission) => caller.require_helpdesk_or(permission).is_ok(),
            Self::Admin => caller.rights.is_admin(),
        }
    }
}

/// An entry of the navigation.
#[derive(Serialize)]
struct Section {
    group: &'static str,
    path: &'static str,
    label: &'static str,
    #[serde(skip)]
    needs: Needs,
}

/// `frame.html` has an icon for each path.
const SECTIONS: [Section; 20] = [
    Section { group: "Access", path: "users", label: "Users", needs: Needs::HelpdeskOr(USERS_READ) },
    Section { group: "Access", path: "groups", label: "Groups", needs: Needs::Permission(USERS_READ) },
    Section {
        group: "Access",
        path: "organizations",
        label: "Organizations",
        needs: Needs::Permission(ORGANIZATIONS_READ),
    },
    Section { group: "Access", path: "roles", label: "Roles", needs: Needs::Permission(ROLES_READ) },
    Section { group: "Access", path: "clients", label: "Clients", needs: Needs::Permission(CLIENTS_READ) },
    Section { group: "Sign-in", path: "instances", label: "Providers", needs: Needs::Permission(STRATEGIES_READ) },
    Section { group: "Sign-in", path: "scim-tokens", label: "SCIM", needs: Needs::Admin },
    Section { group: "Sign-in", path: "hooks", label: "Hooks", needs: Needs::Permission(STRATEGIES_READ) },
    Section { group: "Sign-in", path: "plugins", label: "Plugins", needs: Needs::Permission(STRATEGIES_READ) },
    Section { group: "Sync", path: "trackers", label: "Trackers", needs: Needs::Admin },
    Section { group: "Sync", path: "projects", label: "Projects", needs: Needs::Admin },
    Section { group: "Sync", path: "issues", label: "Issues", needs: Needs::Admin },
    Section { group: "Sync", path: "api-tokens", label: "API tokens", needs: Needs::Admin },
    Section { group: "Server", path: "settings", label: "Settings", needs: Needs::Permission(OPERATOR) },
    Section { group: "Server", path: "mail", label: "Mail", needs: Needs::Permission(OPERATOR) },
    Section { group: "Server", path: "senders", label: "Senders", needs: Needs::Admin },
    Section {
        group: "Server",
        path: "listeners",
        label: "Listeners",
        needs: Needs::Both(STRATEGIES_READ, EVENTS_READ),
    },
    Section { group: "Server", path: "keys", label: "Signing keys", needs: Needs::Permission(KEYS_READ) },
    Section { group: "Server", path: "tenants", label: "Tenants", needs: Needs::Permission(OPERATOR) },
    Section { group: "Server", path: "audit", label: "Audit log", needs: Needs::Permission(EVENTS_READ) },
];

/// Whether the caller holds any of Mortise's own permissions, or may see any section.
pub fn may_enter(caller: &Caller) -> bool {
    let holds_built_in = BUILT_IN.into_iter().any(|permission| caller.rights.permissions.contains(permission));
    holds_built_in || SECTIONS.iter().any(|section| section.needs.is_held_by(caller))
}

/// What a page says after a change. The URL holds only the key, so that a link cannot put its own text on the page.
#[derive(Clone, Copy)]
pub(super) struct Notice {
    pub key: &'static str,
    pub text: &'static str,
}

impl Notice {
    pub const SAVED: Self = Self { key: "saved", text: "Saved." };
    pub const SAVED_UNCHECKED: Self =
        Self { key: "saved-unchecked", text: "Saved, but not checked: the tracker did not say what it offers." };
    pub const REVOKED: Self = Self { key: "revoked", text: "The token is revoked." };
    pub const CREATED: Self = Self { key: "created", text: "Created." };
    pub const IMPORTED: Self = Self { key: "imported", text: "The users are imported." };
    pub const INSTALLED: Self = Self { key: "installed", text: "The plugin is installed." };
    pub const INSTALLED_UNFIT: Self = Self {
        key: "installed-unfit",
        text: "The plugin is installed, but a configuration does not fit it. See below.",
    };
    pub const ROLLED_BACK: Self = Self { key: "rolled-back", text: "The plugin is rolled back." };
    pub const ROLLBACK_WAITS: Self =
        Self { key: "rollback-waits", text: "The rollback waits until every configuration fits. See below." };
    pub const UNINSTALLED: Self = Self { key: "uninstalled", text: "The plugin is uninstalled." };
    pub const DELETED: Self = Self { key: "deleted", text: "Deleted." };
    pub const DISABLED: Self = Self { key: "disabled", text: "The user is disabled." };
    pub const UNLOCKED: Self = Self { key: "unlocked", text: "The user is unlocked in Mortise." };
    pub const ACTED: Self = Self { key: "acted", text: "Finished. The result for each user is below." };
    pub const BLOCKED: Self = Self { key: "blocked", text: "The identity is blocked." };
    pub const WITHDRAWN: Self = Self { key: "withdrawn", text: "The key is withdrawn." };
    pub const INVITED: Self = Self { key: "invited", text: "The invitation is on its way." };
    pub const LINK_SENT: Self = Self { key: "link-sent", text: "The link is on its way." };
    pub const SIGNED_OUT: Self = Self { key: "signed-out", text: "Signed out." };
    pub const CHECKED: Self = Self { key: "checked", text: "The provider tokens were checked." };
    pub const ROTATED: Self = Self { key: "rotated", text: "The new keys are published." };
    pub const JOB_DUE: Self = Self { key: "job-due", text: "The job runs within a few seconds." };
    pub const SYNCED: Self = Self { key: "synced", text: "The cycle is done." };
    pub const DIRECTORY: Self = Self { key: "directory", text: "This is how the directory stands now." };
    pub const EVENT_RETRIED: Self = Self { key: "event-retried", text: "The event is tried again in a moment." };
    pub const EVENT_SKIPPED: Self = Self { key: "event-skipped", text: "The event is skipped." };
    pub const EVENTS_REPLAYED: Self = Self { key: "events-replayed", text: "The events are queued again." };
    pub const APPROVED: Self = Self { key: "approved", text: "Approved. The next cycle sends the writes." };
    pub const SETTLED: Self = Self { key: "settled", text: "The write is settled." };
    pub const SENDING_AGAIN: Self = Self { key: "sending-again", text: "The write goes out with the next cycle." };

    const ALL: [Self; 30] = [
        Self::SAVED,
        Self::SAVED_UNCHECKED,
        Self::REVOKED,
        Self::CREATED,
        Self::IMPORTED,
        Self::INSTALLED,
        Self::INSTALLED_UNFIT,
        Self::ROLLED_BACK,
        Self::ROLLBACK_WAITS,
        Self::UNINSTALLED,
        Self::DELETED,
        Self::DISABLED,
        Self::UNLOCKED,
        Self::ACTED,
        Self::BLOCKED,
        Self::WITHDRAWN,
        Self::INVITED,
        Self::LINK_SENT,
        Self::SIGNED_OUT,
        Self::CHECKED,
        Self::ROTATED,
        Self::JOB_DUE,
        Self::SYNCED,
        Self::DIRECTORY,
        Self::EVENT_RETRIED,
        Self::EVENT_SKIPPED,
        Self::EVENTS_REPLAYED,
        Self::APPROVED,
        Self::SETTLED,
        Self::SENDING_AGAIN,
    ];

    pub fn of_key(key: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|notice| notice.key == key)
    }
}

/// Collects the values for a template of the console.
pub(super) struct Screen<'a> {
    console: &'a Console,
    template: &'static str,
    page: Value,
    form: Option<Form>,
    failure: Option<Error>,
}

impl<'a> Screen<'a> {
    pub fn new(console: &'a Console, template: &'static str, title: &str) -> Self {
        let caller = console.caller();
        let sections: Vec<Section> = SECTIONS.into_iter().filter(|section| section.needs.is_held_by(caller)).collect();
        let notice = Notice::of_key(console.parameter("done"));

        let page = json!({
            "title": title,
            "sections": sections,
            "here": console.here(),
            "issuer": console.tenant().issuer(),
            "me": caller.person.as_ref().map(|(account, _)| account.user.label()),
            "permissions": caller.rights.permissions,
            "q": console.parameter("q"),
            "notice": notice.map(|notice| notice.text),
        });
        Self { console, template, page, form: None, failure: None }
    }

    pub fn with(mut self, name: &str, value: impl Serialize) -> Self {
        self.page[name] = json!(value);
        self
    }

    /// A list that is shown whole.
    pub fn list(self, items: impl Serialize) -> Self {
        self.with("list", items).with("next", Value::Null).with("previous", Value::Null)
    }

    /// One page of a list, with links to the previous and the next.
    pub fn paged_list<T: Serialize>(self, page: &Page<T>) -> Self {
        let next = page.next_cursor.as_deref().map(|cursor| self.console.next_page(cursor));
        let previous = self.console.previous_page();
        self.with("list", &page.items).with("next", next).with("previous", previous)
    }

    pub fn form(self, form: Form) -> Self {
        Self { form: Some(form), ..self }
    }

    pub fn failure(self, failure: Option<Error>) -> Self {
        Self { failure, ..self }
    }

    pub fn render(self) -> Reply {
        let Self { console, template, mut page, mut form, mut failure } = self;
        page["form_token"] = json!(caller_form_token(&console.call, console.caller())?);
        page["nonce"] = json!(random_token()?);
        page["actions"] = offered_actions(console);

        if let Some(form) = &mut form {
            if let Some(kept) = &console.kept
                && Form::is_among(kept)
            {
                form.keep(kept);
                page["alert"] = json!("This is not saved yet. Check what you had typed, and send it again.");
            }
            if form.has_searched {
                page["alert"] =
                    json!("This is not saved yet. Tick what you were looking for, and send the form again.");
                failure = None;
            }
            // A form that waits for an answer has not been refused.
            if let Some(question) = &form.question {
                page["alert"] = json!(question);
                failure = None;
            }
        }
        if let Some(error) = &failure {
            let is_placed = match &mut form {
                Some(form) => form.show_error(error),
                None => false,
            };
            let alert = if is_placed { "Nothing was changed. See the marked field.".into() } else { error.to_string() };
            page["alert"] = Value::String(alert);
        }
        page["form"] = json!(form);

        let response = templates::render(&console.call, &format!("console/{template}"), Locale::En, page)?;
        match &failure {
            Some(error) => Ok(with_error_status(response, error)),
            None => Ok(response),
        }
    }
}

/// The page's actions that the caller may submit, by name, each with its question if it has one.
fn offered_actions(console: &Console) -> Value {
    let mut offered = json!({});
    for action in actions::of(&format!("/console{}", console.path)) {
        if action.needs.check(console.tenant(), console.caller()).is_ok() {
            let question = action.question.map(|question| question.consequence.to_string());
            offered[action.name] = json!({ "question": question });
        }
    }
    offered
}
