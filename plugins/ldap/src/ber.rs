//! Shorthand for the BER elements that LDAP is made of (RFC 4511 §5.1).

use bytes::BytesMut;
pub use lber::common::TagClass as Class;
use lber::structure::PL;
pub use lber::structure::StructureTag as Element;
use mortise_sdk::{Error, Result};

pub fn primitive(class: Class, id: u64, content: impl Into<Vec<u8>>) -> Element {
    Element { class, id, payload: PL::P(content.into()) }
}

pub fn constructed(class: Class, id: u64, children: Vec<Element>) -> Element {
    Element { class, id, payload: PL::C(children) }
}

pub fn boolean(value: bool) -> Element {
    primitive(Class::Universal, 1, [if value { 0xff_u8 } else { 0 }])
}

/// One signed byte is enough for all that is sent here.
pub fn integer(value: i8) -> Element {
    primitive(Class::Universal, 2, value.to_be_bytes())
}

pub fn octets(content: impl Into<Vec<u8>>) -> Element {
    primitive(Class::Universal, 4, content)
}

pub fn enumerated(value: i8) -> Element {
    primitive(Class::Universal, 10, value.to_be_bytes())
}

pub fn sequence(children: Vec<Element>) -> Element {
    constructed(Class::Universal, 16, children)
}

pub fn children(element: &Element) -> Option<&[Element]> {
    let PL::C(children) = &element.payload else { return None };
    Some(children.as_slice())
}

pub fn content(element: &Element) -> Option<&[u8]> {
    let PL::P(content) = &element.payload else { return None };
    Some(content.as_slice())
}

/// An element without content is no number. As zero it would read as success.
pub fn number(element: &Element) -> Option<u32> {
    let bytes = content(element).filter(|bytes| (1..=4).contains(&bytes.len()))?;
    Some(bytes.iter().fold(0, |number, byte| (number << 8) | u32::from(*byte)))
}

pub fn encode(element: Element) -> Result<Vec<u8>> {
    let mut bytes = BytesMut::new();
    lber::write::encode_into(&mut bytes, element).map_err(|error| Error::unavailable(format!("BER: {error}")))?;
    Ok(bytes.to_vec())
}

/// The first element and its length in bytes; none if more must arrive first.
pub fn decode(bytes: &[u8]) -> Result<Option<(Element, usize)>> {
    match lber::Parser::new().parse(bytes) {
        Ok((rest, element)) => Ok(Some((element, bytes.len() - rest.len()))),
        Err(lber::Err::Incomplete(_)) => Ok(None),
        Err(_) => Err(malformed()),
    }
}

pub fn malformed() -> Error {
    Error::unavailable("the directory's reply is not the LDAP that was expected")
}
