//! The tenant API, in the formats that existing back ends expect.

use std::sync::Arc;

use mortise_admin::Admin;
use mortise_admin::tenant_api::{self, ApiTenant, NewApiUser, TokenOf};
use mortise_identity::{Error, ErrorKind, Result};
use mortise_model::{Secret, check_email, permission};
use serde::Deserialize;
use serde_json::json;
use utoipa::ToSchema;

use crate::http::guards::{Guard, missing_token};
use crate::http::reply::json;
use crate::http::{Call, Cors, Door, ErrorShape, Reply, delete, get, no_such_route, post};

/// A public route of the tenant API, which exists only in the default tenant and only if it is enabled.
struct ApiEnabled;

impl Guard for ApiEnabled {
    const SCHEME: Option<&str> = None;

    async fn admit(call: &Call) -> Result<Self> {
        if !call.app.keys().tenant_api.enabled || !call.tenant.id().is_default() {
            return Err(no_such_route());
        }
        Ok(Self)
    }
}

/// A tenant of the tenant API, with its own token as Bearer.
impl Guard for ApiTenant {
    const SCHEME: Option<&str> = Some("tenant");

    async fn admit(call: &Call) -> Result<Self> {
        ApiEnabled::admit(call).await?;
        let token = call.authorization("Bearer").ok_or_else(missing_token)?;
        Self::of_token(&call.app.core, token).await
    }
}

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
        post("/tenant", "Create a tenant; for anyone if `tenant_api.open`, else for the operator", create_tenant)
            .takes::<TenantCredentials>()
            .naming_an_account(),
        post("/tenant/login", "Get a tenant's token", sign_in_tenant).takes::<TenantCredentials>().naming_an_account(),
        post("/tenant/verify", "Decode a tenant's token", decode_tenant_token).takes::<Token>(),
        post("/tenant/logout", "Revoke a tenant's token", revoke_tenant_token).takes::<Token>(),
        post("/user", "Create a user", create_user).takes::<NewApiUser>(),
        get("/user", "Search users by login", search_users).query_of("q cursor"),
        delete("/user/{login}", "Delete a user", delete_user).status(200),
        post("/auth", "Get a user's token", sign_in_user).takes::<UserCredentials>().naming_an_account(),
        post("/auth/verify", "Decode a user's token", decode_user_token).takes::<Token>(),
        post("/auth/logout", "Revoke a user's token", revoke_user_token).takes::<Token>(),
    ];
    Door { name: "Tenant API", errors: ErrorShape::TenantApi, cors: Cors::None, routes }
}

async fn create_tenant(call: Arc<Call>, _: ApiEnabled) -> Reply {
    let settings = call.app.keys().tenant_api.clone();
    if !settings.open {
        let admin = Admin::admit(&call).await?;
        admin.caller().require(permission::OPERATOR)?;
    }

    let TenantCredentials { email, password } = call.json()?;
    let (id, token) = tenant_api::create_tenant(&call.app.core, &settings, &email, &password, &call.visitor).await?;
    json(json!({ "id": id, "email": email, "token": token }))
}

async fn sign_in_tenant(call: Arc<Call>, _: ApiEnabled) -> Reply {
    let TenantCredentials { email, password } = call.json()?;
    check_email(&email)?;
    let token = tenant_api::sign_in_tenant(&call.app.core, &email, &password, &call.visitor).await?;
    json(json!({ "token": token }))
}

async fn decode_tenant_token(call: Arc<Call>, _: ApiEnabled) -> Reply {
    let tenant = tenant_in_body(&call).await?;
    decode_token(&call, &tenant, TokenOf::Tenant).await
}

async fn revoke_tenant_token(call: Arc<Call>, _: ApiEnabled) -> Reply {
    let tenant = tenant_in_body(&call).await?;
    revoke_token(&call, &tenant, TokenOf::Tenant).await
}

async fn create_user(call: Arc<Call>, tenant: ApiTenant) -> Reply {
    json(tenant.create_user(call.json()?, &call.visitor).await?)
}

async fn search_users(call: Arc<Call>, tenant: ApiTenant) -> Reply {
    let query = call.query_parameters()?;
    json(tenant.list_users(query.get("q").unwrap_or_default(), query.get("cursor")).await?)
}

async fn delete_user(call: Arc<Call>, tenant: ApiTenant) -> Reply {
    tenant.delete_user(call.at("login")).await?;
    json(json!({ "result": 1 }))
}

async fn sign_in_user(call: Arc<Call>, tenant: ApiTenant) -> Reply {
    let UserCredentials { login, password, device_id } = call.json()?;
    let lifetime = call.app.keys().tenant_api.user_token_ttl;
    let token = tenant.user_token(&login, &password, device_id, lifetime, &call.visitor).await?;
    json(json!({ "accessToken": token }))
}

async fn decode_user_token(call: Arc<Call>, tenant: ApiTenant) -> Reply {
    decode_token(&call, &tenant, TokenOf::User).await
}

async fn revoke_user_token(call: Arc<Call>, tenant: ApiTenant) -> Reply {
    revoke_token(&call, &tenant, TokenOf::User).await
}

async fn tenant_in_body(call: &Call) -> Result<ApiTenant> {
    let Token { token } = call.json()?;
    ApiTenant::of_token(&call.app.core, token.expose()).await.map_err(invalid_token_as_bad_request)
}

async fn decode_token(call: &Call, tenant: &ApiTenant, of: TokenOf) -> Reply {
    let Token { token } = call.json()?;
    let claims = tenant.decode_token(token.expose(), of).await.map_err(invalid_token_as_bad_request)?;
    json(json!({ "decoded": claims }))
}

async fn revoke_token(call: &Call, tenant: &ApiTenant, of: TokenOf) -> Reply {
    let Token { token } = call.json()?;
    tenant.revoke_token(token.expose(), of, &call.visitor).await.map_err(invalid_token_as_bad_request)?;
    json(json!({ "result": 1 }))
}

/// A token in the body is what the request asks about, not its credentials, so an invalid one is a 400 and no 401.
fn invalid_token_as_bad_request(error: Error) -> Error {
    if error.kind == ErrorKind::InvalidToken { ErrorKind::InvalidCode.because("invalid token") } else { error }
}
