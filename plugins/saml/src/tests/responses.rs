use super::*;

#[test]
fn either_signature_is_enough_and_each_must_be_right() {
    let saml = instance(json!({}));
    let send = |on_response: Option<&Key>, on_assertion: Option<&Key>| {
        let sign = |key: Option<&Key>, element: Element| match key {
            Some(key) => key.sign(element),
            None => element,
        };
        sign_in(&saml, |claims| {
            sign(on_response, claims.response().child(sign(on_assertion, claims.assertion()))).to_xml().unwrap()
        })
    };
    let own = Some(&*KEY);
    let other = Some(&*OTHER_KEY);

    for answer in [send(own, None), send(None, own), send(own, own)] {
        assert_eq!(answer.authenticated().subject, "u-1815");
    }
    assert_refused(&send(None, None), "no signature");
    // Each of these carries its own certificate in `KeyInfo`.
    for answer in [send(other, None), send(None, other), send(own, other), send(other, own)] {
        assert_refused(&answer, "does not match any configured certificate");
    }
}

#[test]
fn a_changed_message_is_refused() {
    let saml = instance(json!({}));
    let rsa_sha256 = "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256";
    for (from, to, cause) in [
        ("u-1815", "admin", "was changed"),
        ("<p:Response", "<!DOCTYPE x><p:Response", "DOCTYPE"),
        ("<p:Response", "<p:Response Destination=\"https://other.example\"", "another destination"),
        ("<p:Status>", "<p:Status ID=\"_response\">", "same ID"),
        ("status:Success", "status:Responder", "its status is Responder"),
        ("status:Success", "status:Call 555-0100", "its status is a failure"),
        (rsa_sha256, "http://www.w3.org/2000/09/xmldsig#rsa-sha1", "SHA-1"),
        (rsa_sha256, "http://www.w3.org/2001/04/xmldsig-more#hmac-sha256", "is not accepted"),
    ] {
        assert_refused(&sign_in(&saml, |claims| claims.signed_by(&KEY).replace(from, to)), cause);
    }
}

#[test]
fn a_second_assertion_is_refused_wherever_it_is() {
    let saml = instance(json!({}));
    for place in ["<p:Status>", "</p:Response>", "</ds:Signature>"] {
        let answer = sign_in(&saml, |claims| {
            let forged = Claims { id: "_forged".into(), name_id: "admin".into(), ..claims.clone() }.assertion();
            claims.signed_by(&KEY).replace(place, &format!("{}{place}", forged.to_xml().unwrap()))
        });
        assert_refused(&answer, "more than one Assertion");
    }
}

#[test]
fn a_comment_does_not_shorten_the_subject() {
    let saml = instance(json!({}));
    let answer = sign_in(&saml, |claims| claims.signed_by(&KEY).replace("u-1815", "u-18<!---->15"));
    assert_eq!(answer.authenticated().subject, "u-1815");
}

#[test]
fn an_assertion_must_be_meant_for_this_request() {
    let saml = instance(json!({}));
    let other = || "https://other.example".to_owned();
    assert_refused(&sign_in_with(&saml, |claims| Claims { issuer: other(), ..claims }), "another issuer");
    assert_refused(&sign_in_with(&saml, |claims| Claims { audience: other(), ..claims }), "audience is not");
    assert_refused(&sign_in_with(&saml, |claims| Claims { recipient: other(), ..claims }), "recipient is not");

    // The response around it is not signed, so anyone can make that one name this request.
    for request_id in [None, Some("_other".to_owned())] {
        let answer = sign_in(&saml, |claims| {
            let assertion = Claims { request_id, ..claims.clone() }.assertion();
            claims.response().child(KEY.sign(assertion)).to_xml().unwrap()
        });
        assert_refused(&answer, "does not answer this request");
    }
}

#[test]
fn clocks_may_differ_by_two_minutes() {
    let saml = instance(json!({}));
    let issued = |offset: i64| sign_in_with(&saml, |claims| Claims { issued_at: claims.issued_at + offset, ..claims });
    issued(120).authenticated();
    issued(-419).authenticated();
    assert_refused(&issued(121), "not valid yet");
    assert_refused(&issued(-420), "has expired");
}

#[test]
fn an_assertion_works_once() {
    let saml = instance(json!({}));
    let send = || sign_in_with(&saml, |claims| Claims { id: "_once".into(), ..claims });
    send().authenticated();
    assert_refused(&send(), "used before");
}
