//! The provider's request to end someone's sessions (SAML Profiles §4.4).

use mortise_saml_xml::binding::{self, Kind, Redirect};
use mortise_saml_xml::ns::{ASSERTION, PROTOCOL};
use mortise_saml_xml::{self as xml, Element, Node, is_id, new_id, parse_time};
use mortise_sdk::routes::{self, Request, Response};
use mortise_sdk::{random, storage};

use crate::addresses::Addresses;
use crate::assertion::{NameId, check_dates};
use crate::provider::Provider;
use crate::refusal::Refusal;
use crate::response::SUCCESS;
use crate::signatures::{self, Verifier};
use crate::{CLOCK_SKEW, Config, now, request, storage_key};

const DAY_SECONDS: u32 = 24 * 60 * 60;
/// A request need not say when it expires.
const MAX_AGE_SECONDS: i64 = 5 * 60;
/// Longer than any request is accepted.
const SEEN_SECONDS: u32 = 15 * 60;

/// A logout request has only the NameID, which need not be the subject.
pub fn remember(name_id: &NameId, subject: &str) {
    // Each sign-in has another transient one, so those would pile up.
    let days = if name_id.format == NameId::TRANSIENT { 31 } else { 366 };
    storage::set(&storage_key("name", &[&name_id.value]), subject.as_bytes(), days * DAY_SECONDS);
}

pub fn serve(config: &Config, request: &Request) -> Result<Response, Refusal> {
    let addresses = Addresses::of_routes(config)?;
    let mut verifier = Verifier::new(config)?;

    if request.method == "GET" {
        let message = Redirect::parse(&request.query)?;
        verifier.verify(|trust| message.verify(trust))?;
        let id = sign_out(message.document().root(), &verifier.provider, &addresses)?;
        return answer(id, message.relay_state(), &verifier.provider, &addresses);
    }

    let document = binding::decode_post(&request.field("SAMLRequest").ok_or("there is no SAMLRequest")?)?;
    let signed = verifier.verify(|trust| xml::verify(document.root(), trust))?;
    let id = sign_out(signed.root(), &verifier.provider, &addresses)?;
    answer(id, request.field("RelayState").as_deref(), &verifier.provider, &addresses)
}

/// Acts on a message whose signature has been checked, and returns its ID.
fn sign_out<'a>(message: Node<'a>, provider: &Provider, addresses: &Addresses) -> Result<&'a str, Refusal> {
    let message = message.require(PROTOCOL, "LogoutRequest")?;
    if message.child(ASSERTION, "Issuer")?.text().trim() != provider.entity_id {
        return Err("the request is from another issuer".into());
    }
    // SAML Bindings §3.4.5.2: a signed message must have it.
    if message.attribute("Destination") != Some(addresses.logout.as_str()) {
        return Err("the request has another destination".into());
    }
    check_dates(message)?;
    let age = now() - parse_time(message.required_attribute("IssueInstant")?)?;
    if !(-CLOCK_SKEW..MAX_AGE_SECONDS + CLOCK_SKEW).contains(&age) {
        return Err("the request was not made just now".into());
    }
    let id = message.required_attribute("ID")?;
    if !is_id(id) {
        return Err(xml::Error::Invalid("ID").into());
    }
    let name_id = NameId::of(message)?.ok_or("the request has no plain NameID")?;

    // A repeat must not end the sessions that have begun since.
    let seen = storage_key("logout", &[id]);
    if storage::get(&seen).is_some() {
        return Ok(id);
    }
    if let Some(subject) = storage::get(&storage_key("name", &[&name_id.value])) {
        routes::end_sessions(&String::from_utf8_lossy(&subject));
    }
    // This comes last, so that the provider can try again after a failure.
    storage::set(&seen, &[], SEEN_SECONDS);
    Ok(id)
}

/// ADFS takes only a signed response.
fn answer(
    request_id: &str,
    relay_state: Option<&str>,
    provider: &Provider,
    addresses: &Addresses,
) -> Result<Response, Refusal> {
    let Some(url) = &provider.logout_response_url else { return Ok(Response::text("You are signed out.")) };
    let status = Element::new("samlp:Status").child(Element::new("samlp:StatusCode").attribute("Value", SUCCESS));
    let response = request::message("samlp:LogoutResponse", &new_id(&random::bytes()?), addresses, url)
        .attribute("InResponseTo", request_id)
        .child(status);

    let query = signatures::signed_query(Kind::Response, &response.to_xml()?, relay_state)?;
    Ok(Response::redirect(&binding::redirect_url(url, &query)).header("cache-control", "no-store"))
}
