//! The tenant API, in the shapes that existing back ends speak.

use std::sync::Arc;

use mortise_identity::tenant_api::{NewApiUser, TokenOf};
use mortise_identity::{Error, ErrorKind, Result, Tenant};
use mortise_model::{Secret, check_email, permission};
use serde::Deserialize;
use serde_json::json;
use utoipa::ToSchema;

use crate::http::guards::{Admin, ApiTenant, Guard, TenantApi};
use crate::http::reply::json;
use crate::http::{Call, Cors, Door, ErrorShape, Reply, delete, get, post};

#[derive(Deserialize, ToSchema)]
struct TenantCredentials {
    email: String,
    password: Secret,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct UserCredentials {
    login: String,
    password: Secret,
    device_id: String,
}

#[derive(Deserialize, ToSchema)]
struct Token {
    token: Secret,
}

pub fn door() -> Door {
    let routes = vec![
        post("/tenant", "Create a tenant; for anyone if `tenant_api.open`, else for the operator", create_tenant).takes::<TenantCredentials>().naming_an_account(),
        post("/tenant/login", "Get a tenant's token", async |call: Arc<Call>, TenantApi| {
            let TenantCredentials { email, password } = call.json()?;
            check_email(&email)?;
            json(json!({ "token": call.app.core.sign_in_api_tenant(&email, &password, &call.visitor).await? }))
        })
        .takes::<TenantCredentials>().naming_an_account(),
        post("/tenant/verify", "Decode a tenant's token", async |call: Arc<Call>, TenantApi| {
            verify(&call, &tenant_in_body(&call).await?, TokenOf::Tenant).await
        })
        .takes::<Token>(),
        post("/tenant/logout", "Revoke a tenant's token", async |call: Arc<Call>, TenantApi| {
            log_out(&call, &tenant_in_body(&call).await?, TokenOf::Tenant).await
        })
        .takes::<Token>(),
        post("/user", "Create a user", async |call: Arc<Call>, ApiTenant(tenant)| {
            json(tenant.create_api_user(call.json()?, &call.visitor).await?)
        })
        .takes::<NewApiUser>(),
        get("/user", "Search users by login", async |call: Arc<Call>, ApiTenant(tenant)| {
            let query = call.query_parameters()?;
            json(tenant.list_api_users(query.get("q").unwrap_or_default(), query.get("cursor")).await?)
        })
        .query_of("q cursor"),
        delete("/user/{login}", "Delete a user", async |call: Arc<Call>, ApiTenant(tenant)| {
            tenant.delete_api_user(call.at("login")).await?;
            json(json!({ "result": 1 }))
        })
        .status(200),
        post("/auth", "Get a user's token", async |call: Arc<Call>, ApiTenant(tenant)| {
            let (UserCredentials { login, password, device_id }, lifetime) = (call.json()?, call.app.keys().tenant_api.user_token_ttl);
            json(json!({ "accessToken": tenant.api_user_token((&login, &password), device_id, lifetime, &call.visitor).await? }))
        })
        .takes::<UserCredentials>().naming_an_account(),
        post("/auth/verify", "Decode a user's token", async |call: Arc<Call>, ApiTenant(tenant)| verify(&call, &tenant, TokenOf::User).await).takes::<Token>(),
        post("/auth/logout", "Revoke a user's token", async |call: Arc<Call>, ApiTenant(tenant)| log_out(&call, &tenant, TokenOf::User).await).takes::<Token>(),
    ];
    Door { name: "Tenant API", errors: ErrorShape::TenantApi, cors: Cors::None, routes }
}

async fn create_tenant(call: Arc<Call>, _: TenantApi) -> Reply {
    let settings = call.app.keys().tenant_api.clone();
    if !settings.open {
        Admin::admit(&call).await?.0.require(permission::OPERATOR)?;
    }
    let TenantCredentials { email, password } = call.json()?;
    let (id, token) = call.app.core.create_api_tenant(&settings, (&email, &password), &call.visitor).await?;
    json(json!({ "id": id, "email": email, "token": token }))
}

/// A token in the body is the request's subject, not its credentials, so a bad one is a 400.
fn bad_token(error: Error) -> Error {
    if error.kind == ErrorKind::InvalidToken { ErrorKind::InvalidCode.because("invalid token") } else { error }
}

async fn tenant_in_body(call: &Call) -> Result<Tenant> {
    call.app.core.api_tenant_of(call.json::<Token>()?.token.expose()).await.map_err(bad_token)
}

async fn verify(call: &Call, tenant: &Tenant, of: TokenOf) -> Reply {
    json(
        json!({ "decoded": tenant.decode_api_token(call.json::<Token>()?.token.expose(), of).await.map_err(bad_token)? }),
    )
}

async fn log_out(call: &Call, tenant: &Tenant, of: TokenOf) -> Reply {
    tenant.revoke_api_token(call.json::<Token>()?.token.expose(), of, &call.visitor).await.map_err(bad_token)?;
    json(json!({ "result": 1 }))
}
