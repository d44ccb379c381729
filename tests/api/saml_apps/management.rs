//! Setting SAML apps up, and rotating the certificate.

use super::{ACS, ENTITY_ID, LAUNCH, name_id, published, signatures, sso_url, start};
use crate::support::*;

fn metadata(acs_url: &str) -> String {
    format!(
        r#"<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="{ENTITY_ID}">
          <SPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">
            <SingleLogoutService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST" Location="{acs_url}/slo"/>
            <NameIDFormat>urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress</NameIDFormat>
            <AssertionConsumerService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST" Location="{acs_url}" index="0"/>
          </SPSSODescriptor>
        </EntityDescriptor>"#
    )
}

#[tokio::test]
async fn a_client_is_made_and_updated_from_its_metadata() {
    let server = Server::start("");
    let create = |body: Value| server.admin("POST", "/saml/clients").json(body);
    let client = create(json!({ "id": "wiki", "metadata": metadata(ACS) })).await.ok();
    assert_eq!(client["saml"]["acs_urls"], json!([ACS]));
    assert_eq!(client["saml"]["logout_by_post"], true);
    assert_eq!(client["secrets"], json!([]));
    assert_eq!(name_id(&Browser::new(&server).sign_in(&sso_url(""), "sam").await), "sam@example.org");

    create(json!({ "metadata": metadata(ACS) })).await.fails_saying(400, "is that of another client");
    create(json!({ "metadata": "<html/>" })).await.fails_saying(400, "cannot be read");

    let moved = json!({ "metadata": metadata("https://new.example.org/acs") });
    let client = server.admin("PUT", "/clients/wiki/saml-metadata").json(moved).await.ok();
    assert_eq!(client["saml"]["acs_urls"], json!(["https://new.example.org/acs"]));
    assert_eq!(client["saml"]["acs_indexes"], json!([{ "index": 0, "url": "https://new.example.org/acs" }]));

    server.admin("PATCH", "/clients/wiki").json(json!({ "enabled": false })).await.ok();
    server.get(&sso_url("")).await.fails_saying(400, "is not known");
}

#[tokio::test]
async fn bad_settings_are_refused() {
    let server = Server::start("");
    for (key, value, cause) in [
        ("entity_id", json!(""), "must not be empty"),
        ("acs_urls", json!([]), "between 1 and 50"),
        ("acs_urls", json!(["javascript:alert(1)"]), "must be a URL that starts with"),
        ("certificates", json!("none"), "must be X.509 certificates"),
        ("certificates", json!("-----BEGIN PRIVATE KEY-----"), "must not hold a private key"),
        ("name_id", json!("text:everyone"), "must differ between people"),
        ("attribute_values", json!({ "Role": {} }), "which `attributes` lacks"),
    ] {
        let mut saml = json!({ "entity_id": ENTITY_ID, "acs_urls": [ACS] });
        saml[key] = value;
        server.admin("POST", "/clients").json(json!({ "saml": saml })).await.fails_saying(400, cause);
    }
}

#[tokio::test]
async fn the_certificate_is_made_on_first_need_and_changes_only_when_told() {
    let mut server = start("");
    assert_eq!(server.admin("GET", "/saml/certificates").await.ok()["items"], json!([]));
    let first = published(&server).await;
    assert_eq!(first.len(), 1);

    server.admin("POST", "/keys/rotate").json(json!({})).await.ok();
    server.restart();
    assert_eq!(published(&server).await, first);
    server.admin("POST", "/saml/certificates/switch").await.fails_saying(409, "No next certificate");

    server.admin("POST", "/saml/certificates/next").await.ok();
    server.admin("POST", "/saml/certificates/next").await.fails_saying(409, "published already");
    let both = published(&server).await;
    assert_eq!(both.len(), 2);
    let mut browser = Browser::new(&server);
    assert_eq!(signatures(&browser.sign_in(LAUNCH, "sam").await, &first), [false, true]);

    server.admin("POST", "/saml/certificates/switch").await.ok();
    assert_eq!(published(&server).await, both[1..].to_vec());
    assert_eq!(signatures(&browser.open(LAUNCH).await, &both[1..]), [false, true]);
}
