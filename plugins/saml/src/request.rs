//! Sends the browser to the provider with an `AuthnRequest` (SAML Profiles §4.1.4.1).

use mortise_saml_xml::binding::{self, Kind};
use mortise_saml_xml::{Algorithm, Certificate, Element, Unsigned, format_time, new_id, ns};
use mortise_sdk::prelude::*;
use mortise_sdk::{http, own_key, random};

use crate::addresses::Addresses;
use crate::refusal::Refusal;
use crate::{Config, cache, now, signatures};

/// What the step after the provider needs.
#[derive(Serialize, Deserialize)]
pub struct Pending {
    pub request_id: String,
}

pub fn send(config: &Config, step: &Step) -> Result<Reply, Refusal> {
    let provider = cache::provider(config)?;
    let addresses = Addresses::of_callback(config, &step.callback_url)?;
    let request_id = new_id(&random::bytes()?);

    let mut request = message("samlp:AuthnRequest", &request_id, &addresses, &provider.sign_in_url)
        .attribute("AssertionConsumerServiceURL", addresses.callback.as_str())
        .attribute("ProtocolBinding", binding::POST)
        .children(name_id_policy(config))
        .children(requested_contexts(config));
    // SAML cannot say how old a session may be.
    if step.max_age().is_some() {
        request = request.attribute("ForceAuthn", "true");
    }

    // Entra refuses a request that has a `Subject`, and reads this parameter instead.
    let url = match step.login_hint() {
        Some(hint) => http::with_query(&provider.sign_in_url, [("login_hint", hint)]),
        None => provider.sign_in_url.clone(),
    };
    let is_signed = config.sign_requests || provider.wants_signed_requests;
    let relay_state = step.flow_handle.as_str();

    let redirect = if provider.takes_posts {
        let request = if is_signed { with_signature(request)? } else { request };
        let fields = [("SAMLRequest", binding::encode_post(&request.to_xml()?)), ("RelayState", relay_state.into())];
        Redirect::post(url, fields.map(|(name, value)| (name.to_owned(), value)))
    } else {
        let xml = request.to_xml()?;
        let query = if is_signed {
            signatures::signed_query(Kind::Request, &xml, Some(relay_state))?
        } else {
            binding::redirect_query(Kind::Request, &xml, Some(relay_state))
        };
        Redirect::to(binding::redirect_url(&url, &query))
    };
    Ok(Reply::from(redirect).remember(&Pending { request_id })?)
}

/// What each message to the provider begins with.
pub fn message(name: &'static str, id: &str, addresses: &Addresses, destination: &str) -> Element {
    Element::new(name)
        .attribute("xmlns:samlp", ns::PROTOCOL)
        .attribute("xmlns:saml", ns::ASSERTION)
        .attribute("ID", id)
        .attribute("Version", "2.0")
        .attribute("IssueInstant", format_time(now()))
        .attribute("Destination", destination)
        .child(Element::new("saml:Issuer").text(addresses.entity_id.as_str()))
}

fn name_id_policy(config: &Config) -> Option<Element> {
    let format = config.name_id_format.as_deref()?;
    Some(Element::new("samlp:NameIDPolicy").attribute("Format", format).attribute("AllowCreate", "true"))
}

fn requested_contexts(config: &Config) -> Option<Element> {
    if config.authn_contexts.is_empty() {
        return None;
    }
    let classes = config.authn_contexts.iter().map(|uri| Element::new("saml:AuthnContextClassRef").text(uri.as_str()));
    Some(Element::new("samlp:RequestedAuthnContext").attribute("Comparison", "exact").children(classes))
}

fn with_signature(request: Element) -> Result<Element, Refusal> {
    let certificate = Certificate::parse(&own_key::public_key().certificate)?;
    let unsigned = Unsigned::new(request, Algorithm::RsaSha256)?;
    let signature = signatures::sign(unsigned.message())?;
    Ok(unsigned.finish(&signature, &certificate))
}
