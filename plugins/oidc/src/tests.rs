mod claim_sources;
mod logout;
mod presets;
mod stand_in;

use mortise_sdk::http::Response;
use mortise_sdk::testing::{Answer, Flow, Instance, Value, json};

use super::*;

const ISSUER: &str = "https://op.example";

fn publish_discovery(oidc: &Instance<Oidc>, key: &str, value: Value) {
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
    oidc_with("client_secret", json!("s3cret"))
}

fn oidc_with(key: &str, value: Value) -> Instance<Oidc> {
    let oidc = Instance::<Oidc>::new(json!({ "issuer": ISSUER, "client_id": "app", key: value }));
    publish_discovery(&oidc, "issuer", json!(ISSUER));
    let userinfo = json!({ "sub": "1", "email": "ada@example.org", "email_verified": "true" });
    oidc.on("GET", "https://op.example/userinfo", Response::ok(userinfo));
    oidc
}

/// A whole sign-in, with one claim of the ID token set as given.
fn sign_in(oidc: &Instance<Oidc>, claim: &str, value: Value) -> Answer {
    let mut flow = oidc.sign_in();
    let redirect = flow.start();
    complete_sign_in(oidc, &mut flow, &redirect, claim, value)
}

fn complete_sign_in(
    oidc: &Instance<Oidc>,
    flow: &mut Flow<'_, Oidc>,
    redirect: &Answer,
    claim: &str,
    value: Value,
) -> Answer {
    let nonce = redirect.param("nonce");
    let mut claims = json!({ "iss": ISSUER, "aud": "app", "sub": "1", "nonce": nonce, "exp": oidc.now() + 60 });
    claims[claim] = value;
    let tokens = json!({ "access_token": "t", "token_type": "Bearer", "id_token": oidc.sign_jwt(claims) });
    oidc.on("POST", "https://op.example/token", Response::ok(tokens));
    flow.oauth_callback("code=c")
}

#[test]
fn the_id_token_and_userinfo_make_the_profile() {
    let authenticated = sign_in(&oidc(), "aud", json!(["app"])).authenticated();
    assert_eq!(
        (authenticated.subject.as_str(), authenticated.profile.email.as_deref()),
        ("1", Some("ada@example.org"))
    );
    assert!(authenticated.profile.email_verified);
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
    publish_discovery(&oidc, "issuer", json!("https://other.example"));
    oidc.advance(599);
    oidc.sign_in().start().redirect();
    oidc.advance(1);
    assert!(matches!(oidc.sign_in().start().error(), Error::BadConfiguration(_)));
}

#[test]
fn a_document_cannot_send_the_secret_to_another_host() {
    let oidc = oidc();
    publish_discovery(&oidc, "token_endpoint", json!("https://other.example/token"));
    assert!(matches!(sign_in(&oidc, "name", json!("Ada")).error(), Error::BadConfiguration(_)));
}

#[test]
fn a_sign_in_may_be_cancelled() {
    let oidc = oidc();
    let mut flow = oidc.sign_in();
    assert_eq!(flow.start().param("max_age"), None);
    assert_eq!(flow.oauth_callback("error=access_denied").denied(), "cancelled");
}

#[test]
fn choosing_an_account_needs_no_new_sign_in() {
    let oidc = oidc();
    let mut flow = oidc.sign_in().with_select_account().with_login_hint("ada");
    let redirect = flow.start();
    assert_eq!(redirect.param("prompt").as_deref(), Some("select_account"));
    assert_eq!(redirect.param("login_hint").as_deref(), Some("ada"));
    assert_eq!(redirect.param("max_age"), None);
    complete_sign_in(&oidc, &mut flow, &redirect, "auth_time", json!(oidc.now() - 3600)).authenticated();

    let both = oidc.sign_in().with_prompt_login().with_select_account().start();
    assert_eq!(both.param("prompt").as_deref(), Some("login"));
    assert_eq!(both.param("max_age").as_deref(), Some("0"));
}

#[test]
fn the_stricter_max_age_is_passed_on() {
    let oidc = oidc_with("authorize_params", json!({ "prompt": "select_account", "max_age": "600" }));
    for (seconds, max_age, prompt) in
        [(0, "0", "login"), (300, "300", "select_account"), (900, "600", "select_account")]
    {
        let redirect = oidc.sign_in().with_max_age(seconds).start();
        assert_eq!(redirect.param("max_age").as_deref(), Some(max_age));
        assert_eq!(redirect.param("prompt").as_deref(), Some(prompt));
    }
}

#[test]
fn auth_time_is_measured_from_the_redirect_with_leeway() {
    let oidc = oidc();
    let signed_in_before = |seconds: Option<u64>| {
        let mut flow = oidc.sign_in().with_max_age(300);
        let redirect = flow.start();
        let auth_time = seconds.map(|seconds| oidc.now() - seconds);
        oidc.advance(200);
        complete_sign_in(&oidc, &mut flow, &redirect, "auth_time", json!(auth_time))
    };
    signed_in_before(Some(360)).authenticated();
    assert!(matches!(signed_in_before(Some(361)).error(), Error::Refused(_)));
    assert!(matches!(signed_in_before(None).error(), Error::BadConfiguration(_)));
}

#[test]
fn passing_max_age_can_be_turned_off_and_is_off_for_google() {
    let oidc = oidc_with("pass_max_age", json!(false));
    let mut flow = oidc.sign_in().with_max_age(0);
    let redirect = flow.start();
    assert_eq!((redirect.param("max_age"), redirect.param("prompt")), (None, None));
    complete_sign_in(&oidc, &mut flow, &redirect, "auth_time", Value::Null).authenticated();

    let google = json!({ "issuer": "https://accounts.google.com", "client_id": "app" });
    assert!(!mortise_sdk::serde_json::from_value::<Config>(google).unwrap().passes_max_age());
}
