use mortise_sdk::http::Response;
use mortise_sdk::testing::{Answer, Instance, Value, json};

use super::*;

const ISSUER: &str = "https://op.example";

fn publish(oidc: &Instance<Oidc>, key: &str, value: Value) {
    let mut document = json!({
        "issuer": ISSUER,
        "authorization_endpoint": "https://op.example/auth",
        "token_endpoint": "https://op.example/token",
        "userinfo_endpoint": "https://op.example/userinfo",
        "jwks_uri": "https://op.example/keys",
    });
    document[key] = value;
    oidc.on("GET", "https://op.example/.well-known/openid-configuration", Response::ok(document));
}

fn oidc() -> Instance<Oidc> {
    let oidc = Instance::<Oidc>::new(json!({ "issuer": ISSUER, "client_id": "app", "client_secret": "s3cret" }));
    publish(&oidc, "issuer", json!(ISSUER));
    let userinfo = json!({ "sub": "1", "email": "ada@example.org", "email_verified": "true" });
    oidc.on("GET", "https://op.example/userinfo", Response::ok(userinfo));
    oidc
}

/// A whole sign-in, with one claim of the ID token set as given.
fn sign_in(oidc: &Instance<Oidc>, claim: &str, value: Value) -> Answer {
    let mut flow = oidc.sign_in();
    let nonce = flow.start().param("nonce");
    let mut claims = json!({ "iss": ISSUER, "aud": "app", "sub": "1", "nonce": nonce, "exp": oidc.now() + 60 });
    claims[claim] = value;
    let tokens = json!({ "access_token": "t", "token_type": "Bearer", "id_token": oidc.sign_jwt(claims) });
    oidc.on("POST", "https://op.example/token", Response::ok(tokens));
    flow.oauth_callback("code=c")
}

#[test]
fn the_id_token_and_userinfo_make_the_profile() {
    let proof = sign_in(&oidc(), "aud", json!(["app"])).authenticated();
    assert_eq!((proof.subject.as_str(), proof.profile.email.as_deref()), ("1", Some("ada@example.org")));
    assert!(proof.profile.email_verified);
}

#[test]
fn a_token_for_anything_else_signs_nobody_in() {
    let oidc = oidc();
    for claim in ["iss", "aud", "azp", "nonce", "sub", "exp"] {
        assert!(matches!(sign_in(&oidc, claim, json!("other")).error(), Error::Unavailable(_)), "{claim}");
    }
}

#[test]
fn discovery_is_cached_for_ten_minutes() {
    let oidc = oidc();
    oidc.sign_in().start().redirect();
    publish(&oidc, "issuer", json!("https://other.example"));
    oidc.advance(599);
    oidc.sign_in().start().redirect();
    oidc.advance(1);
    assert!(matches!(oidc.sign_in().start().error(), Error::BadConfiguration(_)));
}

#[test]
fn a_document_cannot_send_the_secret_to_another_host() {
    let oidc = oidc();
    publish(&oidc, "token_endpoint", json!("https://other.example/token"));
    assert!(matches!(sign_in(&oidc, "name", json!("Ada")).error(), Error::BadConfiguration(_)));
}

#[test]
fn a_confirmation_asks_for_a_fresh_sign_in_and_may_be_cancelled() {
    let oidc = oidc();
    let mut flow = oidc.confirm("1");
    assert_eq!(flow.start().param("prompt").as_deref(), Some("login"));
    assert_eq!(flow.oauth_callback("error=access_denied").denied(), "cancelled");
}
