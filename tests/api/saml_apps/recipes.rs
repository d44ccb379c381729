//! What well-known apps demand of an assertion.

use mortise_saml_xml::ns;

use super::{ACS, LAUNCH, at, attribute, name_id, published, response_in, signatures, sso_url, start};
use crate::support::*;

#[tokio::test]
async fn aws_gets_one_confirmation_a_session_name_and_pairs_of_arns() {
    const ROLE: &str = "https://aws.amazon.com/SAML/Attributes/Role";
    const SESSION_NAME: &str = "https://aws.amazon.com/SAML/Attributes/RoleSessionName";
    const DURATION: &str = "https://aws.amazon.com/SAML/Attributes/SessionDuration";
    const ARNS: &str = "arn:aws:iam::123456789012:role/Admin,arn:aws:iam::123456789012:saml-provider/Mortise";
    let server = start(&format!(
        "saml.attributes = {{ '{ROLE}' = 'roles', '{SESSION_NAME}' = 'email', '{DURATION}' = 'text:3600' }}\n\
         saml.attribute_values.'{ROLE}' = {{ admin = '{ARNS}' }}"
    ));

    let page = Browser::new(&server).sign_in(LAUNCH, "ada").await;
    assert_eq!(attribute(&page, ROLE), [ARNS]);
    assert_eq!(attribute(&page, SESSION_NAME), ["ada@example.org"]);
    assert_eq!(attribute(&page, DURATION), ["3600"]);
    assert!(attribute(&Browser::new(&server).sign_in(LAUNCH, "sam").await, ROLE).is_empty());

    let response = response_in(&page);
    let subject = at(response.root(), "Assertion/Subject");
    assert_eq!(subject.children(ns::ASSERTION, "SubjectConfirmation").count(), 1);
    let data = at(subject, "SubjectConfirmation/SubjectConfirmationData");
    assert_eq!(data.attribute("Recipient"), Some(ACS));
    assert!(data.attribute("NotOnOrAfter").is_some());
}

#[tokio::test]
async fn slack_gets_a_signed_response_and_a_persistent_name() {
    let server = start("saml.sign = 'response'\nsaml.attributes = { 'User.Email' = 'email' }");
    let page = Browser::new(&server).sign_in(&sso_url(""), "sam").await;
    assert_eq!(signatures(&page, &published(&server).await), [true, false]);
    assert_eq!(attribute(&page, "User.Email"), ["sam@example.org"]);
    assert!(attribute(&page, "email").is_empty());

    let response = response_in(&page);
    assert!(at(response.root(), "Assertion/Subject/NameID").attribute("Format").unwrap().ends_with(":persistent"));
}

#[tokio::test]
async fn microsoft_365_gets_the_immutable_id_of_those_who_have_one() {
    let server = start("saml.name_id = 'attributes.immutable_id'\nsaml.attributes = { IDPEmail = 'email' }");
    server.admin("PATCH", "/users/sam").json(json!({ "attributes": { "immutable_id": "a<b&c==" } })).await.ok();

    let page = Browser::new(&server).sign_in(&sso_url(""), "sam").await;
    assert_eq!(signatures(&page, &published(&server).await), [false, true]);
    assert_eq!(name_id(&page), "a<b&c==");
    assert_eq!(attribute(&page, "IDPEmail"), ["sam@example.org"]);
    Browser::new(&server).sign_in(&sso_url(""), "ada").await.fails_saying(403, "no confirmed value");
}

#[tokio::test]
async fn node_saml_gets_both_signatures_and_only_a_confirmed_address() {
    let server = start("saml.sign = 'both'\nsaml.name_id_format = 'email'");
    let page = Browser::new(&server).sign_in(&sso_url(""), "sam").await;
    assert_eq!(signatures(&page, &published(&server).await), [true, true]);
    assert_eq!(name_id(&page), "sam@example.org");

    server.admin("PATCH", "/users/sam").json(json!({ "email_verified": false })).await.ok();
    Browser::new(&server).sign_in(&sso_url(""), "sam").await.fails_saying(403, "no confirmed value");
}

#[tokio::test]
async fn a_transient_name_is_new_each_time_and_a_display_name_is_none() {
    let server = start("saml.name_id_format = 'transient'");
    let mut browser = Browser::new(&server);
    let first = name_id(&browser.sign_in(LAUNCH, "sam").await);
    assert_ne!(name_id(&browser.open(LAUNCH).await), first);

    let server = start("saml.name_id = 'name'");
    Browser::new(&server).sign_in(LAUNCH, "sam").await.fails_saying(403, "no confirmed value");
}

#[tokio::test]
async fn a_name_that_someone_could_choose_is_no_name_id() {
    let attributes = json!({ "attributes": { "nickname": "ada", "badge": "ada ", "desk": "7" } });
    for keys in [
        "saml.name_id = 'nickname'",
        "saml.name_id = 'attributes.nickname'",
        "saml.name_id = 'login'\nclaims = { login = 'nickname' }",
        "saml.name_id = 'updated_at'",
        "saml.name_id = 'attributes.badge'",
        "saml.name_id = 'attributes.desk'\n[[attributes]]\nname = 'desk'\nedit = 'user'",
    ] {
        let server = start(keys);
        server.admin("PATCH", "/users/sam").json(attributes.clone()).await.ok();
        Browser::new(&server).sign_in(LAUNCH, "sam").await.fails_saying(403, "no confirmed value");
    }
}

#[tokio::test]
async fn by_default_neither_a_username_nor_an_unconfirmed_address_names_a_person() {
    let server = start("saml.name_id_format = 'unspecified'");
    let kim = json!({ "id": "u-7", "username": "kim", "email": "kim@example.org", "password": PASSWORD });
    server.admin("POST", "/users").json(kim).await.ok();
    server.admin("PATCH", "/users/u-7").json(json!({ "email_verified": false })).await.ok();

    let page = Browser::new(&server).sign_in(LAUNCH, "kim").await;
    assert_eq!(name_id(&page), "u-7");
    assert_eq!(attribute(&page, "preferred_username"), ["kim"]);
    assert!(attribute(&page, "email").is_empty());
}
