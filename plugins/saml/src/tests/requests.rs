use mortise_saml_xml::binding;

use super::*;

#[test]
fn a_request_is_signed_and_has_nothing_that_entra_refuses() {
    let saml = instance(json!({}));
    let answer = saml.sign_in().with_login_hint("ada@corp.example").start();
    assert_eq!(answer.param("idpid").as_deref(), Some("7"));
    assert_eq!(answer.param("login_hint").as_deref(), Some("ada@corp.example"));

    let message = message_at(&answer.redirect().url);
    let request = message.document().root();
    assert!(message.is_signed());
    assert!(request.attribute("ID").unwrap().starts_with('_'));
    assert_eq!(request.attribute("AssertionConsumerServiceURL"), Some(CALLBACK_URL));
    assert_eq!(request.attribute("ForceAuthn"), None);
    assert_eq!(request.elements().map(|child| child.name()).collect::<Vec<_>>(), ["Issuer"]);
    assert_eq!(request.text(), format!("{ROUTES_URL}/metadata"));
}

#[test]
fn a_max_age_forces_a_new_authentication_and_its_time_is_reported() {
    let saml = instance(json!({}));
    let message = message_at(&saml.sign_in().with_max_age(60).start().redirect().url);
    assert_eq!(message.document().root().attribute("ForceAuthn"), Some("true"));

    let person = sign_in_with(&saml, |claims| Claims { authenticated_at: 1000, ..claims }).authenticated();
    assert!(person.extensions.iter().any(|extension| extension.name == "auth-time" && extension.value == "1000"));
}

#[test]
fn the_provider_can_demand_signed_requests_or_the_post_binding() {
    let metadata = saml_provider::metadata(&[&KEY]);
    let start = |metadata: &str| {
        Instance::<Saml>::new(json!({ "metadata": metadata, "sign_requests": false })).sign_in().start()
    };
    assert_eq!(start(&metadata).param("Signature"), None);

    let demanding = metadata.replace("<IDPSSODescriptor", "<IDPSSODescriptor WantAuthnRequestsSigned=\"true\"");
    assert!(start(&demanding).param("Signature").is_some());

    let fields = start(&metadata.replace(binding::REDIRECT, binding::POST)).redirect().post.unwrap();
    assert_eq!(binding::decode_post(&fields[0].1).unwrap().root().name(), "AuthnRequest");
}

#[test]
fn an_unsolicited_response_at_most_begins_a_sign_in() {
    let post = |config: Value, request_id: Option<&str>| {
        let saml = instance(config);
        let claims = Claims::answering(&saml.sign_in().start().redirect().url, now(&saml));
        let claims = Claims { request_id: request_id.map(str::to_owned), relay_state: String::new(), ..claims };
        saml.sign_in().post_unsolicited(&claims.form(&claims.signed_by(&KEY)))
    };
    assert_eq!(post(json!({}), None).denied(), "not-allowed");
    assert_eq!(post(json!({ "provider_initiated": true }), None).0, Ok(mortise_sdk::Reply::begin_sign_in()));
    assert_refused(&post(json!({ "provider_initiated": true }), Some("_1")), "lost the RelayState");
}
