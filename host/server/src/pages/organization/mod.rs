//! `/account/organizations/{id}`: the pages on which an organization's own admins set it up.
//!
//! No section runs without an [`OrganizationAdmin`], and each changes things only through that.

mod actions;
mod domains;
mod members;
mod overview;
mod protocol;
mod provider;
mod providers;
mod scim;
mod wording;

use std::sync::Arc;

use actions::Notice;
pub use actions::actions;
use mortise_admin::{Admin, OrganizationAdmin};
use mortise_identity::crypto::random_token;
use mortise_identity::{Error, ErrorKind, callers, impersonation, text};
use mortise_model::{JsonObject, OrganizationId};
use serde_json::{Value, json};

use super::console::longest_listing;
use super::forms::{self, DONE, Fields, Handler, Page, Visit, value_of};
use super::session::{Sender, caller_form_token, redirect_to_fresh_sign_in};
use super::{templates, unknown_action, with_error_status};
use crate::http::reply::{redirect, with_query};
use crate::http::{Call, Reply, Route, get, post};

#[derive(Clone, Copy, PartialEq)]
enum Section {
    Overview,
    Members,
    Domains,
    Providers,
    NewProvider,
    Provider,
    Scim,
}

impl Section {
    fn path(self) -> &'static str {
        match self {
            Self::Overview => "/account/organizations/{id}",
            Self::Members => "/account/organizations/{id}/members",
            Self::Domains => "/account/organizations/{id}/domains",
            Self::Providers => "/account/organizations/{id}/providers",
            Self::NewProvider => "/account/organizations/{id}/new-provider/{plugin}",
            Self::Provider => "/account/organizations/{id}/providers/{provider}",
            Self::Scim => "/account/organizations/{id}/scim",
        }
    }
}

pub fn routes() -> Vec<Route> {
    let sections = [
        (Section::Overview, "The steps of setting up one's organization"),
        (Section::Members, "Manage the members of one's organization"),
        (Section::Domains, "Prove the domains of one's organization"),
        (Section::Providers, "List the providers of one's organization"),
        (Section::NewProvider, "Add a provider to one's organization"),
        (Section::Provider, "Test and enforce a provider of one's organization"),
        (Section::Scim, "Manage the SCIM tokens of one's organization"),
    ];
    let mut routes = Vec::new();
    for (section, summary) in sections {
        let handler = move |call: Arc<Call>, sender: Sender| enter(call, sender, section);
        routes.push(get(section.path(), summary, handler));
        if actions().iter().any(|action| action.page == section.path()) {
            routes.push(post(section.path(), summary, handler).takes_form("form_token action"));
        }
    }
    routes
}

async fn enter(call: Arc<Call>, sender: Sender, section: Section) -> Reply {
    // These pages decide how others sign in, so they ask of a session what the console does.
    if let Some(caller) = sender.caller() {
        if caller.impersonator().is_some() {
            return Err(impersonation::not_allowed());
        }
        match callers::require_full_sign_in(&call.tenant, caller).await {
            Ok(()) => {}
            Err(error) if error.kind == ErrorKind::RecentSignInRequired => {
                return redirect_to_fresh_sign_in(&call, call.head.uri.path());
            }
            Err(error) => return Err(error),
        }
    }

    let actions = actions().into_iter().filter(|action| action.page == section.path()).collect();
    let page = Page { actions, notice_of: |key| Notice::of_key(key).map(Notice::text) };
    let handler: Handler = Box::new(move |visit| Box::pin(serve(visit, section)));
    forms::serve(call, sender, page, handler).await
}

async fn serve(Visit { call, caller, kept }: Visit, section: Section) -> Reply {
    let id = OrganizationId::from(call.at("id"));
    let manager = OrganizationAdmin::new(call.tenant.clone(), caller, &id).await.map_err(in_customers_words)?;
    let is_submitted = !call.head.method.is_safe();
    let is_resumed = kept.is_some();
    let typed = if is_submitted { call.form_pairs()? } else { kept.unwrap_or_default() };
    let query = call.query_pairs()?;
    let mut screen = Screen { call, manager, query, typed, is_resumed, failure: None };

    if is_submitted {
        match Box::pin(act(&screen, section)).await {
            Ok(response) => return Ok(response),
            Err(error) => screen.failure = Some(error),
        }
    }
    match section {
        Section::Overview => overview::show(&screen).await,
        Section::Members => members::show(&screen).await,
        Section::Domains => domains::show(&screen).await,
        Section::Providers => providers::show(&screen).await,
        Section::NewProvider => providers::show_new(&screen),
        Section::Provider => Box::pin(provider::show(&screen)).await,
        Section::Scim => scim::show(&screen).await,
    }
}

async fn act(screen: &Screen, section: Section) -> Reply {
    match section {
        Section::Overview | Section::Providers => Err(unknown_action()),
        Section::Members => members::act(screen).await,
        Section::Domains => domains::act(screen).await,
        Section::NewProvider => providers::create(screen).await,
        Section::Provider => provider::act(screen).await,
        Section::Scim => scim::act(screen).await,
    }
}

/// The usual refusal names a permission of the tenant, which means nothing to a customer.
fn in_customers_words(error: Error) -> Error {
    if error.kind != ErrorKind::Forbidden {
        return error;
    }
    ErrorKind::Forbidden.because(text!("Only the admins of that organization can do this."))
}

/// One request of someone who manages the organization.
struct Screen {
    call: Arc<Call>,
    manager: OrganizationAdmin,
    query: Fields,
    /// The form that was submitted, or kept through a sign-in.
    typed: Fields,
    is_resumed: bool,
    /// Why that form was refused.
    failure: Option<Error>,
}

impl Screen {
    /// Empty if it is absent.
    fn field(&self, name: &str) -> &str {
        value_of(&self.typed, name).unwrap_or_default().trim()
    }

    fn is_ticked(&self, name: &str) -> bool {
        self.field(name) == "true"
    }

    fn parameter(&self, name: &str) -> &str {
        value_of(&self.query, name).unwrap_or_default()
    }

    /// For the lists of members and invitations, which check the caller themselves.
    fn reader(&self) -> Admin {
        Admin::new(self.call.tenant.clone(), self.manager.caller().clone())
    }

    fn home(&self) -> String {
        format!("{}/account/organizations/{}", self.call.tenant.base_path(), self.manager.id())
    }

    fn here(&self) -> String {
        format!("{}{}", self.call.tenant.base_path(), self.call.head.uri.path())
    }

    fn done(&self, notice: Notice) -> Reply {
        self.done_at(&self.here(), notice)
    }

    fn done_at(&self, address: &str, notice: Notice) -> Reply {
        redirect(&self.call, &with_query(address, [(DONE, notice.key())]))
    }

    fn with_labels(&self, message: &str) -> String {
        wording::with_labels(message, |label| self.call.tenant.say(self.call.visitor.locale, label))
    }

    /// `page` is an object with what only this template needs.
    fn render(&self, template: &str, mut page: Value) -> Reply {
        let call = &self.call;
        let locale = call.visitor.locale;
        let mut notice = Notice::of_key(self.parameter(DONE)).map(Notice::text);
        if self.is_resumed {
            notice = Some(text!("Nothing is saved yet. Check the form, enter any secret again, and send it."));
        }
        let alert = self.failure.as_ref().map(|error| call.tenant.say(locale, &error.text));
        let typed: JsonObject = self.typed.iter().map(|(name, value)| (name.clone(), json!(value))).collect();
        let faulty: Vec<&String> = self.failure.iter().flat_map(|error| &error.fields).map(|(name, _)| name).collect();

        page["title"] = json!(self.manager.organization().name);
        page["home"] = json!(self.home());
        page["here"] = json!(self.here());
        page["form_token"] = json!(caller_form_token(call, self.manager.caller())?);
        page["nonce"] = json!(random_token()?);
        page["notice"] = json!(notice.map(|notice| call.tenant.say(locale, &notice)));
        page["alert"] = json!(alert.map(|alert| self.with_labels(&alert)));
        page["faulty"] = json!(faulty);
        page["typed"] = Value::Object(typed);

        let response = templates::render(call, template, locale, page)?;
        match &self.failure {
            Some(error) => Ok(with_error_status(response, error)),
            None => Ok(response),
        }
    }
}
