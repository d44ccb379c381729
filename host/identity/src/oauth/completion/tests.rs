//! Stored attempts outlive an upgrade, so the JSON of a plan is fixed. These values are written by hand.

use serde_json::{Value, json};

use super::{Destination, RegistrationGrant};
use crate::oauth::Plan;
use crate::signin::Channel;

fn grant() -> Value {
    json!({
        "client": "shop",
        "scopes": ["openid", "email"],
        "resources": ["https://api.example"],
        "scopes_as_audience": false,
    })
}

fn stored_plan(door: &str, destination: Value, grant: Value) -> Value {
    json!({
        "door": door,
        "destination": destination,
        "grant": grant,
        "mode": "login",
        "instance": null,
        "sign_up": null,
        "accepts_terms": false,
        "device_id": null,
        "wishes": {
            "silent": false,
            "max_age": null,
            "hinted_user": null,
            "login_hint": null,
            "consent": false,
            "second_factor": false,
            "locale": null,
        },
        "only_user": null,
        "registration": null,
    })
}

/// Reads a plan from text, as a ticket does, and checks that it is written back unchanged.
#[track_caller]
fn round_trip(stored: &Value) -> Plan {
    let plan: Plan = serde_json::from_str(&stored.to_string()).unwrap();
    assert_eq!(serde_json::to_value(&plan).unwrap(), *stored);
    plan
}

#[test]
fn a_stored_plan_for_a_code_keeps_every_field() {
    let authorization = json!({
        "redirect_uri": "https://shop.example/callback",
        "redirect_uri_named": true,
        "state": "af0ifjsldkj",
        "form_post": true,
        "nonce": "n-0S6_WzA2Mj",
        "code_challenge": "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM",
    });
    let mut stored = stored_plan("redirect", json!({ "code": authorization }), grant());
    stored["mode"] = json!("register-sync");
    stored["instance"] = json!("github");
    stored["sign_up"] = json!({ "username": "ada", "email": "ada@example.com", "display_name": null });
    stored["accepts_terms"] = json!(true);
    stored["device_id"] = json!("laptop");
    stored["only_user"] = json!("user-1");
    stored["wishes"] = json!({
        "silent": true,
        "max_age": "5m",
        "hinted_user": "user-1",
        "login_hint": "ada",
        "consent": true,
        "second_factor": true,
        "locale": "de",
    });

    let plan = round_trip(&stored);

    assert_eq!(plan.channel, Channel::Redirect);
    assert_eq!(plan.client(), Some(&"shop".into()));
    assert!(matches!(plan.completion.destination, Destination::Code(_)));
}

#[test]
fn a_stored_plan_for_any_other_destination_is_written_back_unchanged() {
    let plans = [
        stored_plan("first_party", json!({ "tokens": { "refresh_in_cookie": true } }), grant()),
        stored_plan("direct", json!({ "tokens": { "refresh_in_cookie": false } }), grant()),
        stored_plan("pages", json!({ "access_cookie": { "return_to": "https://wiki.example/" } }), grant()),
        stored_plan("pages", json!({ "device": { "request": "a-digest", "user_code": "WDJB-MJHT" } }), grant()),
        stored_plan("pages", json!({ "session": { "return_to": "/account" } }), Value::Null),
        stored_plan("pages", json!({ "session": { "return_to": null } }), Value::Null),
        stored_plan("pages", json!({ "account": { "return_to": "/account" } }), Value::Null),
    ];
    for stored in &plans {
        assert_eq!(round_trip(stored).completion.registration, None);
    }
}

#[test]
fn a_stored_plan_keeps_the_registration_that_it_completes() {
    let mut signing_up = stored_plan("first_party", json!({ "account": { "return_to": null } }), Value::Null);
    signing_up["mode"] = json!("register");
    signing_up["registration"] = json!(["grant-1", null]);
    let expected = RegistrationGrant { id: "grant-1".into(), next_refresh_token: None };
    assert_eq!(round_trip(&signing_up).completion.registration, Some(expected));

    let mut refreshing = stored_plan("token", json!({ "tokens": { "refresh_in_cookie": false } }), grant());
    refreshing["registration"] = json!(["grant-1", "successor"]);
    let expected = RegistrationGrant { id: "grant-1".into(), next_refresh_token: Some("successor".to_owned()) };
    assert_eq!(round_trip(&refreshing).completion.registration, Some(expected));
}
