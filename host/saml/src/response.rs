//! The response to a sign-in, with its assertion (SAML Profiles §4.1.4.2).

use mortise_identity::assertions::{Answer, Subject};
use mortise_identity::{Error, ErrorKind, Result, Tenant};
use mortise_model::{SamlSigning, Span};
use mortise_saml_xml::Element;

use crate::SECOND_FACTOR_CONTEXT;
use crate::message::{Form, issued, response, signed, status_code, success, time};
use crate::metadata::format_uri;

const LIFETIME: Span = Span::minutes(5);
/// Many apps allow nothing for a clock that is behind.
const BACKDATED_SECS: i64 = 60;

pub fn response_form(tenant: &Tenant, answer: &Answer) -> Result<Form> {
    let Answer { request, app, keys, subject } = answer;
    let envelope = response(tenant, "samlp:Response", &request.acs_url, request.in_response_to.as_deref())?;

    let whole = match subject {
        Ok(subject) => {
            let mut assertion = assertion(tenant, answer, subject)?;
            if app.sign != SamlSigning::Response {
                assertion = signed(assertion, &keys.signing)?;
            }
            let whole = envelope.child(success()).child(assertion);
            if app.sign == SamlSigning::Assertion { whole } else { signed(whole, &keys.signing)? }
        }
        // It has no assertion, so only its own signature shows where it is from.
        Err(error) => signed(envelope.child(failure(error)), &keys.signing)?,
    };
    Form::new(&request.acs_url, &whole, request.relay_state.as_deref())
}

fn failure(error: &Error) -> Element {
    let cause = match error.kind {
        ErrorKind::LoginRequired | ErrorKind::ConsentRequired | ErrorKind::InteractionRequired => "NoPassive",
        ErrorKind::AccessDenied | ErrorKind::AccountDisabled => "RequestDenied",
        _ => "AuthnFailed",
    };
    let message = error.text.to_string().replace(char::is_control, " ");
    Element::new("samlp:Status")
        .child(status_code("Responder").child(status_code(cause)))
        .child(Element::new("samlp:StatusMessage").text(message))
}

fn assertion(tenant: &Tenant, answer: &Answer, subject: &Subject) -> Result<Element> {
    let Answer { request, app, .. } = answer;
    let now = tenant.now();
    let expiry = time(now + LIFETIME);

    let name_id =
        Element::new("saml:NameID").attribute("Format", format_uri(app.name_id_format)).text(subject.name_id.as_str());
    let confirmation =
        Element::new("saml:SubjectConfirmation").attribute("Method", "urn:oasis:names:tc:SAML:2.0:cm:bearer").child(
            Element::new("saml:SubjectConfirmationData")
                .optional_attribute("InResponseTo", request.in_response_to.as_deref())
                .attribute("NotOnOrAfter", expiry.as_str())
                .attribute("Recipient", request.acs_url.as_str()),
        );
    let audience = Element::new("saml:Audience").text(app.entity_id.as_str());
    let conditions = Element::new("saml:Conditions")
        .attribute("NotBefore", mortise_saml_xml::format_time(now.as_secs() - BACKDATED_SECS))
        .attribute("NotOnOrAfter", expiry)
        .child(Element::new("saml:AudienceRestriction").child(audience));

    Ok(issued(tenant, "saml:Assertion")?
        .child(Element::new("saml:Subject").child(name_id).child(confirmation))
        .child(conditions)
        .child(authentication(answer, subject))
        .children(attributes(subject)))
}

fn authentication(answer: &Answer, subject: &Subject) -> Element {
    // Apps compare this with what they asked for, so a second factor is named only to one that asked.
    let context = if answer.request.asks_for_second_factor && subject.used_second_factor {
        SECOND_FACTOR_CONTEXT
    } else if subject.used_password {
        "urn:oasis:names:tc:SAML:2.0:ac:classes:PasswordProtectedTransport"
    } else {
        "urn:oasis:names:tc:SAML:2.0:ac:classes:unspecified"
    };
    Element::new("saml:AuthnStatement")
        .attribute("AuthnInstant", time(subject.authenticated_at))
        .attribute("SessionIndex", subject.session_index.as_str())
        .attribute("SessionNotOnOrAfter", time(subject.session_ends_at))
        .child(Element::new("saml:AuthnContext").child(Element::new("saml:AuthnContextClassRef").text(context)))
}

/// The schema allows no empty statement.
fn attributes(subject: &Subject) -> Option<Element> {
    if subject.attributes.is_empty() {
        return None;
    }
    let attributes = subject.attributes.iter().map(|(name, values)| attribute(name, values));
    Some(Element::new("saml:AttributeStatement").children(attributes))
}

fn attribute(name: &str, values: &[String]) -> Element {
    let format = if name.contains(':') {
        "urn:oasis:names:tc:SAML:2.0:attrname-format:uri"
    } else {
        "urn:oasis:names:tc:SAML:2.0:attrname-format:basic"
    };
    let values = values.iter().map(|value| Element::new("saml:AttributeValue").text(value.as_str()));
    Element::new("saml:Attribute").attribute("Name", name).attribute("NameFormat", format).children(values)
}
