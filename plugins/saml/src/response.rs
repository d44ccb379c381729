//! From a posted `Response` to the bytes of its assertion that the provider has signed (SAML Profiles §4.1.4.3).

use mortise_saml_xml::encryption::Encrypted;
use mortise_saml_xml::ns::{ASSERTION, PROTOCOL};
use mortise_saml_xml::{self as xml, Assertion, Document, Node, Signed, binding, is_signed, sole_assertion};
use mortise_sdk::log::{self, Level};
use mortise_sdk::{Callback, Reply};

use crate::addresses::Addresses;
use crate::assertion::{self, Expected, Statement};
use crate::refusal::Refusal;
use crate::signatures::Verifier;
use crate::{Config, decryption};

const STATUS_PREFIX: &str = "urn:oasis:names:tc:SAML:2.0:status:";
pub const SUCCESS: &str = "urn:oasis:names:tc:SAML:2.0:status:Success";
/// Of SAML Core §3.2.2.2. Anyone can post a status, so no other words of it are shown.
const KNOWN_STATUSES: [&str; 9] = [
    "Requester",
    "Responder",
    "VersionMismatch",
    "AuthnFailed",
    "InvalidNameIDPolicy",
    "NoAuthnContext",
    "RequestDenied",
    "RequestUnsupported",
    "UnknownPrincipal",
];

/// The sign-in that follows is an ordinary one, so nothing here has to be genuine.
pub fn answer_unsolicited(config: &Config, callback: &Callback) -> Result<Reply, Refusal> {
    let document = decode(callback)?;
    let response = document.root().require(PROTOCOL, "Response")?;
    // Beginning again would go round for ever with a provider that drops it.
    if response.attribute("InResponseTo").is_some_and(|id| !id.is_empty()) {
        return Err("it answers a request, but has lost the RelayState".into());
    }
    if !config.provider_initiated {
        return Ok(Reply::not_allowed("A sign-in cannot start at this provider. Start it from the app instead."));
    }
    check_status(response)?;
    Ok(Reply::begin_sign_in())
}

pub fn read(
    config: &Config,
    addresses: &Addresses,
    request_id: &str,
    callback: &Callback,
) -> Result<Statement, Refusal> {
    let document = decode(callback)?;
    let received = document.root().require(PROTOCOL, "Response")?;
    check_status(received)?;
    let received_assertion = sole_assertion(received)?;

    let mut verifier = Verifier::new(config)?;
    let signed_response =
        if is_signed(received) { Some(verifier.verify(|trust| xml::verify(received, trust))?) } else { None };
    let response = signed_response.as_ref().map_or(received, Signed::root);

    let holder = match (received_assertion, sole_assertion(response)?) {
        (_, Assertion::Encrypted(element)) => decrypt(&mut verifier, element, signed_response.is_some())?,
        _ if config.require_encryption => return Err("the assertion is not encrypted".into()),
        (Assertion::Plain(own), _) if is_signed(own) => {
            Holder::Signed(verifier.verify(|trust| xml::verify(own, trust))?)
        }
        (_, Assertion::Plain(element)) if signed_response.is_some() => Holder::SignedResponse(element),
        _ => return Err(xml::Error::NotSigned.into()),
    };

    let expected = Expected { issuer: &verifier.provider.entity_id, addresses, request_id };
    check_envelope(response, &expected)?;
    assertion::read(holder.assertion(), &expected)
}

/// Where the signed bytes of an assertion are.
enum Holder<'a> {
    Signed(Signed),
    SignedResponse(Node<'a>),
    /// The response's signature covers its ciphertext.
    Decrypted(Document),
}

impl Holder<'_> {
    fn assertion(&self) -> Node<'_> {
        match self {
            Self::Signed(signed) => signed.root(),
            Self::SignedResponse(element) => *element,
            Self::Decrypted(document) => document.root(),
        }
    }
}

fn decode(callback: &Callback) -> Result<Document, Refusal> {
    if callback.method != "POST" {
        return Err("it did not come by the POST binding".into());
    }
    let encoded = callback.param("SAMLResponse").ok_or("it has no SAMLResponse")?;
    Ok(binding::decode_post(&encoded)?)
}

fn check_status(response: Node<'_>) -> Result<(), Refusal> {
    let code = response.child(PROTOCOL, "Status")?.child(PROTOCOL, "StatusCode")?;
    if code.attribute("Value") == Some(SUCCESS) {
        return Ok(());
    }

    let known_name = |code: Node<'_>| {
        let name = code.attribute("Value")?.strip_prefix(STATUS_PREFIX)?;
        KNOWN_STATUSES.into_iter().find(|known| *known == name)
    };
    let detail = code.optional_child(PROTOCOL, "StatusCode")?.and_then(known_name);
    let name = detail.or(known_name(code)).unwrap_or("a failure");
    Err(Refusal::Message(format!("its status is {name}")))
}

/// These may be unsigned, so the assertion has to say the same itself.
fn check_envelope(response: Node<'_>, expected: &Expected<'_>) -> Result<(), Refusal> {
    if let Some(issuer) = response.optional_child(ASSERTION, "Issuer")?
        && issuer.text().trim() != expected.issuer
    {
        return Err("the response is from another issuer".into());
    }
    if response.attribute("Destination").is_some_and(|url| url != expected.addresses.callback) {
        return Err("the response has another destination".into());
    }
    if response.attribute("InResponseTo").is_some_and(|id| id != expected.request_id) {
        return Err("the response answers another request".into());
    }
    Ok(())
}

/// Until a signature has vouched for the plaintext, every failure looks the same. Otherwise, changing the ciphertext
/// and watching the answers would reveal it.
fn decrypt<'a>(
    verifier: &mut Verifier<'_>,
    element: Node<'_>,
    is_in_signed_response: bool,
) -> Result<Holder<'a>, Refusal> {
    let encrypted = Encrypted::read(element)?;
    let document = decryption::plaintext(&encrypted)?.and_then(|plaintext| encrypted.assertion(&plaintext).ok());

    let cause = match document {
        Some(document) if is_in_signed_response && !is_signed(document.root()) => {
            return Ok(Holder::Decrypted(document));
        }
        Some(document) => match verifier.verify(|trust| xml::verify(document.root(), trust)) {
            Ok(signed) => return Ok(Holder::Signed(signed)),
            Err(error) => error.to_string(),
        },
        None => "it is not for this instance's key, was changed, or was tried too often".to_owned(),
    };
    // A wrong signature fetches the metadata, and that delay must not tell the failures apart.
    verifier.refresh();
    log::write(Level::Warn, &format!("an encrypted assertion was refused: {cause}"));
    Err("the assertion could not be decrypted and verified".into())
}
