use mortise_sdk::routes::{Request, Response};
use mortise_sdk::testing::{Value, json};

use super::ISSUER;
use super::stand_in::StandIn;
use crate::Oidc;

fn provider(subject_claim: &str) -> StandIn {
    let config =
        json!({ "issuer": ISSUER, "userinfo": false, "backchannel_logout": true, "subject_claim": subject_claim });
    StandIn::new(ISSUER, config)
}

fn notify(provider: &StandIn, changes: &Value) -> Response {
    let events = json!({ "http://schemas.openid.net/event/backchannel-logout": {} });
    let mut claims = json!({ "events": events, "jti": "first", "iat": provider.oidc.now() });
    claims.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    let body = format!("logout_token={}", provider.sign(&claims));
    provider.oidc.serve::<Oidc>(Request::new("POST", "/backchannel-logout", body)).unwrap()
}

#[test]
fn a_logout_token_ends_its_subjects_sessions_once() {
    let provider = provider("sub");
    assert_eq!(notify(&provider, &json!({})).status, 200);
    assert_eq!(notify(&provider, &json!({})).status, 200);
    assert_eq!(provider.oidc.signed_out(), ["1"]);
}

#[test]
fn a_sid_or_a_sub_leads_to_the_subject_that_signed_in_with_it() {
    let provider = provider("oid");
    assert_eq!(provider.sign_in(json!({ "oid": "ada", "sid": "s1" })).authenticated().subject, "ada");

    notify(&provider, &json!({ "sub": null, "sid": "s1", "jti": "a" }));
    notify(&provider, &json!({ "jti": "b" }));
    notify(&provider, &json!({ "sub": "ada", "jti": "c" }));
    assert_eq!(provider.oidc.signed_out(), ["ada", "ada"]);
}

#[test]
fn another_token_ends_nothing() {
    let provider = provider("sub");
    for (changes, cause) in [
        (json!({ "iss": "https://other.example" }), "another issuer"),
        (json!({ "aud": "other" }), "another audience"),
        (json!({ "exp": 1 }), "expired"),
        (json!({ "events": null }), "no logout event"),
        (json!({ "nonce": "n" }), "has a nonce"),
        (json!({ "iat": null }), "no iat"),
        (json!({ "jti": null }), "jti"),
        (json!({ "sub": null }), "neither sub nor sid"),
    ] {
        let response = notify(&provider, &changes);
        assert_eq!(response.status, 400);
        assert!(String::from_utf8(response.body).unwrap().contains(cause), "{changes}");
    }
    assert!(provider.oidc.signed_out().is_empty());
}

#[test]
fn the_route_is_off_until_it_is_configured() {
    let provider = StandIn::new(ISSUER, json!({ "issuer": ISSUER }));
    assert_eq!(notify(&provider, &json!({})).status, 404);
}
