//! Every sign-in with a provider returns here, whichever door it began at.

use std::sync::Arc;

use mortise_identity::oauth::{self, Destination, OAuthCompletion, Plan};
use mortise_identity::signin::{self, Channel, Input, trial};
use mortise_model::InstanceId;
use mortise_sandbox::contract::Callback;

use crate::http::guards::Anyone;
use crate::http::reply::redirect;
use crate::http::{Call, Reply, Route, get, post};
use crate::pages::{self, Browser};

/// An encrypted SAML assertion with 1,000 groups takes about a third of this.
const MAX_BODY_BYTES: usize = 1024 * 1024;
/// The query of the GET that begins a sign-in which a provider has asked for. As a GET, it has the browser's cookies.
const BEGIN_QUERY: &str = "mortise_begin=1";

pub fn routes() -> Vec<Route> {
    let path = "/authenticate/oauth/{instance}/callback";
    vec![
        get(path, "Where a provider sends the browser back", callback).status(302),
        post(path, "The same, by a form", posted_callback).accepts_body_up_to(MAX_BODY_BYTES).status(303),
    ]
}

async fn callback(call: Arc<Call>, browser: Browser) -> Reply {
    let instance = InstanceId::from(call.at("instance"));
    if call.raw_query() == BEGIN_QUERY && signin::takes_unsolicited(&call.tenant, &instance).await {
        return Box::pin(begin(&call, browser, instance)).await;
    }

    let callback = match pages::parked_body(&call).await? {
        Some(body) => callback_of("POST", pages::query_before_parking(call.raw_query()), body),
        None => callback_of("GET", call.raw_query(), Vec::new()),
    };
    receive(&call, Some(browser), callback).await
}

async fn posted_callback(call: Arc<Call>, _: Anyone) -> Reply {
    let callback = callback_of("POST", call.raw_query(), call.body.to_vec());
    // A browser sends no `SameSite=Lax` cookie with another site's POST.
    let browser = if call.visitor.browser_keys.is_empty() { None } else { Some(Browser::of(&call)?) };
    receive(&call, browser, callback).await
}

fn callback_of(method: &str, query: &str, body: Vec<u8>) -> Callback {
    Callback { method: method.to_owned(), query: query.to_owned(), body, extensions: Vec::new() }
}

async fn receive(call: &Call, browser: Option<Browser>, callback: Callback) -> Reply {
    let tenant = &call.tenant;
    let instance = InstanceId::from(call.at("instance"));
    if let Some(returned) = trial::keep_callback(tenant, &instance, &callback).await? {
        return redirect(call, &pages::trial_url(&returned.page, &returned.token));
    }
    if Box::pin(signin::asks_for_sign_in(tenant, &instance, &callback, call.visitor.locale)).await? {
        return redirect(call, &format!("{}?{BEGIN_QUERY}", own_path(call)));
    }

    let Some(browser) = browser else { return come_back_with_cookies(call, &instance, &callback).await };
    let progress = signin::return_from_provider(tenant, &instance, callback, &browser.visitor).await?;
    browser.respond(call, progress)
}

/// Turns the POST into a GET. If no sign-in is waiting, that one shows the error, since a cookie leads back to the app.
async fn come_back_with_cookies(call: &Call, instance: &InstanceId, callback: &Callback) -> Reply {
    match oauth::park_callback(&call.tenant, instance, callback).await? {
        Some(token) => pages::redirect_to_parked(call, &token),
        None => redirect(call, &own_path(call)),
    }
}

fn own_path(call: &Call) -> String {
    format!("{}{}", call.tenant.base_path(), call.head.uri.path())
}

/// No app is waiting, so the sign-in ends on the account page.
async fn begin(call: &Call, browser: Browser, instance: InstanceId) -> Reply {
    let plan = Plan::new(Channel::Pages, OAuthCompletion::new(Destination::Session { return_to: None }, None));
    let progress = signin::begin(&call.tenant, plan, Input::Choose(instance), &browser.visitor).await?;
    browser.respond(call, progress)
}
