//! What every page of the console has: the navigation, and a notice or an error.

use mortise_identity::messages::Locale;
use mortise_identity::{Caller, Error};
use mortise_model::permission::{
    BUILT_IN, CLIENTS_READ, EVENTS_READ, KEYS_READ, OPERATOR, ROLES_READ, STRATEGIES_READ, USERS_READ,
};
use serde::Serialize;
use serde_json::{Value, json};

use super::Console;
use super::form::Form;
use crate::http::{Reply, status_of, with_headers};
use crate::pages::account::form_token;
use crate::pages::templates::render;

/// The navigation: each section's group, path, label and permission. `frame.html` has an icon for each path.
const SECTIONS: [(&str, &str, &str, &str); 9] = [
    ("Access", "users", "Users", USERS_READ),
    ("Access", "roles", "Roles", ROLES_READ),
    ("Access", "clients", "Clients", CLIENTS_READ),
    ("Sign-in", "instances", "Providers", STRATEGIES_READ),
    ("Sign-in", "hooks", "Hooks", STRATEGIES_READ),
    ("Sign-in", "plugins", "Plugins", STRATEGIES_READ),
    ("Server", "keys", "Signing keys", KEYS_READ),
    ("Server", "tenants", "Tenants", OPERATOR),
    ("Server", "audit", "Audit log", EVENTS_READ),
];

pub fn may_enter(caller: &Caller) -> bool {
    let holds = |permission: &str| caller.rights.permissions.contains(permission);
    BUILT_IN.into_iter().any(holds) || SECTIONS.into_iter().any(|(.., permission)| holds(permission))
}

/// What a page says after a change. Its address holds only the key, so that no link can put words on it.
#[derive(Clone, Copy)]
pub(super) struct Notice {
    pub key: &'static str,
    text: &'static str,
}

impl Notice {
    pub const SAVED: Self = Self { key: "saved", text: "Saved." };
    pub const CREATED: Self = Self { key: "created", text: "Created." };
    pub const DELETED: Self = Self { key: "deleted", text: "Deleted." };
    pub const INVITED: Self = Self { key: "invited", text: "The invitation is on its way." };
    pub const SIGNED_OUT: Self = Self { key: "signed-out", text: "Signed out." };
    pub const CHECKED: Self = Self { key: "checked", text: "The provider tokens were checked." };
    pub const ROTATED: Self = Self { key: "rotated", text: "The new keys are published." };

    const ALL: [Self; 7] =
        [Self::SAVED, Self::CREATED, Self::DELETED, Self::INVITED, Self::SIGNED_OUT, Self::CHECKED, Self::ROTATED];
}

/// A page on its way to its template.
pub(super) struct Screen<'a> {
    console: &'a Console,
    template: &'static str,
    page: Value,
    form: Option<Form>,
    failure: Option<Error>,
}

impl<'a> Screen<'a> {
    pub fn new(console: &'a Console, template: &'static str, title: &str) -> Self {
        let (caller, done) = (&console.caller, console.parameter("done"));
        let sections: Vec<Value> = SECTIONS
            .into_iter()
            .filter(|(.., permission)| console.may(permission))
            .map(|(group, path, label, _)| json!({ "group": group, "path": path, "label": label }))
            .collect();
        let page = json!({
            "title": title,
            "sections": sections,
            "here": console.here(),
            "issuer": console.tenant.issuer(),
            "form_token": form_token(&console.call),
            "me": caller.person.as_ref().map(|(account, _)| account.user.label()),
            "permissions": caller.rights.permissions,
            "q": console.parameter("q"),
            "notice": Notice::ALL.into_iter().find(|notice| notice.key == done).map(|notice| notice.text),
        });
        Self { console, template, page, form: None, failure: None }
    }

    pub fn with(mut self, name: &str, value: impl Serialize) -> Self {
        self.page[name] = json!(value);
        self
    }

    /// One page of a list.
    pub fn list(self, items: impl Serialize, next_cursor: Option<&str>) -> Self {
        let next = self.console.next_page(next_cursor);
        self.with("list", items).with("next", next)
    }

    pub fn form(self, form: Form) -> Self {
        Self { form: Some(form), ..self }
    }

    pub fn failure(self, failure: Option<Error>) -> Self {
        Self { failure, ..self }
    }

    pub fn render(self) -> Reply {
        let Self { console, template, mut page, mut form, failure } = self;
        if let Some(error) = &failure {
            let is_placed = form.as_mut().is_some_and(|form| form.blame(error));
            let alert = if is_placed { "Nothing was changed. See the marked field.".into() } else { error.to_string() };
            page["alert"] = Value::String(alert);
        }
        page["form"] = json!(form);
        let mut response = render(&console.call, &format!("console/{template}"), Locale::En, page)?;
        let Some(error) = failure else { return Ok(response) };
        *response.status_mut() = status_of(error.kind);
        Ok(with_headers(response, &error))
    }
}
