//! Making an enveloped signature.

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::canonical::{ENVELOPED, EXCLUSIVE, Method};
use crate::{Algorithm, Certificate, Document, Element, Error, Result, ns};

/// Signs `element`, which has an `ID` and itself declares every prefix that it uses. The result can be put into another
/// element, and that one signed in turn. `signer` gets the message, not its digest.
pub fn sign<E: From<Error>>(
    element: Element,
    algorithm: Algorithm,
    certificate: &Certificate,
    signer: impl FnOnce(&[u8]) -> Result<Vec<u8>, E>,
) -> Result<Element, E> {
    let unsigned = Unsigned::new(element, algorithm)?;
    let signature = signer(unsigned.message())?;
    Ok(unsigned.finish(&signature, certificate))
}

/// [`sign`] in two steps, for a signer that is asynchronous.
#[derive(Debug)]
pub struct Unsigned {
    element: Element,
    signed_info: Element,
    message: Vec<u8>,
}

impl Unsigned {
    pub fn new(element: Element, algorithm: Algorithm) -> Result<Self> {
        // `xsi:type="xs:string"` uses its prefix inside a value, where canonicalization does not see it.
        let prefixes = if element.has_attribute("xmlns:xs") { vec!["xs"] } else { Vec::new() };
        let method = Method { with_comments: false, prefixes };
        let document = Document::parse(&element.to_xml()?)?;
        let id = document.root().required_attribute("ID")?;
        let digest = algorithm.hash().digest(&method.apply(document.root(), None)?);

        let reference = Element::new("ds:Reference")
            .attribute("URI", format!("#{id}"))
            .child(transforms(&method))
            .child(naming("ds:DigestMethod", algorithm.hash().uri()))
            .child(Element::new("ds:DigestValue").text(BASE64_STANDARD.encode(digest)));
        let signed_info = Element::new("ds:SignedInfo")
            .attribute("xmlns:ds", ns::DSIG)
            .child(naming("ds:CanonicalizationMethod", EXCLUSIVE))
            .child(naming("ds:SignatureMethod", algorithm.uri()))
            .child(reference);
        let message = Method::default().apply(Document::parse(&signed_info.to_xml()?)?.root(), None)?;
        Ok(Self { element, signed_info, message })
    }

    /// What the private key signs.
    pub fn message(&self) -> &[u8] {
        &self.message
    }

    pub fn finish(self, signature: &[u8], certificate: &Certificate) -> Element {
        let signature = Element::new("ds:Signature")
            .attribute("xmlns:ds", ns::DSIG)
            .child(self.signed_info)
            .child(Element::new("ds:SignatureValue").text(BASE64_STANDARD.encode(signature)))
            .child(certificate.key_info());
        self.element.with_signature(signature)
    }
}

fn transforms(method: &Method<'_>) -> Element {
    let mut exclusive = naming("ds:Transform", EXCLUSIVE);
    if !method.prefixes.is_empty() {
        let inclusive = Element::new("ec:InclusiveNamespaces").attribute("xmlns:ec", EXCLUSIVE);
        exclusive = exclusive.child(inclusive.attribute("PrefixList", method.prefixes.join(" ")));
    }
    Element::new("ds:Transforms").child(naming("ds:Transform", ENVELOPED)).child(exclusive)
}

fn naming(name: &'static str, algorithm: &str) -> Element {
    Element::new(name).attribute("Algorithm", algorithm)
}
