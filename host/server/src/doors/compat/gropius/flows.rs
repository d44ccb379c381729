//! The strategy flows: OAuth with one instance, which the path names.

use std::sync::Arc;

use mortise_identity::Result;
use mortise_identity::oauth::{self, AuthorizeRoute, TokenRoute};
use mortise_identity::signin::Mode;
use mortise_model::InstanceId;

use super::unknown_strategy;
use crate::doors::oauth::{AUTHORIZE, TOKEN, TokenReply, answer_token_request};
use crate::http::guards::{Client, Guard};
use crate::http::{Call, Reply, Route, get, post};
use crate::pages::Browser;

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
