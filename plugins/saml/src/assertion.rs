//! Judges and reads an assertion whose signature has been checked.

use std::collections::BTreeMap;

use mortise_saml_xml::ns::ASSERTION;
use mortise_saml_xml::{Node, parse_time};
use mortise_sdk::storage;

use crate::addresses::Addresses;
use crate::refusal::Refusal;
use crate::{CLOCK_SKEW, now, storage_key};

const BEARER: &str = "urn:oasis:names:tc:SAML:2.0:cm:bearer";
/// By then the request that an assertion answers is long gone, whatever its own dates say.
const MAX_REMEMBERED_SECONDS: u32 = 24 * 60 * 60;

pub struct Expected<'a> {
    pub issuer: &'a str,
    pub addresses: &'a Addresses,
    pub request_id: &'a str,
}

pub struct NameId {
    pub value: String,
    pub format: String,
}

impl NameId {
    pub const PERSISTENT: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent";
    pub const TRANSIENT: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:transient";
    pub const EMAIL: &str = "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress";

    /// The `NameID` that is a child of `parent`.
    pub fn of(parent: Node<'_>) -> Result<Option<Self>, Refusal> {
        let Some(element) = parent.optional_child(ASSERTION, "NameID")? else { return Ok(None) };
        let format = element.attribute("Format").unwrap_or_default().trim().to_owned();
        Ok(Some(Self { value: value_of(element), format }))
    }
}

/// What the provider says about a person.
pub struct Statement {
    pub name_id: Option<NameId>,
    pub attributes: BTreeMap<String, Vec<String>>,
    pub authenticated_at: i64,
    pub context: String,
}

/// SAML Profiles §4.1.4.2 and §4.1.4.3.
pub fn read(assertion: Node<'_>, expected: &Expected<'_>) -> Result<Statement, Refusal> {
    if assertion.attribute("Version") != Some("2.0") {
        return Err("the assertion is not of SAML 2.0".into());
    }
    if assertion.child(ASSERTION, "Issuer")?.text().trim() != expected.issuer {
        return Err("the assertion is from another issuer".into());
    }
    check_conditions(assertion.child(ASSERTION, "Conditions")?, &expected.addresses.entity_id)?;
    let subject = assertion.child(ASSERTION, "Subject")?;
    let expires_at = confirm(subject, expected)?;

    let authentication = assertion.children(ASSERTION, "AuthnStatement").next().ok_or("it has no AuthnStatement")?;
    let contexts = authentication.children(ASSERTION, "AuthnContext");
    let class = contexts.flat_map(|context| context.children(ASSERTION, "AuthnContextClassRef")).next();
    let statement = Statement {
        name_id: NameId::of(subject)?,
        attributes: attributes_of(assertion)?,
        authenticated_at: parse_time(authentication.required_attribute("AuthnInstant")?)?,
        context: class.map(|class| class.text().trim().to_owned()).unwrap_or_default(),
    };
    spend(assertion.required_attribute("ID")?, expires_at)?;
    Ok(statement)
}

/// SAML Core §2.5.1.
fn check_conditions(conditions: Node<'_>, entity_id: &str) -> Result<(), Refusal> {
    check_dates(conditions)?;

    let mut has_audience = false;
    for condition in conditions.elements() {
        if condition.is(ASSERTION, "AudienceRestriction") {
            if !condition.children(ASSERTION, "Audience").any(|audience| audience.text().trim() == entity_id) {
                return Err(Refusal::Message(format!("the assertion's audience is not {entity_id}")));
            }
            has_audience = true;
        } else if !condition.is(ASSERTION, "OneTimeUse") && !condition.is(ASSERTION, "ProxyRestriction") {
            return Err("the assertion has an unknown condition".into());
        }
    }
    if !has_audience {
        return Err("the assertion names no audience".into());
    }
    Ok(())
}

pub fn check_dates(element: Node<'_>) -> Result<(), Refusal> {
    if let Some(start) = element.attribute("NotBefore")
        && now() + CLOCK_SKEW < parse_time(start)?
    {
        return Err("it is not valid yet, so one of the clocks is wrong".into());
    }
    if let Some(end) = element.attribute("NotOnOrAfter")
        && now() - CLOCK_SKEW >= parse_time(end)?
    {
        return Err("it has expired".into());
    }
    Ok(())
}

/// One bearer confirmation has to hold. Returns when that one expires.
fn confirm(subject: Node<'_>, expected: &Expected<'_>) -> Result<i64, Refusal> {
    let mut refusal = Refusal::from("the assertion has no bearer confirmation");
    for confirmation in subject.children(ASSERTION, "SubjectConfirmation") {
        if confirmation.attribute("Method") != Some(BEARER) {
            continue;
        }
        match check_confirmation(confirmation, expected) {
            Ok(expires_at) => return Ok(expires_at),
            Err(cause) => refusal = cause,
        }
    }
    Err(refusal)
}

fn check_confirmation(confirmation: Node<'_>, expected: &Expected<'_>) -> Result<i64, Refusal> {
    let data = confirmation.child(ASSERTION, "SubjectConfirmationData")?;
    let callback = expected.addresses.callback.as_str();
    if data.attribute("Recipient") != Some(callback) {
        return Err(Refusal::Message(format!("the assertion's recipient is not {callback}")));
    }
    if data.attribute("InResponseTo") != Some(expected.request_id) {
        return Err("the assertion does not answer this request".into());
    }
    check_dates(data)?;
    Ok(parse_time(data.required_attribute("NotOnOrAfter")?)?)
}

/// SAML Profiles §4.1.4.5. The count is shared by all nodes.
fn spend(id: &str, expires_at: i64) -> Result<(), Refusal> {
    let seconds = u32::try_from(expires_at + CLOCK_SKEW - now()).unwrap_or(u32::MAX);
    if storage::increment(&storage_key("assertion", &[id]), 1, seconds.clamp(1, MAX_REMEMBERED_SECONDS)) > 1 {
        return Err("the assertion has been used before".into());
    }
    Ok(())
}

/// Keycloak repeats an attribute for each of its values.
fn attributes_of(assertion: Node<'_>) -> Result<BTreeMap<String, Vec<String>>, Refusal> {
    let mut attributes: BTreeMap<String, Vec<String>> = BTreeMap::new();
    for statement in assertion.children(ASSERTION, "AttributeStatement") {
        // Passing over it could drop a group that restricts someone.
        if statement.children(ASSERTION, "EncryptedAttribute").next().is_some() {
            return Err("an attribute is encrypted by itself, and only the whole assertion can be".into());
        }
        for attribute in statement.children(ASSERTION, "Attribute") {
            let values = attributes.entry(attribute.required_attribute("Name")?.to_owned()).or_default();
            let given = attribute.children(ASSERTION, "AttributeValue").map(value_of);
            values.extend(given.filter(|value| !value.trim().is_empty()));
        }
    }
    Ok(attributes)
}

/// Only indentation is taken off, since `ada` with a space after it may be someone else.
fn value_of(element: Node<'_>) -> String {
    let text = element.text();
    if text.starts_with('\n') { text.trim_ascii().to_owned() } else { text }
}
