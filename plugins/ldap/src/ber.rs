//! Shorthand for the BER elements that LDAP is made of (RFC 4511 §5.1).

use bytes::BytesMut;
pub use lber::common::TagClass as Class;
use lber::structure::PL;
pub use lber::structure::StructureTag as Element;
use mortise_sdk::{Error, Result};

/// Deeper than any message, even one with the deepest filter.
const MAX_DEPTH: usize = 64;
/// The bits of an element's first byte that hold its number. All are set for a number over 30, which LDAP has not.
const ID_BITS: u8 = 0x1f;
const CONSTRUCTED_BIT: u8 = 0x20;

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
    Ok(first(bytes, 0)?.map(|(element, rest)| (element, bytes.len() - rest.len())))
}

/// The first element, and what follows it. `lber`'s parser recurses without a bound, lets a length overflow, and asks
/// for more bytes when a child overruns a parent that is whole.
fn first(bytes: &[u8], depth: usize) -> Result<Option<(Element, &[u8])>> {
    let Some((&tag, rest)) = bytes.split_first() else { return Ok(None) };
    if tag & ID_BITS == ID_BITS || depth == MAX_DEPTH {
        return Err(malformed());
    }
    let Some((size, rest)) = length(rest)? else { return Ok(None) };
    let Some((mut inner, rest)) = rest.split_at_checked(size) else { return Ok(None) };
    let (class, id) = (Class::from_u8(tag >> 6).ok_or_else(malformed)?, u64::from(tag & ID_BITS));
    if tag & CONSTRUCTED_BIT == 0 {
        return Ok(Some((primitive(class, id, inner), rest)));
    }
    let mut elements = Vec::new();
    while !inner.is_empty() {
        let (child, after) = first(inner, depth + 1)?.ok_or_else(malformed)?;
        elements.push(child);
        inner = after;
    }
    Ok(Some((constructed(class, id, elements), rest)))
}

/// A length in the definite form, the only one allowed, and what follows it.
fn length(bytes: &[u8]) -> Result<Option<(usize, &[u8])>> {
    let Some((&lead, rest)) = bytes.split_first() else { return Ok(None) };
    match lead {
        0..=0x7f => Ok(Some((usize::from(lead), rest))),
        0x80 | 0xff => Err(malformed()),
        _ => {
            let Some((digits, rest)) = rest.split_at_checked(usize::from(lead & 0x7f)) else { return Ok(None) };
            let size =
                digits.iter().try_fold(0_usize, |size, &digit| size.checked_mul(256)?.checked_add(usize::from(digit)));
            Ok(Some((size.ok_or_else(malformed)?, rest)))
        }
    }
}

pub fn malformed() -> Error {
    Error::unavailable("the directory's reply is not the LDAP that was expected")
}

#[cfg(test)]
mod tests;
