//! `/console`: the management API's operations, for the user of the single-sign-on cookie. The operations check the
//! permissions; the pages only leave out what would be refused.
//!
//! A page posts to its own address, and [`actions()`] declares what it may post. A change that succeeds redirects,
//! and one that fails shows the page again.

mod access;
mod actions;
mod attributes;
mod audit;
mod bindings;
mod chart;
mod clients;
mod directory_sync;
mod form;
mod groups;
mod helpdesk;
mod hook_limits;
mod hooks;
mod import_users;
mod instances;
mod jobs;
mod keys;
mod listener_backlog;
mod listeners;
mod mail;
pub(super) mod new_secret;
mod next_steps;
mod organization_sign_in;
mod organizations;
mod overview;
mod plugin_install;
mod plugin_logs;
mod plugin_needs;
mod plugins;
mod refused_requests;
mod roles;
mod saml;
mod scim_tokens;
mod screen;
mod senders;
mod settings_form;
mod snippets;
mod standing;
mod sync;
mod tenants;
mod token_preview;
mod trial;
mod trust_email;
mod user_list;
mod users;

use std::sync::Arc;

pub use actions::actions;
use mortise_admin::Admin;
use mortise_identity::messages::Text;
use mortise_identity::{Caller, Error, ErrorKind, Result, Tenant, text};
use mortise_model::Listing;
pub use screen::may_enter;
use screen::{Notice, Screen};
pub use trial::trial_url;

use super::forms::{self, DONE, Fields, Handler, Page, Visit};
use super::session::Sender;
use super::unknown_action;
use crate::http::reply::{redirect, with_query};
use crate::http::{Call, Reply, Route, get, no_such_route, post};

/// The most that one page of a list can hold.
const MAX_PAGE_SIZE: u32 = 500;
/// The parameter that holds the cursors of a list's earlier pages, since a cursor leads only forwards.
const EARLIER: &str = "earlier";
/// Keeps the address short. From further back, "Previous page" leads to the first.
const MAX_EARLIER: usize = 40;

macro_rules! embedded {
    ($($name:literal),* $(,)?) => {
        &[$((concat!("console/", $name), include_str!(concat!("../templates/console/", $name)))),*]
    };
}

pub const TEMPLATES: &[(&str, &str)] = embedded![
    "access-parts.html",
    "api-tokens.html",
    "audit.html",
    "bans.html",
    "binding.html",
    "directory.html",
    "choose.html",
    "client-users.html",
    "client.html",
    "clients.html",
    "error.html",
    "form.html",
    "frame.html",
    "group-parts.html",
    "group.html",
    "groups.html",
    "hook.html",
    "hooks.html",
    "import-users.html",
    "install-plugin.html",
    "instance.html",
    "instances.html",
    "issue.html",
    "issues.html",
    "jobs.html",
    "plugin-log.html",
    "keys.html",
    "saml.html",
    "listener.html",
    "listeners.html",
    "listener-backlog.html",
    "mail.html",
    "new.html",
    "organization.html",
    "organizations.html",
    "overview.html",
    "organization-provider.html",
    "organization-sign-in.html",
    "parts.html",
    "plugins.html",
    "project-copies.html",
    "project-frame.html",
    "project-mapping.html",
    "project-settings.html",
    "project-stored-mapping.html",
    "project-test.html",
    "project.html",
    "projects.html",
    "role.html",
    "roles.html",
    "scim-tokens.html",
    "sender.html",
    "senders.html",
    "sync-parts.html",
    "timeline.html",
    "tenant.html",
    "tenants.html",
    "token-preview.html",
    "trackable-pairing.html",
    "trackable-permissions.html",
    "trackable-tabs.html",
    "trackables.html",
    "tracker-users.html",
    "tracker.html",
    "trackers.html",
    "trial.html",
    "user.html",
    "users.html",
];

pub fn routes() -> Vec<Route> {
    let sections = [
        overview::routes(),
        users::routes(),
        groups::routes(),
        organizations::routes(),
        standing::routes(),
        directory_sync::routes(),
        listener_backlog::routes(),
        scim_tokens::routes(),
        roles::routes(),
        clients::routes(),
        access::routes(),
        token_preview::routes(),
        import_users::routes(),
        instances::routes(),
        organization_sign_in::routes(),
        trial::routes(),
        hooks::routes(),
        listeners::routes(),
        senders::routes(),
        plugins::routes(),
        plugin_install::routes(),
        jobs::routes(),
        plugin_logs::routes(),
        sync::routes(),
        keys::routes(),
        saml::routes(),
        mail::routes(),
        tenants::routes(),
        audit::routes(),
    ];
    sections.into_iter().flatten().collect()
}

/// What answers a request for a page that the console does not have. None for any other request.
pub fn fallback(call: &Call) -> Option<Route> {
    if !call.head.method.is_safe() || !call.head.uri.path().starts_with("/console/") {
        return None;
    }
    Some(get("/console/", "An unknown page of the console", not_found))
}

async fn not_found(call: Arc<Call>, sender: Sender) -> Reply {
    show_error(call, sender.caller().cloned(), "/", no_such_route())
}

/// The route of a page that has no form.
fn page<F>(path: &'static str, summary: &'static str, handler: fn(Console) -> F) -> Vec<Route>
where
    F: Future<Output = Reply> + Send + 'static,
{
    let guarded = move |call: Arc<Call>, sender: Sender| enter(call, sender, path, handler);
    vec![get(&format!("/console{path}"), summary, guarded)]
}

/// The routes of a page and of the forms that it posts to itself. One handler serves both.
fn form_page<F>(path: &'static str, summary: &'static str, handler: fn(Console) -> F) -> Vec<Route>
where
    F: Future<Output = Reply> + Send + 'static,
{
    let guarded = move |call: Arc<Call>, sender: Sender| enter(call, sender, path, handler);
    let mut routes = page(path, summary, handler);
    routes.push(post(&format!("/console{path}"), summary, guarded).takes_form("form_token action").status(303));
    routes
}

async fn enter<F>(call: Arc<Call>, sender: Sender, path: &'static str, handler: fn(Console) -> F) -> Reply
where
    F: Future<Output = Reply> + Send + 'static,
{
    let caller = sender.caller().cloned();
    let page = Page {
        actions: actions::of(&format!("/console{path}")),
        notice_of: |key| Notice::of_key(key).map(|notice| Text::from(notice.text)),
    };
    let boxed: Handler = Box::new(move |visit| Box::pin(handle(visit, path, handler)));

    let reply = forms::serve(call.clone(), sender, page, boxed).await;
    reply.or_else(|error| show_error(call, caller, path, error))
}

async fn handle<F>(visit: Visit, path: &'static str, handler: fn(Console) -> F) -> Reply
where
    F: Future<Output = Reply> + Send + 'static,
{
    let Visit { call, caller, kept } = visit;
    if !may_enter(&caller) {
        return Err(ErrorKind::Forbidden.because(text!("This involves permissions that you do not hold.")));
    }

    let parameters = if call.head.method.is_safe() { call.query_pairs()? } else { call.form_pairs()? };
    let admin = Admin::new(call.tenant.clone(), caller);
    handler(Console { call, admin, path, parameters, kept }).await
}

/// Shows an error with the console's navigation, to whoever may see that.
fn show_error(call: Arc<Call>, caller: Option<Caller>, path: &'static str, error: Error) -> Reply {
    let Some(caller) = caller.filter(may_enter) else { return Err(error) };
    let admin = Admin::new(call.tenant.clone(), caller);
    let console = Console { call, admin, path, parameters: Vec::new(), kept: None };
    console.screen("error.html", "That did not work").failure(Some(error)).render()
}

/// One request to the console.
struct Console {
    call: Arc<Call>,
    admin: Admin,
    /// The route's path, after `/console`.
    path: &'static str,
    /// The form if one was submitted, or else the query.
    parameters: Vec<(String, String)>,
    /// What was typed into the page's form before a sign-in.
    kept: Option<Fields>,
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

    fn asks_for_test(&self) -> bool {
        self.is_submitted() && self.parameter("action") == "test"
    }

    /// A trimmed parameter. One that is absent is empty.
    fn parameter(&self, name: &str) -> &str {
        self.parameters.iter().find(|(key, _)| key == name).map_or("", |(_, value)| value.trim())
    }

    /// What was typed into the page's form, now or before a sign-in. A link's query does not count.
    fn typed(&self) -> &[(String, String)] {
        if self.is_submitted() {
            return &self.parameters;
        }
        self.kept.as_deref().unwrap_or_default()
    }

    /// For a form with a picker and a secret.
    fn keep_secrets_through_search(&mut self, form: &mut form::Form) -> Result<()> {
        if form::Form::carries_secrets(&self.parameters) {
            form.keep_secrets(&self.call, self.admin.caller(), &mut self.parameters)?;
        }
        Ok(())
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
        let mut cursors = self.cursors();
        cursors.push(cursor);
        self.list_page(&cursors)
    }

    /// None on a list's first page.
    fn previous_page(&self) -> Option<String> {
        let cursors = self.cursors();
        let (_, earlier) = cursors.split_last()?;
        Some(self.list_page(earlier))
    }

    /// The cursors that have led to this page of a list. The last is its own.
    fn cursors(&self) -> Vec<&str> {
        let mut cursors: Vec<&str> = self.parameter(EARLIER).split_whitespace().collect();
        if !self.parameter("cursor").is_empty() {
            cursors.push(self.parameter("cursor"));
        }
        cursors
    }

    fn list_page(&self, cursors: &[&str]) -> String {
        let mut query = self.parameters.clone();
        query.retain(|(name, _)| name != "cursor" && name != EARLIER && name != DONE);
        if let Some((own, earlier)) = cursors.split_last() {
            query.push(("cursor".to_owned(), (*own).to_owned()));
            if !earlier.is_empty() {
                let latest = &earlier[earlier.len().saturating_sub(MAX_EARLIER)..];
                query.push((EARLIER.to_owned(), latest.join(" ")));
            }
        }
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

pub(super) fn longest_listing() -> Listing {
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
