//! What users do with their own account.

use std::sync::Arc;

use axum::http::StatusCode;
use mortise_identity::account::{self, ConsentView, ProfileChange, SessionView};
use mortise_identity::directory::{self, UserView};
use mortise_identity::identities::{self, IdentityView};
use mortise_identity::oauth::{Destination, OAuthCompletion, Plan};
use mortise_identity::signin::{self, Channel, Mode};
use mortise_model::{IdentityId, InstanceId, JsonObject, Page, Secret, SessionId};
use serde::Deserialize;
use utoipa::ToSchema;

use super::recovery::accepted;
use super::session::{clear_cookies, first_input, respond};
use crate::doors::challenge::Continuation;
use crate::http::guards::User;
use crate::http::reply::{json, no_content};
use crate::http::{Call, Reply, Route, delete, fields_of, get, patch, post};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct PasswordChange {
    current_password: Secret,
    new_password: Secret,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct EmailChange {
    email: String,
    /// Needed unless the sign-in is recent.
    password: Option<Secret>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Code {
    code: Secret,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Erasure {
    /// Needed unless the sign-in is recent.
    password: Option<Secret>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Enrolment {
    instance: String,
    #[serde(default)]
    #[schema(value_type = Object)]
    fields: JsonObject,
    /// Whether the provider's tokens go into the vault.
    #[serde(default)]
    sync: bool,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Label {
    label: String,
}

pub fn routes() -> Vec<Route> {
    let credential = "/v1/auth/identities/{id}/credentials/{credential}";
    vec![
        get("/v1/auth/me", "The caller", me).gives::<UserView>(),
        patch("/v1/auth/me", "Change the caller's profile", change_profile)
            .takes::<ProfileChange>()
            .gives::<UserView>(),
        delete("/v1/auth/me", "Erase the caller's account", erase).takes::<Erasure>(),
        get("/v1/auth/me/export", "All that is held on the caller", export),
        post("/v1/auth/change-password", "Change the password, and end the other sessions", change_password)
            .takes::<PasswordChange>()
            .status(204),
        post("/v1/auth/change-email", "Mail a code to a new address", change_email).takes::<EmailChange>().status(202),
        post("/v1/auth/confirm-email", "Confirm the new address by its code", confirm_email)
            .takes::<Code>()
            .gives::<UserView>(),
        get("/v1/auth/sessions", "The caller's sessions", list_sessions).gives_page::<SessionView>(),
        delete("/v1/auth/sessions/{id}", "End one of them", end_session),
        get("/v1/auth/identities", "The caller's ways to sign in, and second factors", list_identities)
            .gives_page::<IdentityView>(),
        post("/v1/auth/identities", "Enrol at an instance; go on at `/v1/auth/continue`", enrol)
            .takes::<Enrolment>()
            .gives::<Continuation>()
            .status(202),
        delete("/v1/auth/identities/{id}", "Unlink an identity, unless it is the last that signs in", unlink_identity),
        patch(credential, "Rename a credential", rename_credential).takes::<Label>().status(204),
        delete(credential, "Remove a credential", remove_credential),
        get("/v1/auth/consents", "What the caller has allowed clients", list_consents).gives_page::<ConsentView>(),
        delete("/v1/auth/consents/{client}", "Withdraw a consent, and revoke the client's tokens", withdraw_consent),
    ]
}

async fn me(call: Arc<Call>, User(caller): User) -> Reply {
    let (account, session) = caller.person()?;
    json(directory::view_user_through(&call.tenant, &account.user.id, &session.instance).await?)
}

async fn change_profile(call: Arc<Call>, User(caller): User) -> Reply {
    account::change_profile(&call.tenant, &caller, call.json()?).await?;
    me(call, User(caller)).await
}

async fn erase(call: Arc<Call>, User(caller): User) -> Reply {
    let Erasure { password } = call.json()?;
    account::erase(&call.tenant, &caller, password.as_ref()).await?;
    clear_cookies(&call, no_content(())?)
}

async fn export(call: Arc<Call>, User(caller): User) -> Reply {
    json(mortise_issues::export_account(&call.tenant, &caller).await?)
}

async fn change_password(call: Arc<Call>, User(caller): User) -> Reply {
    let PasswordChange { current_password, new_password } = call.json()?;
    no_content(account::change_password(&call.tenant, &caller, &current_password, &new_password).await?)
}

async fn change_email(call: Arc<Call>, User(caller): User) -> Reply {
    let EmailChange { email, password } = call.json()?;
    account::change_email(&call.tenant, &caller, email.trim(), password.as_ref()).await?;
    accepted()
}

async fn confirm_email(call: Arc<Call>, User(caller): User) -> Reply {
    let Code { code } = call.json()?;
    account::confirm_email_change(&call.tenant, &caller, code.expose()).await?;
    me(call, User(caller)).await
}

async fn list_sessions(call: Arc<Call>, User(caller): User) -> Reply {
    json(Page::whole(account::view_sessions(&call.tenant, &caller, caller.user_id()?).await?))
}

async fn end_session(call: Arc<Call>, User(caller): User) -> Reply {
    let session = SessionId::from(call.at("id"));
    account::end_own_sessions(&call.tenant, &caller, Some(&session)).await?;
    no_content(())
}

async fn list_identities(call: Arc<Call>, User(caller): User) -> Reply {
    json(Page::whole(identities::view_identities(&call.tenant, caller.user_id()?).await?))
}

async fn enrol(call: Arc<Call>, User(caller): User) -> Reply {
    let Enrolment { instance, fields, sync } = call.json()?;
    let instance = InstanceId::from(instance);
    let mode = if sync { Mode::RegisterSync } else { Mode::Register };

    let completion = OAuthCompletion::new(Destination::Account { return_to: None }, None);
    let plan = Plan::new(Channel::FirstParty, completion).through(&instance, mode);
    let progress = signin::enrol(&call.tenant, &caller, plan, first_input(instance, fields_of(fields))).await?;
    respond(&call, StatusCode::OK, progress).await
}

async fn unlink_identity(call: Arc<Call>, User(caller): User) -> Reply {
    no_content(account::unlink_identity(&call.tenant, &caller, &call.at("id").into()).await?)
}

async fn rename_credential(call: Arc<Call>, User(caller): User) -> Reply {
    let Label { label } = call.json()?;
    let identity = IdentityId::from(call.at("id"));
    no_content(account::rename_credential(&call.tenant, &caller, &identity, call.at("credential"), label).await?)
}

async fn remove_credential(call: Arc<Call>, User(caller): User) -> Reply {
    let identity = IdentityId::from(call.at("id"));
    no_content(account::remove_credential(&call.tenant, &caller, &identity, call.at("credential")).await?)
}

async fn list_consents(call: Arc<Call>, User(caller): User) -> Reply {
    json(Page::whole(account::view_consents(&call.tenant, caller.user_id()?).await?))
}

async fn withdraw_consent(call: Arc<Call>, User(caller): User) -> Reply {
    no_content(account::withdraw_consent(&call.tenant, &caller, &call.at("client").into()).await?)
}
