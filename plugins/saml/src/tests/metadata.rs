use mortise_saml_xml::format_time;
use mortise_sdk::CheckOutcome;

use super::*;

const HOUR: u64 = 60 * 60;

fn sign_in_by(saml: &Instance<Saml>, key: &Key) -> Answer {
    sign_in(saml, |claims| claims.signed_by(key))
}

#[test]
fn a_new_certificate_is_fetched_when_it_is_first_used_and_a_withdrawn_one_ends() {
    let saml = instance(json!({}));
    sign_in_by(&saml, &KEY).authenticated();
    publish(&saml, &saml_provider::metadata(&[&KEY, &OTHER_KEY]));
    assert_refused(&sign_in_by(&saml, &OTHER_KEY), "does not match");
    assert_eq!(saml.requests().len(), 1);

    saml.advance(60);
    sign_in_by(&saml, &OTHER_KEY).authenticated();
    sign_in_by(&saml, &KEY).authenticated();
    assert_eq!(saml.requests().len(), 2);

    publish(&saml, &saml_provider::metadata(&[&OTHER_KEY]));
    saml.advance(HOUR);
    assert_refused(&sign_in_by(&saml, &KEY), "does not match");
}

#[test]
fn the_last_copy_serves_through_an_outage_for_two_weeks() {
    let saml = instance(json!({}));
    sign_in_by(&saml, &KEY).authenticated();

    for failure in [Response::new(200, "<html></html>"), Response::new(503, "")] {
        saml.on("GET", METADATA_URL, failure);
        saml.advance(6 * 24 * HOUR);
        sign_in_by(&saml, &KEY).authenticated();
    }
    assert_eq!(saml.requests().len(), 3);

    saml.advance(2 * 24 * HOUR);
    assert!(matches!(saml.sign_in().start().error(), Error::Unavailable(why) if why.contains("503")));
}

#[test]
fn metadata_does_not_serve_past_its_end() {
    let saml = instance(json!({}));
    let dated = format!("<EntityDescriptor validUntil=\"{}\"", format_time(now(&saml) + 10));
    publish(&saml, &saml_provider::metadata(&[&KEY]).replace("<EntityDescriptor", &dated));
    saml.sign_in().start().redirect();

    saml.advance(10);
    let error = saml.sign_in().start().error();
    assert!(matches!(error, Error::BadConfiguration(problem) if problem.message.contains("validUntil")));
}

#[test]
fn a_configuration_that_cannot_work_names_its_key() {
    let metadata = saml_provider::metadata(&[&KEY]);
    for (config, key, cause) in [
        (json!({}), "metadata_url", "is required"),
        (json!({ "metadata_url": "http://idp.example/metadata" }), "metadata_url", "https://"),
        (json!({ "metadata_url": "http://localhost.idp.example" }), "metadata_url", "https://"),
        (json!({ "metadata_url": METADATA_URL, "metadata": metadata }), "metadata", "together"),
        (json!({ "metadata": saml_provider::metadata(&[]) }), "metadata", "signing certificate"),
        (json!({ "metadata": metadata, "provider_entity_id": "other" }), "metadata", "`other`"),
        (json!({ "metadata": metadata, "subject_attribute": "" }), "subject_attribute", "empty"),
    ] {
        let problem = Instance::<Saml>::problems(config).remove(0);
        assert!(problem.field == key && problem.message.contains(cause), "{problem:?}");
    }
    assert_eq!(Instance::<Saml>::new(json!({ "metadata": metadata })).authority(), Some(ENTITY_ID));
}

#[test]
fn the_connection_test_reads_the_metadata() {
    let outcomes = |saml: &Instance<Saml>| -> Vec<CheckOutcome> {
        saml.test_connection().unwrap().into_iter().map(|check| check.outcome).collect()
    };
    assert_eq!(outcomes(&instance(json!({}))), [CheckOutcome::Passed, CheckOutcome::Passed, CheckOutcome::NotTried]);

    let saml = instance(json!({}));
    publish(&saml, "<html></html>");
    assert_eq!(outcomes(&saml), [CheckOutcome::Failed, CheckOutcome::NotTried]);
}

#[test]
fn its_own_metadata_offers_only_what_is_switched_on() {
    let served = |config: Value| {
        let response = instance(config).serve::<Saml>(routes::Request::new("GET", "/metadata", "")).unwrap();
        String::from_utf8(response.body).unwrap()
    };
    let plain = served(json!({}));
    assert!(plain.contains(&format!("entityID=\"{ROUTES_URL}/metadata\"")) && plain.contains(CALLBACK_URL));
    assert!(!plain.contains("encryption") && !plain.contains("SingleLogoutService"));

    let full = served(json!({ "require_encryption": true, "single_logout": true }));
    assert!(full.contains("use=\"encryption\"") && full.contains(&format!("{ROUTES_URL}/logout")));
}
