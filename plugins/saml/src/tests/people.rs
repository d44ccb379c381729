use super::*;

const EMAIL: &str = "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress";

#[test]
fn entras_claims_need_no_mapping() {
    let person = sign_in_with(&instance(json!({})), |claims| {
        Claims { format: EMAIL, name_id: "upn@corp.example".into(), ..claims }
            .with("http://schemas.microsoft.com/identity/claims/objectidentifier", &["0b1d"])
            .with("http://schemas.microsoft.com/identity/claims/displayname", &["Ada Lovelace"])
            .with("http://schemas.xmlsoap.org/ws/2005/05/identity/claims/name", &["upn@corp.example"])
            .with("http://schemas.xmlsoap.org/ws/2005/05/identity/claims/emailaddress", &["ada@corp.example"])
            .with("http://schemas.microsoft.com/ws/2008/06/identity/claims/groups", &["g1", "g2"])
    })
    .authenticated();

    let profile = person.profile;
    assert_eq!(person.subject, "0b1d");
    assert_eq!(
        json!([profile.username, profile.display_name, profile.email, profile.email_verified, profile.groups]),
        json!(["upn@corp.example", "Ada Lovelace", "ada@corp.example", false, ["g1", "g2"]])
    );
}

#[test]
fn attributes_can_be_mapped_repeated_and_required() {
    let saml = instance(json!({
        "trust_email": true,
        "attributes": { "groups": "role", "username": "", "further": { "department": "ou" } },
        "required_attributes": { "role": ["staff"] },
    }));
    let person = sign_in_with(&saml, |claims| {
        let claims = claims.with("firstName", &["Ada"]).with("lastName", &["Lovelace\r"]).with("uid", &["ada"]);
        claims.with("email", &["ada@corp.example"]).with("role", &["a"]).with("role", &["staff"]).with("ou", &["R&D"])
    });
    let profile = person.authenticated().profile;
    assert_eq!(
        json!([profile.username, profile.display_name, profile.email_verified, profile.groups]),
        json!([null, "Ada Lovelace", true, ["a", "staff"]])
    );
    assert!(profile.attributes.contains(&("department".to_owned(), "\"R&D\"".to_owned())));

    assert_eq!(sign_in_with(&saml, |claims| claims.with("role", &["guest"])).denied(), "not-allowed");
}

#[test]
fn a_link_in_place_of_the_groups_is_refused_unless_they_are_not_read() {
    let overage = |claims: Claims| claims.with("http://schemas.microsoft.com/claims/groups.link", &["https://graph"]);
    assert_eq!(sign_in_with(&instance(json!({})), overage).denied(), "not-allowed");
    sign_in_with(&instance(json!({ "attributes": { "groups": "" } })), overage).authenticated();
}

#[test]
fn a_name_that_can_change_hands_is_no_subject() {
    let transient = |claims: Claims| Claims { format: "urn:oasis:names:tc:SAML:2.0:nameid-format:transient", ..claims };
    let email = |claims: Claims| Claims { format: EMAIL, name_id: "ada@corp.example".into(), ..claims };
    assert_refused(&sign_in_with(&instance(json!({})), email), "is an email address");

    let lenient = instance(json!({ "allow_email_subject": true }));
    assert_refused(&sign_in_with(&lenient, transient), "is transient");
    assert_eq!(sign_in_with(&lenient, email).authenticated().profile.email.as_deref(), Some("ada@corp.example"));

    let by_attribute = instance(json!({ "subject_attribute": "id" }));
    let with_ids = |ids: &[&str]| sign_in_with(&by_attribute, |claims| transient(claims).with("id", ids));
    assert_eq!(with_ids(&["7"]).authenticated().subject, "7");
    assert_refused(&with_ids(&[]), "exactly one value");
    assert_refused(&with_ids(&["7", "8"]), "exactly one value");
}

#[test]
fn a_context_that_was_asked_for_is_checked() {
    let saml = instance(json!({ "authn_contexts": ["https://refeds.org/profile/mfa"] }));
    assert_refused(&sign_in_with(&saml, |claims| claims), "authn_contexts");
}

#[test]
fn a_space_does_not_turn_one_group_into_another() {
    let groups = ["admins ", "\n    staff\n  "];
    let person = sign_in_with(&instance(json!({})), |claims| claims.with("groups", &groups)).authenticated();
    assert_eq!(person.profile.groups, ["admins ", "staff"]);
}
