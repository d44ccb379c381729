//! The strategy flows, on the routes and in the shapes of the Gropius login service.

use std::sync::Arc;

use mortise_identity::oauth::{AuthorizeRoute, TokenRoute};
use mortise_identity::setup::ActiveInstance;
use mortise_identity::signin::{Mode, SignUp};
use mortise_identity::{Caller, ErrorKind, Result};
use mortise_model::{IdentityState, JsonObject};
use mortise_sandbox::contract::Callback;
use mortise_sandbox::{Ability, Interface, Manifest};
use serde_json::{Value, json};

use super::oauth::{self, AUTHORIZE, TOKEN, TokenReply};
use crate::http::guards::{Anyone, FlowClient, Guard, User, missing_token};
use crate::http::reply::{created, json};
use crate::http::{Call, Cors, Door, ErrorShape, Reply, delete, get, post};
use crate::pages::{self, Browser};

pub fn doors() -> [Door; 3] {
    let (mut tokens, mut redirects) = (Vec::new(), Vec::new());
    for mode in ["", "/{mode}"] {
        let route = post(
            &format!("/authenticate/oauth/{{instance}}/token{mode}"),
            "Post credentials, or redeem a code",
            instance_token,
        );
        tokens.push(route.takes_form(TOKEN).naming_an_account().gives::<TokenReply>());
        let route = get(
            &format!("/authenticate/oauth/{{instance}}/authorize{mode}"),
            "Begin an instance's redirect flow",
            authorize,
        );
        tokens.push(route.query_of(AUTHORIZE).status(302));
    }
    let refresh = post(
        "/authenticate/oauth/token",
        "Redeem a code or a refresh token",
        async |call: Arc<Call>, FlowClient(client)| oauth::token(&call, TokenRoute::Strategy(None), client).await,
    );
    tokens.push(refresh.takes_form(TOKEN).gives::<TokenReply>());
    redirects.push(
        get("/authenticate/oauth/{instance}/callback", "Where a provider sends the browser back", callback).status(302),
    );
    redirects.push(post("/authenticate/oauth/{instance}/callback", "The same, by a form", posted_callback).status(303));

    let login = vec![
        post("/login/registration/data-suggestion", "What the provider says about a new person", data_suggestion)
            .takes_form("register_token")
            .status(201),
        post("/login/registration/self-register", "Create a user for a registration", self_register)
            .takes_form("register_token username displayName email")
            .naming_an_account()
            .status(201),
        post(
            "/login/registration/self-link",
            "Link a registration to the caller",
            async |call: Arc<Call>, User(caller)| {
                call.tenant.self_link(&caller, call.form_or_json()?.require("register_token")?).await?;
                created(acknowledgement(&call, "self-link"))
            },
        )
        .takes_form("register_token")
        .status(201),
        post("/login/registration/admin-link", "Link a registration to any user", admin_link)
            .takes_form("register_token userIdToLink")
            .status(201),
        get("/login/strategy", "The strategies", async |call: Arc<Call>, Anyone| json(strategies(&call).await)),
        get("/login/strategy/{type}", "One strategy", async |call: Arc<Call>, Anyone| {
            json(
                strategies(&call)
                    .await
                    .into_iter()
                    .find(|strategy| strategy["typeName"] == call.at("type"))
                    .ok_or_else(unknown)?,
            )
        }),
        get("/login/strategyInstance", "The instances that can be used", instances),
        get("/login/strategy/{type}/instance", "Those of one strategy", instances),
        get("/login/strategyInstance/{id}", "One instance, with its URLs", instance),
        get("/login/user/self", "The caller", async |_, User(caller)| {
            let user = &caller.person()?.0.user;
            json(
                json!({ "id": user.id, "neo4jId": user.id, "username": user.username, "displayName": user.display_name, "email": user.email, "revokeTokensBefore": null }),
            )
        }),
        get("/login/user/self/loginData", "The caller's identities", login_data),
        delete("/login/user/self/loginData/{id}", "Unlink an identity", async |call: Arc<Call>, User(caller)| {
            call.tenant.unlink(&caller, &call.at("id").into(), None).await?;
            json(acknowledgement(&call, "delete-loginData"))
        })
        .status(200),
    ];
    [
        Door { name: "Strategy flows", errors: ErrorShape::StrategyFlow, cors: Cors::Clients, routes: tokens },
        Door { name: "Strategy flows", errors: ErrorShape::Page, cors: Cors::None, routes: redirects },
        Door { name: "Strategy flows", errors: ErrorShape::Gropius, cors: Cors::Clients, routes: login },
    ]
}

fn unknown() -> mortise_identity::Error {
    ErrorKind::NotFound.because("There is no such strategy or instance.")
}

fn mode(call: &Call) -> Mode {
    match call.at("mode") {
        "register" => Mode::Register,
        "register-sync" => Mode::RegisterSync,
        _ => Mode::Login,
    }
}

fn acknowledgement(call: &Call, operation: &str) -> Value {
    json!({ "operation": operation, "result": "success", "time": call.tenant.now() })
}

async fn instance_token(call: Arc<Call>, FlowClient(client): FlowClient) -> Reply {
    oauth::token(&call, TokenRoute::Strategy(Some((call.at("instance"), mode(&call)))), client).await
}

async fn authorize(call: Arc<Call>, browser: Browser) -> Reply {
    call.tenant.setup.instances.get(call.at("instance")).filter(|instance| instance.enabled).ok_or_else(unknown)?;
    let route = AuthorizeRoute::Strategy(call.at("instance"), mode(&call));
    browser.respond(&call, call.tenant.authorize(route, &call.query_parameters()?, &browser.visitor).await?)
}

async fn callback(call: Arc<Call>, browser: Browser) -> Reply {
    let query = call.head.uri.query().unwrap_or_default();
    let (method, query, body) = match pages::parked_body(&call).await? {
        Some(body) => ("POST", pages::query_before_parking(query), body),
        None => ("GET", query, Vec::new()),
    };
    return_from_provider(&call, browser, (method, query, body)).await
}

async fn posted_callback(call: Arc<Call>, anyone: Anyone) -> Reply {
    if call.visitor.browser_keys.is_empty() {
        return pages::bounce(call, anyone).await;
    }
    let request = ("POST", call.head.uri.query().unwrap_or_default(), call.body.to_vec());
    return_from_provider(&call, Browser::of(&call)?, request).await
}

async fn return_from_provider(call: &Call, browser: Browser, (method, query, body): (&str, &str, Vec<u8>)) -> Reply {
    let callback = Callback { method: method.to_owned(), query: query.to_owned(), body, extensions: Vec::new() };
    browser.respond(call, call.tenant.return_from_provider(call.at("instance"), callback, &browser.visitor).await?)
}

async fn data_suggestion(call: Arc<Call>, _: Anyone) -> Reply {
    let suggestion = call.tenant.suggest_details(call.form_or_json()?.require("register_token")?).await?;
    let profile = suggestion.profile;
    let mut reply = match (suggestion.is_registered, suggestion.is_username_taken) {
        (true, _) => json!({ "status": "already-registered" }),
        (_, true) => json!({ "status": "username-taken", "email": profile.email }),
        _ if profile.username.is_none() && profile.display_name.is_none() && profile.email.is_none() => {
            json!({ "status": "no-data" })
        }
        _ => {
            json!({ "status": "ok", "username": profile.username, "displayName": profile.display_name, "email": profile.email })
        }
    };
    reply.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !value.is_null()));
    created(reply)
}

async fn self_register(call: Arc<Call>, _: Anyone) -> Reply {
    let form = call.form_or_json()?;
    let token = form.require("register_token")?;
    let (username, display_name) =
        (Some(form.require("username")?.to_owned()), Some(form.require("displayName")?.to_owned()));
    call.tenant
        .self_register(
            token,
            SignUp { username, display_name, email: form.get("email").map(str::to_owned) },
            &call.visitor,
        )
        .await?;
    created(acknowledgement(&call, "self-register"))
}

/// A token of scope `admin`. With one of scope `login` alone the caller is known, but is no admin here.
struct LinkingAdmin(Caller);

impl Guard for LinkingAdmin {
    const SCHEME: Option<&str> = crate::http::guards::Admin::SCHEME;

    async fn admit(call: &Call) -> Result<Self> {
        call.authorization("Bearer").ok_or_else(missing_token)?;
        let admin = crate::http::guards::Admin::admit(call).await;
        admin.map(|admin| Self(admin.0)).map_err(|error| {
            if error.kind == ErrorKind::InsufficientScope { error.recast(ErrorKind::Forbidden) } else { error }
        })
    }
}

async fn admin_link(call: Arc<Call>, LinkingAdmin(caller): LinkingAdmin) -> Reply {
    let form = call.form_or_json()?;
    call.tenant.admin_link(&caller, form.require("register_token")?, &form.require("userIdToLink")?.into()).await?;
    created(acknowledgement(&call, "admin-link"))
}

async fn strategies(call: &Call) -> Vec<Value> {
    let (instances, mut types) = (call.tenant.active_instances().await, Vec::new());
    for (_, plugin) in call.app.core.plugins.serving().iter().filter(|(_, plugin)| plugin.exports(Interface::Strategy))
    {
        let manifest: &Manifest = &plugin.manifest;
        // A strategy says what it takes by asking for it, so it takes an instance to find out.
        let mut variables = JsonObject::new();
        if let Some(instance) = instances.iter().find(|instance| instance.plugin == manifest.name) {
            for field in
                call.tenant.first_form(&instance.id).await.ok().flatten().into_iter().flat_map(|form| form.fields)
            {
                let kind = match field.kind.as_str() {
                    "password" | "new-password" | "secret" => "password",
                    "checkbox" => "boolean",
                    _ => "string",
                };
                variables.insert(field.name.clone(), json!({ "name": field.name, "displayName": field.label, "type": kind, "nullable": !field.required }));
            }
        }
        types.push(json!({
            "typeName": manifest.name,
            "canLoginRegister": manifest.can(Ability::SignIn),
            "canSync": manifest.can(Ability::Sync),
            "needsRedirectFlow": manifest.can(Ability::Redirect),
            "allowsImplicitSignup": manifest.can(Ability::ImplicitSignup),
            "acceptsVariables": variables,
        }));
    }
    types
}

fn describe(instance: &ActiveInstance) -> Value {
    let switches = instance.switches();
    json!({
        "id": instance.id,
        "name": instance.display_name(),
        "type": instance.plugin,
        "isLoginActive": switches.login,
        "isSelfRegisterActive": switches.self_register,
        "isSyncActive": switches.sync,
        "doesImplicitRegister": switches.implicit_signup,
    })
}

async fn instances(call: Arc<Call>, _: Anyone) -> Reply {
    let is_wanted = |instance: &&ActiveInstance| call.at("type").is_empty() || instance.plugin == call.at("type");
    json(call.tenant.active_instances().await.iter().filter(is_wanted).map(describe).collect::<Value>())
}

async fn instance(call: Arc<Call>, _: Anyone) -> Reply {
    let instance = call.tenant.instance(call.at("id")).await?;
    let mut reply = describe(&instance);
    let flows = [("redirect", "authorize"), ("post", "token")];
    for (flow, route) in flows.into_iter().take(if instance.can(Ability::Redirect) { 1 } else { 2 }) {
        for (name, mode) in [("Login", "login"), ("Register", "register"), ("RegisterSync", "register-sync")] {
            reply["urls"][format!("{flow}{name}")] =
                call.tenant.url(&format!("/authenticate/oauth/{}/{route}/{mode}", instance.id)).into();
        }
    }
    json(reply)
}

async fn login_data(call: Arc<Call>, User(caller): User) -> Reply {
    let views = call.tenant.view_identities(&caller.person()?.0.user.id).await?;
    let login_data = views.iter().map(|view| {
        let state = if view.identity.state == IdentityState::Valid { "VALID" } else { "BLOCKED" };
        json!({ "id": view.identity.id, "state": state, "expires": null, "strategyInstance": view.identity.instance, "vault": view.vault })
    });
    json(login_data.collect::<Value>())
}
