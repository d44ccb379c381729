//! Which tokens count: forgeries, revocations, and the check for reverse proxies.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jsonwebtoken::{Algorithm, EncodingKey, Header};

use crate::access::{Denial, Operation, TWO_TENANTS};
use crate::support::*;

const SHARED_KEY: &str = "0123456789abcdef0123456789abcdef";
const CLIENTS: &str = r#"
[[clients]]
id = "brief"
secret = "secret"
grants = ["password"]
scopes = ["openid", "login", "admin"]
audience = ["web"]
access_token_ttl = "1s"

[[clients]]
id = "legacy"
secret = "secret"
grants = ["password"]
scopes = ["openid", "login", "admin"]
audience = ["web"]
access_token_alg = "HS256"
access_token_secret = "0123456789abcdef0123456789abcdef"
"#;

async fn admin_token_from(server: &Server, client: &str) -> Value {
    let form =
        [("grant_type", "password"), ("username", "ada"), ("password", PASSWORD), ("scope", "openid login admin")];
    server.post("/oauth/token").basic(client, "secret").form(&form).await.ok()["access_token"].take()
}

#[tokio::test]
async fn a_bad_token_is_refused_at_every_route_that_takes_one() {
    let server = Server::start(&format!("{TWO_TENANTS}{CLIENTS}"));
    let expired = admin_token_from(&server, "brief").await;
    let shared = admin_token_from(&server, "legacy").await;
    let tokens = server.password_grant("ada", "openid login admin").await.ok();
    let good = text(&tokens["access_token"]);
    let mut altered = claims(&tokens["access_token"]);
    altered["jti"] = json!("another");
    let parts: Vec<_> = good.split('.').collect();
    let header = jsonwebtoken::decode_header(good).unwrap();
    let encode = |json: Value| URL_SAFE_NO_PAD.encode(json.to_string());
    let hmac = |header: Header, key: &str| {
        let header = Header { alg: Algorithm::HS256, ..header };
        jsonwebtoken::encode(&header, &altered, &EncodingKey::from_secret(key.as_bytes()).unwrap()).unwrap()
    };
    let keys = server.get("/.well-known/jwks.json").await.ok();
    let curve_key = keys["keys"].as_array().unwrap().iter().find(|key| key["alg"] == "ES256").unwrap();
    let curve_header = Header { alg: Algorithm::ES256, kid: Some(text(&curve_key["kid"]).into()), ..header.clone() };
    let owner = server.post("/tenant").json(json!({ "email": "t@example.org", "password": "Secret1" })).await.ok();
    let public_key = succeeds(&mut server.command("keys export"));
    let bad = [
        ("expired", text(&expired).to_owned()),
        ("altered", [parts[0], &encode(altered.clone()), parts[2]].join(".")),
        ("unsigned", [&encode(json!({ "alg": "none", "typ": "at+jwt" })), parts[1], ""].join(".")),
        ("another key", OtherIssuer::new().sign(&curve_header, &altered)),
        ("the public key as a secret", hmac(header.clone(), &public_key)),
        ("a client's own secret", hmac(Header { kid: None, ..header }, SHARED_KEY)),
        ("an ID token", text(&tokens["id_token"]).to_owned()),
        ("a refresh token", text(&tokens["refresh_token"]).to_owned()),
        ("a tenant's token", text(&owner["token"]).to_owned()),
    ];
    server.advance(Span::secs(2));
    let operations = Operation::all(&server).await;
    for (what, token) in &bad {
        let takes_it = |scheme: &str| scheme != "tenant" || *what != "a tenant's token";
        for operation in operations.iter().filter(|operation| operation.scheme.as_deref().is_some_and(takes_it)) {
            operation.assert_refuses(&server, Some(token), Denial::InvalidToken, what).await;
        }
        assert_eq!(server.is_active(token).await, *what == "a refresh token", "{what}");
        let reply = server.post("/login/registration/data-suggestion").form(&[("register_token", token)]).await;
        assert!(reply.status == 401 && reply.text.contains("The token is invalid"), "{what}: {reply:?}");
    }
    for token in [good, text(&shared)] {
        server.get("/v1/admin/users").bearer(token).await.ok();
    }
}

#[tokio::test]
async fn introspection_follows_a_role_change_a_revocation_and_a_ban_at_once() {
    let server = Server::start("[[roles]]\nid = 'editor'");
    let token = server.token_of("sam", "roles").await;
    let revoked = server.token_of("sam", "roles").await;
    assert!(server.is_active(&token).await && server.is_active(&revoked).await);
    server.admin("PATCH", "/users/sam").json(json!({ "roles": ["editor"] })).await.ok();
    assert_eq!(server.oauth("introspect", &[("token", &token)]).await.ok()["roles"], json!(["editor"]));
    server.oauth("revoke", &[("token", &revoked)]).await.ok();
    assert!(!server.is_active(&revoked).await && server.is_active(&token).await);
    server.admin("PATCH", "/users/sam").json(json!({ "enabled": false })).await.ok();
    assert!(!server.is_active(&token).await);
}

#[tokio::test]
async fn the_check_for_proxies_holds_a_token_to_each_demand() {
    let server = Server::start("");
    server.admin("PATCH", "/users/sam").json(json!({ "display_name": "Sam, Ü" })).await.ok();
    let token = server.token_of("sam", "read profile roles").await;
    server.get("/v1/auth/check?audience=web&scope=read&role=admin&role=user").bearer(&token).await.ok();
    for (query, status, code) in [
        ("", 400, "invalid_request"),
        ("audience=web&rol=admin", 400, "invalid_request"),
        ("audience=web&role=", 400, "invalid_request"),
        ("audience=other", 401, "invalid_token"),
        ("audience=web&scope=rea", 403, "insufficient_scope"),
        ("audience=web&role=admin", 403, "forbidden"),
        ("audience=web&group=staff", 403, "forbidden"),
        ("audience=web&permission=users:read", 403, "forbidden"),
    ] {
        let reply = server.get(&format!("/v1/auth/check?{query}")).bearer(&token).await;
        assert_eq!((reply.status, reply.code()), (status, Some(code)), "{query}");
    }
    let reply = server.get("/v1/auth/check?audience=web").bearer(&token).await;
    assert_eq!([reply.header("x-auth-user"), reply.header("x-auth-name")], ["sam", "Sam%2C %C3%9C"]);
    assert_eq!(reply.headers["x-auth-email"], "");
}
