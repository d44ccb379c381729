//! What users do with their own account.

use std::sync::Arc;

use axum::http::StatusCode;
use mortise_identity::accounts::{ConsentView, IdentityView, ProfileChange, SessionView, UserView};
use mortise_identity::management::Page;
use mortise_identity::signin::{Destination, Door, Mode, Move, Plan};
use mortise_identity::{Caller, Result};
use mortise_model::{JsonObject, Secret, UserId};
use serde::Deserialize;
use utoipa::ToSchema;

use super::recovery::accepted;
use super::session::{respond, signed_out};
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

fn own_id(caller: &Caller) -> Result<&UserId> {
    Ok(&caller.person()?.0.user.id)
}

pub fn routes() -> Vec<Route> {
    let credential = "/v1/auth/identities/{id}/credentials/{credential}";
    vec![
        get("/v1/auth/me", "The caller", me).gives::<UserView>(),
        patch("/v1/auth/me", "Change the caller's profile", async |call: Arc<Call>, User(caller)| {
            call.tenant.change_profile(&caller, call.json()?).await?;
            me(call, User(caller)).await
        })
        .takes::<ProfileChange>()
        .gives::<UserView>(),
        delete("/v1/auth/me", "Erase the caller's account", async |call: Arc<Call>, User(caller)| {
            signed_out(
                &call,
                no_content(call.tenant.erase_own_account(&caller, call.json::<Erasure>()?.password.as_ref()).await?),
            )
        })
        .takes::<Erasure>(),
        get("/v1/auth/me/export", "All that is held on the caller", async |call: Arc<Call>, User(caller)| {
            json(crate::sync::export_account(&call.tenant, &caller).await?)
        }),
        post(
            "/v1/auth/change-password",
            "Change the password, and end the other sessions",
            async |call: Arc<Call>, User(caller)| {
                let PasswordChange { current_password, new_password } = call.json()?;
                no_content(call.tenant.change_password(&caller, &current_password, &new_password).await?)
            },
        )
        .takes::<PasswordChange>()
        .status(204),
        post("/v1/auth/change-email", "Mail a code to a new address", async |call: Arc<Call>, User(caller)| {
            let EmailChange { email, password } = call.json()?;
            accepted(call.tenant.change_email(&caller, email.trim(), password.as_ref()).await?)
        })
        .takes::<EmailChange>()
        .status(202),
        post("/v1/auth/confirm-email", "Confirm the new address by its code", async |call: Arc<Call>, User(caller)| {
            call.tenant.confirm_email_change(&caller, call.json::<Code>()?.code.expose()).await?;
            me(call, User(caller)).await
        })
        .takes::<Code>()
        .gives::<UserView>(),
        get("/v1/auth/sessions", "The caller's sessions", async |call: Arc<Call>, User(caller)| {
            json(Page::whole(call.tenant.view_sessions(&caller, own_id(&caller)?).await?))
        })
        .gives_page::<SessionView>(),
        delete("/v1/auth/sessions/{id}", "End one of them", async |call: Arc<Call>, User(caller)| {
            no_content(
                call.tenant.end_sessions_of(&caller, own_id(&caller)?, Some(&call.at("id").into())).await.map(drop)?,
            )
        }),
        get(
            "/v1/auth/identities",
            "The caller's ways to sign in, and second factors",
            async |call: Arc<Call>, User(caller)| {
                json(Page::whole(call.tenant.view_identities(own_id(&caller)?).await?))
            },
        )
        .gives_page::<IdentityView>(),
        post("/v1/auth/identities", "Enrol at an instance; go on at `/v1/auth/continue`", enrol)
            .takes::<Enrolment>()
            .gives::<Continuation>()
            .status(202),
        delete(
            "/v1/auth/identities/{id}",
            "Unlink an identity, unless it is the last that signs in",
            async |call: Arc<Call>, User(caller)| {
                no_content(call.tenant.unlink(&caller, &call.at("id").into(), None).await?)
            },
        ),
        patch(credential, "Rename a credential", async |call: Arc<Call>, User(caller)| {
            no_content(
                call.tenant
                    .rename_credential(
                        &caller,
                        &call.at("id").into(),
                        call.at("credential"),
                        call.json::<Label>()?.label,
                    )
                    .await?,
            )
        })
        .takes::<Label>()
        .status(204),
        delete(credential, "Remove a credential", async |call: Arc<Call>, User(caller)| {
            no_content(call.tenant.unlink(&caller, &call.at("id").into(), Some(call.at("credential"))).await?)
        }),
        get("/v1/auth/consents", "What the caller has allowed clients", async |call: Arc<Call>, User(caller)| {
            json(Page::whole(call.tenant.view_consents(own_id(&caller)?).await?))
        })
        .gives_page::<ConsentView>(),
        delete(
            "/v1/auth/consents/{client}",
            "Withdraw a consent, and revoke the client's tokens",
            async |call: Arc<Call>, User(caller)| {
                no_content(call.tenant.withdraw_consent(&caller, call.at("client")).await?)
            },
        ),
    ]
}

async fn me(call: Arc<Call>, User(caller): User) -> Reply {
    json(call.tenant.view_user(own_id(&caller)?).await?)
}

async fn enrol(call: Arc<Call>, User(caller): User) -> Reply {
    let Enrolment { instance, fields, sync } = call.json()?;
    let plan = Plan::new(Door::FirstParty, Destination::Account { return_to: None }, None);
    let plan = plan.through(&instance, if sync { Mode::RegisterSync } else { Mode::Register });
    let first = if fields.is_empty() { Move::Choose(instance) } else { Move::submit(fields_of(fields)) };
    respond(&call, StatusCode::OK, call.tenant.enrol(&caller, plan, first).await?).await
}
