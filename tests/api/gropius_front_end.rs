//! The calls of Gropius's front end, and the key and the audience that its backend trusts.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};

use crate::support::gropius_backend::{self, GropiusBackend};
use crate::support::*;

const CLIENT: &str = "gropius-auth-client";
const ORIGIN: &str = "https://gropius.example.org";
const ISSUER: &str = "issuer = 'https://gropius.example.org/auth'";
const AUTHORIZE: &str = "/oauth/authorize?client_id=gropius-auth-client&response_type=code&scope=login+backend\
    &redirect_uri=https://gropius.example.org/login&state=%7B%7D\
    &code_challenge=E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM&code_challenge_method=S256";
const CSRF: &str = "/api/internal/auth/csrf";
const LOGOUT: &str = "/api/internal/auth/logout/current";

async fn start(config: &str) -> (Server, GropiusBackend) {
    gropius_backend::start(&format!("{ISSUER}\n{config}")).await
}

fn redeem(server: &Server, code: &str, verifier: Option<&str>) -> Request {
    let body =
        json!({ "grant_type": "authorization_code", "client_id": CLIENT, "code": code, "code_verifier": verifier });
    server.post("/oauth/token").header("origin", ORIGIN).json(body)
}

fn refresh(server: &Server, tokens: &Value) -> Request {
    let body = json!({ "grant_type": "refresh_token", "client_id": CLIENT, "refresh_token": tokens["refresh_token"] });
    server.post("/oauth/token").header("origin", ORIGIN).json(body)
}

async fn sign_in(server: &Server) -> (Browser<'_>, Value) {
    let mut browser = Browser::new(server);
    let back = browser.sign_in(AUTHORIZE, "sam").await;
    assert!(back.header("location").starts_with(&format!("{ORIGIN}/login?code=")), "{back:?}");
    assert_eq!(back.redirected("state").as_deref(), Some("{}"));

    let tokens = redeem(server, &back.redirected("code").unwrap(), Some(VERIFIER)).await.ok();
    (browser, tokens)
}

fn jwt_public_key(server: &Server) -> String {
    succeeds(&mut server.command("keys export --base64")).trim().to_owned()
}

/// As the backend does: one RSA key, and the audience.
fn backend_accepts(jwt_public_key: &str, token: &Value) -> bool {
    let key = DecodingKey::from_rsa_pem(&STANDARD.decode(jwt_public_key).unwrap()).unwrap();
    let mut validation = Validation::new(Algorithm::RS256);
    validation.set_audience(&["backend"]);
    jsonwebtoken::decode::<Value>(text(token), &key, &validation).is_ok()
}

#[tokio::test]
async fn it_signs_in_refreshes_at_once_and_signs_on_again_at_each_page_load() {
    let (server, _backend) = start("").await;
    let (mut browser, first) = sign_in(&server).await;
    let tokens = refresh(&server, &first).await.ok();

    let access = claims(&tokens["access_token"]);
    assert_eq!(access["sub"], "sam");
    assert_eq!(access["aud"], json!(["backend", server.issuer]));
    assert_eq!(tokens["expires_in"], 600);
    assert!(access["iat"].is_number() && tokens["id_token"].is_null());
    assert!(!text(&tokens["refresh_token"]).contains('.'), "a refresh token is no JWT");

    let code = browser.open(AUTHORIZE).await.redirected("code").unwrap();
    redeem(&server, &code, Some(VERIFIER)).await.ok();
    assert_eq!(server.get("/flow/account").await.header("location"), "/auth/account");
}

#[tokio::test]
async fn a_code_still_needs_its_verifier_and_other_clients_get_no_leeway() {
    let (server, _backend) = start("").await;
    let code = Browser::new(&server).sign_in(AUTHORIZE, "sam").await.redirected("code").unwrap();
    redeem(&server, &code, None).await.fails(400, "invalid_grant");
    redeem(&server, &code, Some(&"x".repeat(43))).await.fails_saying(400, "'code_verifier' does not match");
    let elsewhere = json!({
        "grant_type": "authorization_code",
        "client_id": CLIENT,
        "code": code,
        "code_verifier": VERIFIER,
        "redirect_uri": CALLBACK,
    });
    server.post("/oauth/token").json(elsewhere).await.fails_saying(400, "'redirect_uri' is not that");

    let code = server.code_of("sam").await;
    let form = [("grant_type", "authorization_code"), ("code", code.as_str()), ("code_verifier", VERIFIER)];
    server.oauth("token", &form).await.fails_saying(400, "'redirect_uri' is not that");
    let as_json = server.post("/oauth/token").basic("web", "web-secret");
    as_json.json(json!({ "grant_type": "client_credentials" })).await.fails_saying(400, "x-www-form-urlencoded");

    // `web` lists the scope `backend`, and still has only its own audience.
    let tokens = server.password_grant("sam", "openid backend").await.ok();
    assert_eq!(claims(&tokens["access_token"])["aud"], "web");
    assert_eq!(claims(&tokens["id_token"])["aud"], "web");
}

#[tokio::test]
async fn signing_out_needs_the_sessions_csrf_token_and_ends_its_refresh_tokens() {
    let (server, _backend) = start("").await;
    let (mut browser, tokens) = sign_in(&server).await;
    let log_out = |token: &Value| server.post(LOGOUT).header("x-csrf-token", text(token)).json(json!({}));

    let strangers = server.get(CSRF).await.ok();
    let own = browser.open(CSRF).await.ok();
    browser.send(server.post(LOGOUT).json(json!({}))).await.fails_saying(403, "x-csrf-token");
    browser.send(log_out(&strangers["csrf"])).await.fails_saying(403, "x-csrf-token");
    let from_elsewhere = log_out(&own["csrf"]).header("origin", "https://other.example.org");
    browser.send(from_elsewhere).await.fails_saying(403, "another site");
    let tokens = refresh(&server, &tokens).await.ok();

    let mut with_old_cookie = browser.clone();
    let reply = browser.send(log_out(&own["csrf"]).header("origin", ORIGIN)).await;
    assert!(reply.cookie("_session").contains("Max-Age=0"), "{reply:?}");
    assert_eq!(reply.ok()["operation"], "logout/current");
    refresh(&server, &tokens).await.fails(400, "invalid_grant");
    assert!(with_old_cookie.open(AUTHORIZE).await.text.contains("type=\"password\""));
    with_old_cookie.send(log_out(&own["csrf"])).await.ok();
}

#[tokio::test]
async fn its_errors_are_shown_by_mortise_and_those_of_other_clients_go_back() {
    let (server, _backend) = start("[[clients]]\nid = 'gropius-auth-client'\nrequire_roles = ['admin']").await;
    let mut browser = Browser::new(&server);
    let page = browser.open(&AUTHORIZE.replace("S256", "plain")).await;
    page.fails_saying(400, "S256");
    assert!(page.text.contains("Back to Gropius"), "{page:?}");
    assert!(!browser.open(AUTHORIZE).await.text.contains("cancel=1"));

    browser.sign_in(AUTHORIZE, "sam").await.fails_saying(403, "no access to Gropius");
    assert!(Browser::new(&server).sign_in(AUTHORIZE, "ada").await.redirected("code").is_some());

    let back = Browser::new(&server).open(&authorize_url("").replace("S256", "plain")).await;
    assert_eq!(back.redirected("error").as_deref(), Some("invalid_request"));
}

#[tokio::test]
async fn the_backends_key_outlasts_every_rotation() {
    let (server, _backend) = start("").await;
    let key = jwt_public_key(&server);

    let keys = server.admin("POST", "/keys/rotate").json(json!({ "publish_ahead": "0s" })).await.ok();
    let count = |name: &str| keys["items"].as_array().unwrap().iter().filter(|key| key["algorithm"] == name).count();
    assert_eq!((count("RS256"), count("ES256")), (1, 2));
    for _ in 0..2 {
        server.advance(Span::days(91));
        server.get("/.well-known/jwks.json").await.ok();
        server.run_job(Job::Keys).await;
    }
    let (_, tokens) = sign_in(&server).await;
    assert!(backend_accepts(&key, &tokens["access_token"]));

    let unpinned = json!({ "settings": { "keys": { "pinned": [] } } });
    server.admin("PATCH", "/tenants/default").json(unpinned).await.fails_saying(409, "keys.pinned");
    let patch = json!({ "access_token_alg": "ES256" });
    server.admin("PATCH", &format!("/clients/{CLIENT}")).json(patch).await.fails(409, "declared");
    let client = json!({ "id": "other", "audience": ["backend"], "access_token_alg": "ES256" });
    server.admin("POST", "/clients").json(client).await.fails_saying(400, "keys.pinned");
}

#[tokio::test]
async fn a_successor_that_was_published_before_the_table_never_takes_over() {
    let backend = GropiusBackend::start().await;
    let server = Server::start(ISSUER);
    let key = jwt_public_key(&server);
    server.admin("POST", "/keys/rotate").await.ok();

    server.configure(&format!("{ISSUER}\n{}", backend.table()));
    until("the successor to be deleted", async || {
        server.run_job(Job::Keys).await;
        let set = server.get("/.well-known/jwks.json").await.ok();
        (set["keys"].as_array().unwrap().iter().filter(|key| key["alg"] == "RS256").count() == 1).then_some(())
    })
    .await;
    server.advance(Span::hours(2));
    let (_, tokens) = sign_in(&server).await;
    assert!(backend_accepts(&key, &tokens["access_token"]));
}

#[tokio::test]
async fn no_client_has_the_id_backend_which_would_be_the_audience_of_its_id_tokens() {
    let backend = GropiusBackend::start().await;
    let server = Server::start("");
    let client = json!({ "id": "backend", "secret": "its-secret", "grants": ["client_credentials"] });
    let token =
        || server.post("/oauth/token").basic("backend", "its-secret").form(&[("grant_type", "client_credentials")]);
    server.admin("POST", "/clients").json(client.clone()).await.ok();
    token().await.ok();

    server.configure(&backend.table());
    token().await.fails(401, "invalid_client");

    let fresh = Server::start(&backend.table());
    fresh.admin("POST", "/clients").json(client).await.fails_saying(400, "guarded audience");
}

#[tokio::test]
async fn legal_information_is_linked_from_the_sign_in_page_and_stays_text() {
    let backend = GropiusBackend::start().await;
    backend.add_legal_text("imprint", "Imprint <i>", 1, "Acme\n<script>alert(1)</script>");
    let server = Server::start(&format!("{ISSUER}\n{}", backend.table()));

    let page = until("the link", async || {
        let page = Browser::new(&server).open(AUTHORIZE).await;
        page.text.contains("/auth/flow/legal-information/imprint").then_some(page)
    })
    .await;
    assert!(page.text.contains("Imprint &lt;i&gt;"), "{page:?}");

    let legal = server.get("/flow/legal-information/imprint").await;
    assert!(legal.text.contains("Acme\n&lt;script&gt;") && legal.text.contains("Back to Gropius"), "{legal:?}");
    server.get("/flow/legal-information/other").await.fails_saying(404, "nothing at this address");
}

#[tokio::test]
async fn a_backend_that_is_away_does_not_stop_a_sign_in() {
    let (server, backend) = start("").await;
    backend.set_away(true);
    let (_, tokens) = sign_in(&server).await;
    refresh(&server, &tokens).await.ok();
}

#[tokio::test]
async fn without_the_table_and_in_other_tenants_none_of_it_exists() {
    let plain = Server::start("[[clients]]\nid = 'gropius-auth-client'");
    let (with_table, _backend) = start("tenants = [{ id = 'acme', clients = [{ id = 'gropius-auth-client' }] }]").await;

    for (server, prefix) in [(&plain, ""), (&with_table, "/t/acme")] {
        for (method, path) in
            [("GET", CSRF), ("POST", LOGOUT), ("GET", "/flow/account"), ("GET", "/flow/legal-information/x")]
        {
            server.request(method, &format!("{prefix}{path}")).await.fails_saying(404, "nothing at this address");
        }
        let body = json!({ "grant_type": "refresh_token", "client_id": CLIENT, "refresh_token": "x" });
        server.post(&format!("{prefix}/oauth/token")).json(body).await.fails_saying(400, "x-www-form-urlencoded");
    }
}

#[test]
fn the_check_of_the_file_names_what_would_lock_the_backend_out() {
    const URL: &str = "gropius.internal_url = 'http://127.0.0.1:1/graphql'";
    for (config, cause) in [
        ("gropius.internal_url = 'backend'".to_owned(), "`gropius.internal_url` must be a URL"),
        (format!("{URL}\ngropius.token = 'two words'"), "`gropius.token` must not be empty"),
        (format!("{URL}\ngropius.sync_secret = 'short'"), "`gropius.sync_secret` must have at least 16"),
        (format!("{URL}\n[[clients]]\nid = '{CLIENT}'\naccess_token_alg = 'ES256'"), "must be among `keys.pinned`"),
        (format!("{URL}\n[[clients]]\nid = 'backend'"), "is a guarded audience"),
    ] {
        let server = Server::prepare(&config);
        let output = server.command("config check").output().unwrap();
        let printed = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && printed.contains(cause), "{config}: {printed}");
    }
}
