//! The strategy flows: OAuth with one instance, which the path names.

use std::sync::Arc;

use mortise_identity::Result;
use mortise_identity::oauth::{self, AuthorizeRoute, TokenRoute};
use mortise_identity::signin::{self, Mode, trial};
use mortise_model::InstanceId;
use mortise_sandbox::contract::Callback;

use super::unknown_strategy;
use crate::doors::oauth::{AUTHORIZE, TOKEN, TokenReply, answer_token_request};
use crate::http::guards::{Anyone, Client, Guard};
use crate::http::reply::redirect;
use crate::http::{Call, Reply, Route, get, post};
use crate::pages::{self, Browser};

/// A [`Client`] that may send JSON in place of a form.
struct FlowClient(Client);

impl Guard for FlowClient {
    const SCHEME: Option<&str> = Client::SCHEME;

    async fn admit(call: &Call) -> Result<Self> {
        Client::authenticate(call, call.form_or_json()?).await.map(Self)
    }
}

pub fn routes() -> Vec<Route> {
    let mut routes = Vec::new();
    for mode in ["", "/{mode}"] {
        let token_path = format!("/authenticate/oauth/{{instance}}/token{mode}");
        let authorize_path = format!("/authenticate/oauth/{{instance}}/authorize{mode}");
        routes.extend([
            post(&token_path, "Post credentials, or redeem a code", instance_token)
                .takes_form(TOKEN)
                .naming_an_account()
                .gives::<TokenReply>(),
            get(&authorize_path, "Begin an instance's redirect flow", authorize).query_of(AUTHORIZE).status(302),
        ]);
    }
    routes.push(
        post("/authenticate/oauth/token", "Redeem a code or a refresh token", token)
            .takes_form(TOKEN)
            .gives::<TokenReply>(),
    );
    routes
}

/// Every sign-in with a provider returns here, whichever door it began at.
pub fn callback_routes() -> Vec<Route> {
    let path = "/authenticate/oauth/{instance}/callback";
    vec![
        get(path, "Where a provider sends the browser back", callback).status(302),
        post(path, "The same, by a form", posted_callback).status(303),
    ]
}

fn mode_in_path(call: &Call) -> Mode {
    match call.at("mode") {
        "register" => Mode::Register,
        "register-sync" => Mode::RegisterSync,
        _ => Mode::Login,
    }
}

async fn token(call: Arc<Call>, FlowClient(client): FlowClient) -> Reply {
    answer_token_request(&call, TokenRoute::Strategy(None), client).await
}

async fn instance_token(call: Arc<Call>, FlowClient(client): FlowClient) -> Reply {
    let instance = InstanceId::from(call.at("instance"));
    let route = TokenRoute::Strategy(Some((&instance, mode_in_path(&call))));
    answer_token_request(&call, route, client).await
}

async fn authorize(call: Arc<Call>, browser: Browser) -> Reply {
    let instance = call.tenant.setup.instances.get(call.at("instance")).ok_or_else(unknown_strategy)?;
    if !instance.enabled {
        return Err(unknown_strategy());
    }

    let route = AuthorizeRoute::Strategy(&instance.id, mode_in_path(&call));
    let progress = oauth::authorize(&call.tenant, route, &call.query_parameters()?, &browser.visitor).await?;
    browser.respond(&call, progress)
}

async fn callback(call: Arc<Call>, browser: Browser) -> Reply {
    let callback = match pages::parked_body(&call).await? {
        Some(body) => callback_of("POST", pages::query_before_parking(call.raw_query()), body),
        None => callback_of("GET", call.raw_query(), Vec::new()),
    };
    return_from_provider(&call, browser, callback).await
}

async fn posted_callback(call: Arc<Call>, anyone: Anyone) -> Reply {
    // A browser sends no `SameSite=Lax` cookie with another site's POST, so the request must come back as a GET.
    if call.visitor.browser_keys.is_empty() {
        return pages::bounce(call, anyone).await;
    }

    let callback = callback_of("POST", call.raw_query(), call.body.to_vec());
    return_from_provider(&call, Browser::of(&call)?, callback).await
}

fn callback_of(method: &str, query: &str, body: Vec<u8>) -> Callback {
    Callback { method: method.to_owned(), query: query.to_owned(), body, extensions: Vec::new() }
}

async fn return_from_provider(call: &Call, browser: Browser, callback: Callback) -> Reply {
    let instance = InstanceId::from(call.at("instance"));
    if let Some(returned) = trial::keep_callback(&call.tenant, &instance, &callback).await? {
        return redirect(call, &pages::trial_url(&returned.page, &returned.token));
    }

    let progress = signin::return_from_provider(&call.tenant, &instance, callback, &browser.visitor).await?;
    browser.respond(call, progress)
}
