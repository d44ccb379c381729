//! Every key of a client can be set in the console, without JSON.

use mortise_model::{Client, SamlApp};
use utoipa::PartialSchema;

use super::html::PageForm;
use crate::support::*;

#[tokio::test]
async fn every_key_of_a_client_has_a_field_that_needs_no_json() {
    let server = Server::start("");
    server.admin("POST", "/clients").json(json!({ "id": "shop" })).await.ok();
    let mut browser = Browser::new(&server);
    let new = browser.sign_in("/console/new-client", "ada").await;
    let stored = browser.open("/console/clients/shop").await;

    let schema = json!(Client::schema());
    // `saml` is a table, whose keys have a field each.
    for key in schema["properties"].as_object().unwrap().keys().filter(|key| *key != "saml") {
        let input = format!(" name=\"{key}\"");
        assert!(new.text.contains(&input) || key == "enabled", "a new client has no field for `{key}`");
        let is_set_only_once = ["id", "secret", "previous_secret"].contains(&key.as_str());
        assert!(stored.text.contains(&input) || is_set_only_once, "a stored client has no field for `{key}`");
    }

    // The other keys of `saml` are shown once these two have turned it on.
    for input in [" name=\"saml.entity_id\"", " name=\"saml.acs_urls\""] {
        assert!(new.text.contains(input) && stored.text.contains(input), "a client has no field with{input}");
    }
    let saml = json!({ "entity_id": "https://wiki.example.org", "acs_urls": ["https://wiki.example.org/acs"] });
    server.admin("POST", "/clients").json(json!({ "id": "wiki", "saml": saml })).await.ok();
    let saml_app = browser.open("/console/clients/wiki").await;
    for key in json!(SamlApp::schema())["properties"].as_object().unwrap().keys() {
        assert!(saml_app.text.contains(&format!(" name=\"saml.{key}\"")), "a SAML app has no field for `{key}`");
    }

    for page in [new, stored, saml_app] {
        assert!(!page.text.contains("data-kind=\"json\""), "a field takes JSON");
    }
}

#[tokio::test]
async fn claims_groups_and_keys_are_typed_as_text_and_survive_the_next_save() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
    let form = PageForm::of(&browser.sign_in("/console/new-client", "ada").await, "save")
        .with("id", "shop")
        .with("claims", "department = unit\r\nfloor=level")
        .with("visible_groups", "-")
        .with("jwks", &format!("kid: first\n{}", key.public_key_pem()));
    let created = browser.send(form.request(&server)).await;
    let saved = browser.send(PageForm::of(&created, "save").with("name", "Shop").request(&server)).await;

    let shop = server.admin("GET", "/clients/shop").await.ok();
    assert_eq!(shop["name"], "Shop");
    assert_eq!(shop["claims"], json!({ "department": "unit", "floor": "level" }));
    assert_eq!(shop["visible_groups"], json!([]));
    assert_eq!(shop["jwks"]["keys"][0]["kid"], "first");
    assert_eq!(shop["jwks"]["keys"][0]["crv"], "P-256");

    let form = PageForm::of(&saved, "save");
    for (name, typed, rule) in [
        ("claims", "floor", "on each line"),
        ("claims", "floor = a\nfloor = b", "each name only once"),
        ("jwks", key.serialize_pem().as_str(), "must be public keys"),
        ("jwks", r#"{"keys": [{"kty": "OKP", "crv": "Ed25519", "x": "AA", "d": "AA"}]}"#, "not hold a private key"),
    ] {
        browser.send(form.clone().with(name, typed).request(&server)).await.fails_saying(400, rule);
    }

    browser.send(form.with("claims", "floor = level").with("visible_groups", "").request(&server)).await;
    let shop = server.admin("GET", "/clients/shop").await.ok();
    assert_eq!(shop["claims"], json!({ "floor": "level" }));
    assert!(shop["visible_groups"].is_null());
}

#[tokio::test]
async fn a_new_client_brings_its_secrets_also_through_a_search() {
    let server = Server::start("");
    let mut browser = Browser::new(&server);
    let form = PageForm::of(&browser.sign_in("/console/new-client", "ada").await, "save")
        .with("id", "shop")
        .with("secret", "brought-along")
        .with("previous_secret", "about-to-retire");
    let searched = browser.send(form.with("!find.roles", "adm").request(&server)).await;
    assert!(!searched.text.contains("brought-along"));
    browser.send(PageForm::of(&searched, "save").request(&server)).await;

    for secret in ["brought-along", "about-to-retire"] {
        server.post("/oauth/introspect").basic("shop", secret).form(&[("token", "none")]).await.ok();
    }
}
