use mortise_saml_xml::binding::{self, Kind};

use super::saml_provider::{SIGN_OUT_URL, logout_request};
use super::*;

fn signed_in() -> Instance<Saml> {
    let saml = instance(json!({ "single_logout": true, "subject_attribute": "id" }));
    sign_in_with(&saml, |claims| claims.with("id", &["7"])).authenticated();
    saml
}

fn request(saml: &Instance<Saml>) -> Element {
    logout_request("_out", &format!("{ROUTES_URL}/logout"), now(saml))
}

fn get(saml: &Instance<Saml>, query: &str) -> routes::Response {
    saml.serve::<Saml>(routes::Request::new("GET", &format!("/logout?{query}"), "")).unwrap()
}

#[test]
fn a_signed_request_ends_the_sessions_once_and_gets_a_signed_response() {
    let saml = signed_in();
    let query = KEY.query(&request(&saml));
    get(&saml, &query);
    let response = get(&saml, &query);
    assert_eq!(saml.signed_out(), ["7"]);

    let (_, location) = response.headers.iter().find(|(name, _)| name == "location").unwrap();
    let message = message_at(location);
    assert!(location.starts_with(SIGN_OUT_URL) && message.is_signed());
    assert_eq!(message.relay_state(), Some("relay"));
    assert_eq!(message.document().root().attribute("InResponseTo"), Some("_out"));
}

#[test]
fn a_request_may_be_posted_or_have_the_lower_case_escapes_of_adfs() {
    let saml = signed_in();
    let escaped = |text: String| text.replace('+', "%2B");
    let form = format!("SAMLRequest={}", escaped(binding::encode_post(&KEY.sign(request(&saml)).to_xml().unwrap())));
    assert_eq!(saml.serve::<Saml>(routes::Request::new("POST", "/logout", form)).unwrap().status, 303);

    let query = KEY.query(&request(&saml).attribute("ID", "_second"));
    let signed = query.split("&Signature=").next().unwrap().replace("%2F", "%2f").replace("%3A", "%3a");
    let signature = escaped(encryption::in_base64(&KEY.signature(signed.as_bytes()).unwrap()));
    assert_eq!(get(&saml, &format!("{signed}&Signature={signature}")).status, 303);
    assert_eq!(saml.signed_out(), ["7", "7"]);
}

#[test]
fn any_other_request_ends_nothing() {
    let saml = signed_in();
    let destination = format!("{ROUTES_URL}/logout");
    for (query, cause) in [
        (binding::redirect_query(Kind::Request, &request(&saml).to_xml().unwrap(), None), "no signature"),
        (OTHER_KEY.query(&request(&saml)), "does not match"),
        (KEY.query(&logout_request("_out", "https://other.example", now(&saml))), "another destination"),
        (KEY.query(&logout_request("_out", &destination, now(&saml) - 420)), "not made just now"),
    ] {
        let response = get(&saml, &query);
        let text = String::from_utf8(response.body).unwrap();
        assert!(response.status == 400 && text.contains(cause), "{text}");
    }
    assert!(saml.signed_out().is_empty());
    assert_eq!(get(&instance(json!({})), &KEY.query(&request(&saml))).status, 404);
}
