//! `/console`: the management API's operations, for the user of the single-sign-on cookie. The operations check the
//! permissions; the pages only leave out what would be refused.
//!
//! A page posts to its own address. A change that succeeds redirects, and one that fails shows the page again.

mod audit;
mod chart;
mod clients;
mod form;
mod hooks;
mod instances;
mod keys;
mod overview;
mod plugins;
mod roles;
mod screen;
mod snippets;
mod tenants;
mod users;

use std::sync::Arc;

use mortise_identity::management::Listing;
use mortise_identity::{Caller, Error, ErrorKind, Result, Tenant, text};
use mortise_model::Invalid;
use screen::{Notice, Screen};

use super::account::{SignedIn, to_sign_in};
use crate::http::reply::{redirect, with_query};
use crate::http::{Call, Reply, Route, get, post};

macro_rules! embedded {
    ($($name:literal),* $(,)?) => {
        &[$((concat!("console/", $name), include_str!(concat!("../templates/console/", $name)))),*]
    };
}

pub const TEMPLATES: &[(&str, &str)] = embedded![
    "audit.html",
    "choose.html",
    "client.html",
    "clients.html",
    "form.html",
    "frame.html",
    "hook.html",
    "hooks.html",
    "instance.html",
    "instances.html",
    "keys.html",
    "new.html",
    "overview.html",
    "parts.html",
    "plugins.html",
    "role.html",
    "roles.html",
    "tenant.html",
    "tenants.html",
    "user.html",
    "users.html",
];

pub use screen::may_enter;

pub fn routes() -> Vec<Route> {
    let sections = [
        overview::routes(),
        users::routes(),
        roles::routes(),
        clients::routes(),
        instances::routes(""),
        instances::routes("/tenants/{tenant}"),
        hooks::routes(),
        plugins::routes(),
        keys::routes(),
        tenants::routes(),
        audit::routes(),
    ];
    sections.into_iter().flatten().collect()
}

/// A page that only shows.
fn page<F>(path: &str, summary: &'static str, handler: fn(Console) -> F) -> Vec<Route>
where
    F: Future<Output = Reply> + Send + 'static,
{
    let guarded = move |call: Arc<Call>, signed_in: SignedIn| enter(call, signed_in, handler);
    vec![get(&format!("/console{path}"), summary, guarded)]
}

/// A page that also takes its own forms.
fn form_page<F>(path: &str, summary: &'static str, handler: fn(Console) -> F) -> Vec<Route>
where
    F: Future<Output = Reply> + Send + 'static,
{
    let guarded = move |call: Arc<Call>, signed_in: SignedIn| enter(call, signed_in, handler);
    let mut routes = page(path, summary, handler);
    routes.push(post(&format!("/console{path}"), summary, guarded).takes_form("form_token action").status(303));
    routes
}

async fn enter<F>(call: Arc<Call>, signed_in: SignedIn, handler: fn(Console) -> F) -> Reply
where
    F: Future<Output = Reply> + Send + 'static,
{
    let Some(caller) = signed_in.0 else { return to_sign_in(&call, call.head.uri.path(), false) };
    ErrorKind::Forbidden.unless(may_enter(&caller), text!("This involves permissions that you do not hold."))?;
    let parameters = if call.head.method.is_safe() { call.query_pairs()? } else { call.form_pairs()? };
    let tenant = call.tenant.clone();
    handler(Console { call, tenant, caller, parameters }).await
}

/// One request to the console.
struct Console {
    call: Arc<Call>,
    tenant: Tenant,
    caller: Caller,
    /// The form if one was submitted, or else the query.
    parameters: Vec<(String, String)>,
}

impl Console {
    fn is_submitted(&self) -> bool {
        !self.call.head.method.is_safe()
    }

    /// Empty if it is absent.
    fn parameter(&self, name: &str) -> &str {
        self.parameters.iter().find(|(key, _)| key == name).map_or("", |(_, value)| value.trim())
    }

    fn may(&self, permission: &str) -> bool {
        self.caller.require(permission).is_ok()
    }

    fn listing(&self) -> Listing {
        Listing { q: self.parameter("q").to_owned(), cursor: self.parameter("cursor").to_owned(), limit: None }
    }

    /// This page's address, as it was asked for.
    fn here(&self) -> String {
        format!("{}{}", self.tenant.base_path(), self.call.head.uri.path())
    }

    /// The address of a list's next page, with the same filters.
    fn next_page(&self, cursor: Option<&str>) -> Option<String> {
        let mut query = self.parameters.clone();
        query.retain(|(name, _)| name != "cursor" && name != "done");
        query.push(("cursor".to_owned(), cursor?.to_owned()));
        Some(with_query(&self.here(), query))
    }

    fn screen(&self, template: &'static str, title: &str) -> Screen<'_> {
        Screen::new(self, template, title)
    }

    /// Goes on to a page of the console, which says what was done.
    fn done_at(&self, path: &str, notice: Notice) -> Reply {
        redirect(&self.call, &format!("{}/console{path}?done={}", self.tenant.base_path(), notice.key))
    }

    fn done(&self, notice: Notice) -> Reply {
        redirect(&self.call, &format!("{}?done={}", self.here(), notice.key))
    }
}

/// As much of a list as one page can hold.
fn longest_listing() -> Listing {
    Listing { limit: Some(500), ..Listing::default() }
}

fn unknown_action() -> Error {
    Invalid::new("action", "is not known").into()
}

/// Nothing, if the caller lacks the permission.
fn if_permitted<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if error.kind == ErrorKind::Forbidden => Ok(None),
        outcome => outcome.map(Some),
    }
}
