use mortise_sdk::testing::{Answer, Instance, json};

use super::*;

fn merged(mut base: Value, changes: &Value) -> Value {
    base.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    base.as_object_mut().unwrap().retain(|_, value| !value.is_null());
    base
}

fn config(keys: &Value) -> Value {
    merged(json!({ "issuer": "ci", "audience": "mortise", "jwks_url": "https://ci.example/keys?v=2" }), keys)
}

/// Signs in with a good token, changed as given. Null removes a claim.
fn sign_in(jwt: &Instance<Jwt>, changes: &Value) -> Answer {
    let token =
        jwt.sign_jwt(merged(json!({ "iss": "ci", "aud": "mortise", "sub": 7, "exp": jwt.now() + 60 }), changes));
    jwt.sign_in().submit(&[("token", &token)])
}

#[test]
fn claims_become_a_subject_and_a_profile() {
    let jwt = Instance::<Jwt>::new(config(&json!({ "claims": { "groups": "realm.roles" } })));
    let proof = sign_in(&jwt, &json!({ "aud": ["api", "mortise"], "realm": { "roles": ["ops"] } })).authenticated();
    assert_eq!(proof.subject, "7");
    assert_eq!(proof.profile.groups, ["ops"]);
}

#[test]
fn a_bad_token_is_refused_and_charged_to_nobody() {
    let jwt = Instance::<Jwt>::new(config(&json!({})));
    for changes in [
        json!({ "iss": "other" }),
        json!({ "iss": null }),
        json!({ "aud": "api" }),
        json!({ "sub": "" }),
        json!({ "exp": null }),
        json!({ "exp": jwt.now() - 61 }),
    ] {
        let answer = sign_in(&jwt, &changes);
        assert_eq!((answer.denied(), answer.wrong_guess()), ("wrong-credentials", None), "{changes}");
    }
    assert_eq!(jwt.sign_in().submit(&[("token", "a.b.c")]).denied(), "wrong-credentials");
}

#[test]
fn the_issuer_may_be_absent_by_choice_but_never_wrong() {
    let jwt = Instance::<Jwt>::new(config(&json!({ "allow_missing_issuer": true })));
    sign_in(&jwt, &json!({ "iss": null })).authenticated();
    assert_eq!(sign_in(&jwt, &json!({ "iss": "other" })).denied(), "wrong-credentials");
}

#[test]
fn a_lacking_claim_denies_and_an_outage_does_not() {
    let jwt = Instance::<Jwt>::new(config(&json!({ "required_claims": { "owner": "acme" } })));
    sign_in(&jwt, &json!({ "owner": "acme" })).authenticated();
    assert_eq!(sign_in(&jwt, &json!({ "owner": "other" })).denied(), "not-allowed");
    jwt.fail_jwt(Error::unavailable("no key set"));
    assert!(matches!(sign_in(&jwt, &json!({})).error(), Error::Unavailable(_)));
}

#[test]
fn a_faulty_configuration_names_its_key() {
    let key = |keys: Value| Instance::<Jwt>::problems(config(&keys)).remove(0).field;
    assert_eq!(key(json!({ "jwks_url": null })), "jwks_url");
    assert_eq!(key(json!({ "jwks_url": null, "public_key": "-----BEGIN PRIVATE KEY-----" })), "public_key");
    assert_eq!(key(json!({ "algorithms": ["HS256"] })), "algorithms");
}

#[test]
fn an_address_that_is_marked_unverified_is_no_subject() {
    let mapped = json!({ "subject_claim": "mail", "claims": { "email": "mail", "email_verified": "checked" } });
    for (keys, claim, flag) in
        [(json!({ "subject_claim": "email" }), "email", "email_verified"), (mapped, "mail", "checked")]
    {
        let jwt = Instance::<Jwt>::new(config(&keys));
        let flagged = |value: Value| sign_in(&jwt, &json!({ claim: "ada@example.org", flag: value }));
        assert_eq!(flagged(json!(false)).denied(), "not-allowed");
        assert_eq!(flagged(json!("false")).denied(), "not-allowed");
        flagged(json!(true)).authenticated();
        flagged(Value::Null).authenticated();
    }
    sign_in(&Instance::<Jwt>::new(config(&json!({}))), &json!({ "email_verified": false })).authenticated();
}
