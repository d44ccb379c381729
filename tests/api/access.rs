//! No route answers a caller whom it should not, going by the OpenAPI document.

use crate::support::*;

/// The routes that ask for no credentials of the caller. A new one has to be added here on purpose.
const PUBLIC: &str = "
    /.well-known/jwks.json /.well-known/oauth-authorization-server /.well-known/openid-configuration /openapi.json
    / /api-docs /api-docs/{file} /assets/{file} /brand/style.css /brand/logo /healthz /readyz /oauth/authorize /oauth/logout
    /.mortise/start /.mortise/callback /.mortise/signout
    /saml/metadata /saml/sso /saml/slo
    /signin /signup /signout /device /setup /forgot-password /reset-password /set-password /verify-email /invitation
    /authenticate/oauth/{instance}/authorize /authenticate/oauth/{instance}/authorize/{mode}
    /authenticate/oauth/{instance}/callback /login/registration/data-suggestion /login/registration/self-register
    /login/strategy /login/strategy/{type} /login/strategy/{type}/instance /login/strategyInstance
    /login/strategyInstance/{id} /v1/auth/register /v1/auth/login /v1/auth/continue /v1/auth/verify-email
    /v1/auth/refresh /v1/auth/logout /v1/auth/resend-code /v1/auth/forgot-password /v1/auth/validate-token
    /v1/auth/reset-password /v1/auth/set-password /tenant /tenant/login /tenant/verify /tenant/logout
    /v1/auth/forward /v1/auth/forward/{port} /no-access /v1/auth/wait /plugins/{kind}/{id}/{path}
    /api/internal/auth/csrf /api/internal/auth/logout/current /flow/account /flow/legal-information/{id}
    /connector/{ims}/webhook /connector/{ims}/webhook/{secret} /v1/auth/provider";

pub const TWO_TENANTS: &str = r#"
tenant_api = { enabled = true, open = true }
forward_auth.audience = "web"
throttle.enabled = false

[[tenants]]
id = "acme"
clients = [{ id = "web", secret = "web-secret", grants = ["password"], scopes = ["openid", "login", "admin"] }]
users = [{ id = "ada", username = "ada", password = "plum orchard ladder 58", roles = ["admin"] }]
"#;

/// Why a route turns a caller away.
#[derive(Clone, Copy)]
pub enum Denial {
    MissingToken,
    InvalidToken,
    InsufficientScope,
    MissingPermission,
}

pub struct Operation {
    pub method: String,
    pub template: String,
    /// None for a public route.
    pub scheme: Option<String>,
    pub description: Value,
}

impl Operation {
    pub async fn all(server: &Server) -> Vec<Self> {
        let document = server.get("/openapi.json").await.ok();
        let mut all = Vec::new();
        for (template, methods) in document["paths"].as_object().unwrap() {
            // These answer only with the table `gropius`, so `gropius_admin` tries their guards.
            if template.starts_with("/api/login/") {
                continue;
            }
            for (method, description) in methods.as_object().unwrap() {
                let scheme = description["security"][0].as_object().and_then(|one| one.keys().next().cloned());
                all.push(Self {
                    method: method.to_uppercase(),
                    template: template.clone(),
                    scheme,
                    description: description.clone(),
                });
            }
        }
        // These exist only with the table `gropius`, and `gropius_workers.rs` tries their guard.
        all.retain(|operation| !operation.template.starts_with("/api/sync/"));
        assert!(all.len() > 100);
        all
    }

    /// With `value` for each parameter.
    pub fn path(&self, value: &str) -> String {
        let segments = self.template.split('/').map(|segment| if segment.starts_with('{') { value } else { segment });
        segments.collect::<Vec<_>>().join("/")
    }

    /// Tries a Bearer token, or none.
    pub async fn assert_refuses(&self, server: &Server, token: Option<&str>, denial: Denial, who: &str) {
        let request = server.request(&self.method, &self.path("sam"));
        let reply = if let Some(token) = token { request.bearer(token) } else { request }.await;
        let is_refused = if self.scheme.as_deref() == Some("session") {
            reply.header("location").contains("/signin")
        } else {
            (reply.status, reply.header("www-authenticate")) == self.status_and_challenge(denial)
        };
        assert!(is_refused, "{who}: {} {} answered {reply:?}", self.method, self.template);
    }

    /// The doors shape their bodies differently, but each names the cause in `WWW-Authenticate` (RFC 6750 §3).
    fn status_and_challenge(&self, denial: Denial) -> (u16, &'static str) {
        const INVALID_TOKEN: &str = "Bearer error=\"invalid_token\"";
        const INSUFFICIENT_SCOPE: &str = "Bearer error=\"insufficient_scope\"";
        let is_gropius = self.template.starts_with("/login/");
        match (self.scheme.as_deref().unwrap(), denial) {
            ("client", _) => (401, "Basic realm=\"mortise\""),
            (_, Denial::MissingToken) => (401, "Bearer"),
            // These schemes take no user's token.
            ("scim" | "sync" | "tenant", _) | (_, Denial::InvalidToken) => (401, INVALID_TOKEN),
            ("login", Denial::InsufficientScope) if is_gropius => (401, INSUFFICIENT_SCOPE),
            ("admin", Denial::InsufficientScope) if is_gropius => (403, ""),
            (_, Denial::InsufficientScope) => (403, INSUFFICIENT_SCOPE),
            (_, Denial::MissingPermission) => (403, ""),
        }
    }
}

async fn admin_of_acme(server: &Server) -> String {
    let form =
        [("grant_type", "password"), ("username", "ada"), ("password", PASSWORD), ("scope", "openid login admin")];
    let tokens = server.post("/t/acme/oauth/token").basic("web", "web-secret").form(&form).await.ok();
    text(&tokens["access_token"]).to_owned()
}

#[tokio::test]
async fn closed_routes_refuse_strangers_plain_users_and_other_tenants() {
    let server = Server::start(TWO_TENANTS);
    let user = server.token_of("sam", "openid login admin").await;
    let foreigner = admin_of_acme(&server).await;
    let unscoped_admin = server.token_of("ada", "openid").await;
    for operation in Operation::all(&server).await {
        let Some(scheme) = operation.scheme.as_deref() else {
            assert!(
                PUBLIC.split_whitespace().any(|path| path == operation.template),
                "{} is public",
                operation.template
            );
            continue;
        };
        operation.assert_refuses(&server, None, Denial::MissingToken, "a stranger").await;
        operation.assert_refuses(&server, Some(&foreigner), Denial::InvalidToken, "another tenant's admin").await;
        if scheme != "token" {
            operation.assert_refuses(&server, Some(&unscoped_admin), Denial::InsufficientScope, "an admin").await;
        }
        if !["token", "login"].contains(&scheme) {
            // The client `web` cannot ask for the scope `issues`.
            let denial = if scheme == "issues" { Denial::InsufficientScope } else { Denial::MissingPermission };
            operation.assert_refuses(&server, Some(&user), denial, "a plain user").await;
        }
    }
}

#[tokio::test]
async fn a_tenants_admin_does_not_run_the_server() {
    let server = Server::start(TWO_TENANTS);
    let token = admin_of_acme(&server).await;
    let users = server.get("/t/acme/v1/admin/users").bearer(&token).await.ok();
    assert_eq!(users["items"].as_array().unwrap().len(), 1);
    for (method, path, body) in [
        ("GET", "tenants", json!({})),
        ("POST", "tenants", json!({ "id": "more" })),
        ("GET", "tenants/default/strategies", json!({})),
        ("POST", "strategies", json!({ "id": "codes", "plugin": "totp" })),
    ] {
        let reply = server.request(method, &format!("/t/acme/v1/admin/{path}")).bearer(&token).json(body).await;
        reply.fails(403, "forbidden");
    }
    let role = json!({ "id": "boss", "permissions": ["operator"] });
    server.post("/t/acme/v1/admin/roles").bearer(&token).json(role).await.fails(400, "invalid_request");
    server.get("/t/acme/v1/admin/users").bearer(&server.admin_token()).await.fails(401, "invalid_token");
}
