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
mod sync;
mod tenants;
mod users;

use std::sync::Arc;

use mortise_admin::Admin;
use mortise_identity::{Caller, ErrorKind, Result, Tenant, text};
use mortise_model::Listing;
pub use screen::may_enter;
use screen::{Notice, Screen};

use super::session::{SignedIn, redirect_to_sign_in};
use super::unknown_action;
use crate::http::reply::{redirect, with_query};
use crate::http::{Call, Reply, Route, get, post};

/// The most that one page of a list can hold.
const MAX_PAGE_SIZE: u32 = 500;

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
    "issue.html",
    "issues.html",
    "keys.html",
    "new.html",
    "overview.html",
    "parts.html",
    "plugins.html",
    "project-frame.html",
    "project-mapping.html",
    "project-settings.html",
    "project.html",
    "projects.html",
    "role.html",
    "roles.html",
    "sync-parts.html",
    "tenant.html",
    "tenants.html",
    "trackables.html",
    "tracker.html",
    "trackers.html",
    "user.html",
    "users.html",
];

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
        sync::routes(),
        keys::routes(),
        tenants::routes(),
        audit::routes(),
    ];
    sections.into_iter().flatten().collect()
}

/// The route of a page that has no form.
fn page<F>(path: &str, summary: &'static str, handler: fn(Console) -> F) -> Vec<Route>
where
    F: Future<Output = Reply> + Send + 'static,
{
    let guarded = move |call: Arc<Call>, signed_in: SignedIn| enter(call, signed_in, handler);
    vec![get(&format!("/console{path}"), summary, guarded)]
}

/// The routes of a page and of the forms that it posts to itself. One handler serves both.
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
    let Some(caller) = signed_in.0 else { return redirect_to_sign_in(&call, call.head.uri.path()) };
    if !may_enter(&caller) {
        return Err(ErrorKind::Forbidden.because(text!("This involves permissions that you do not hold.")));
    }

    let parameters = if call.head.method.is_safe() { call.query_pairs()? } else { call.form_pairs()? };
    let admin = Admin::new(call.tenant.clone(), caller);
    handler(Console { call, admin, parameters }).await
}

/// One request to the console.
struct Console {
    call: Arc<Call>,
    admin: Admin,
    /// The form if one was submitted, or else the query.
    parameters: Vec<(String, String)>,
}

impl Console {
    fn tenant(&self) -> &Tenant {
        self.admin.tenant()
    }

    fn caller(&self) -> &Caller {
        self.admin.caller()
    }

    fn is_submitted(&self) -> bool {
        !self.call.head.method.is_safe()
    }

    /// A trimmed parameter. One that is absent is empty.
    fn parameter(&self, name: &str) -> &str {
        self.parameters.iter().find(|(key, _)| key == name).map_or("", |(_, value)| value.trim())
    }

    fn may(&self, permission: &str) -> bool {
        self.caller().require(permission).is_ok()
    }

    fn may_edit_plugins(&self) -> bool {
        self.admin.require_plugin_editor().is_ok()
    }

    fn listing(&self) -> Listing {
        Listing { q: self.parameter("q").to_owned(), cursor: self.parameter("cursor").to_owned(), limit: None }
    }

    /// This page's path, without the query.
    fn here(&self) -> String {
        format!("{}{}", self.tenant().base_path(), self.call.head.uri.path())
    }

    /// The address of a list's next page, with the same filters.
    fn next_page(&self, cursor: &str) -> String {
        let mut query = self.parameters.clone();
        query.retain(|(name, _)| name != "cursor" && name != "done");
        query.push(("cursor".to_owned(), cursor.to_owned()));
        with_query(&self.here(), query)
    }

    fn screen(&self, template: &'static str, title: &str) -> Screen<'_> {
        Screen::new(self, template, title)
    }

    /// Redirects to a page of the console, which then shows the notice.
    fn done_at(&self, path: &str, notice: Notice) -> Reply {
        redirect(&self.call, &format!("{}/console{path}?done={}", self.tenant().base_path(), notice.key))
    }

    /// Redirects to this page, which then shows the notice.
    fn done(&self, notice: Notice) -> Reply {
        redirect(&self.call, &format!("{}?done={}", self.here(), notice.key))
    }
}

fn longest_listing() -> Listing {
    Listing { limit: Some(MAX_PAGE_SIZE), ..Listing::default() }
}

/// Turns a refusal for lack of permission into `None`, so that a page can leave that part out.
fn if_permitted<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Ok(value) => Ok(Some(value)),
        Err(error) if error.kind == ErrorKind::Forbidden => Ok(None),
        Err(error) => Err(error),
    }
}
