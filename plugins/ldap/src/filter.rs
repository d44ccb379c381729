//! Search filters, from their text (RFC 4515) to their form on the wire (RFC 4511 §4.5.1).

use crate::ber::{self, Class, Element};

pub const AND: u64 = 0;
pub const OR: u64 = 1;
pub const NOT: u64 = 2;
pub const EQUAL: u64 = 3;
const SUBSTRINGS: u64 = 4;
const AT_LEAST: u64 = 5;
const AT_MOST: u64 = 6;
pub const PRESENT: u64 = 7;
const APPROXIMATE: u64 = 8;
const EXTENSIBLE: u64 = 9;

const MAX_DEPTH: usize = 32;

/// Makes a value literal (RFC 4515 §3). Escaping more than needed also keeps it from passing for a placeholder.
pub fn escape(value: &[u8]) -> String {
    let escaped = |&byte: &u8| {
        if byte.is_ascii_alphanumeric() { char::from(byte).to_string() } else { format!("\\{byte:02x}") }
    };
    value.iter().map(escaped).collect()
}

/// None if the text is not exactly one filter.
pub fn parse(text: &str) -> Option<Element> {
    let (filter, rest) = first(text.trim(), 0)?;
    rest.is_empty().then_some(filter)
}

/// Whether this is an attribute's description or a matching rule (RFC 4512 §1.4 and §2.5).
pub fn is_name(name: &str) -> bool {
    !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "-.;_".contains(c))
}

/// The filter at the start of a text, and what follows it.
fn first(text: &str, depth: usize) -> Option<(Element, &str)> {
    let inner = text.strip_prefix('(').filter(|_| depth < MAX_DEPTH)?;
    let operator = match inner.chars().next()? {
        '&' => AND,
        '|' => OR,
        '!' => NOT,
        _ => {
            let (text, rest) = inner.split_once(')')?;
            return Some((item(text)?, rest));
        }
    };
    let (mut operands, mut rest) = (Vec::new(), inner[1..].trim_start());
    while rest.starts_with('(') {
        let (operand, after) = first(rest, depth + 1)?;
        operands.push(operand);
        rest = after.trim_start();
    }
    if operands.is_empty() || (operator == NOT && operands.len() > 1) {
        return None;
    }
    Some((ber::constructed(Class::Context, operator, operands), rest.strip_prefix(')')?))
}

fn item(text: &str) -> Option<Element> {
    let (left, value) = text.split_once('=')?;
    if let Some(left) = left.strip_suffix(':') {
        return extensible(left, value);
    }
    let signs = [('>', AT_LEAST), ('<', AT_MOST), ('~', APPROXIMATE)];
    let comparison = signs.into_iter().find_map(|(sign, kind)| left.strip_suffix(sign).map(|name| (name, kind)));
    let (attribute, kind) = comparison.unwrap_or((left, EQUAL));
    if !is_name(attribute) {
        return None;
    }
    if kind == EQUAL && value.contains('*') {
        return pattern(attribute, value);
    }
    Some(ber::constructed(Class::Context, kind, vec![ber::octets(attribute), ber::octets(unescape(value)?)]))
}

fn pattern(attribute: &str, value: &str) -> Option<Element> {
    let last = value.matches('*').count();
    let mut pieces = Vec::new();
    for (index, piece) in value.split('*').enumerate().filter(|(_, piece)| !piece.is_empty()) {
        let place = match index {
            0 => 0,
            _ if index < last => 1,
            _ => 2,
        };
        pieces.push(ber::primitive(Class::Context, place, unescape(piece)?));
    }
    if pieces.is_empty() {
        return Some(ber::primitive(Class::Context, PRESENT, attribute));
    }
    Some(ber::constructed(Class::Context, SUBSTRINGS, vec![ber::octets(attribute), ber::sequence(pieces)]))
}

/// `left` is `[attribute][:dn][:rule]`, with an attribute or a rule or both.
fn extensible(left: &str, value: &str) -> Option<Element> {
    let mut parts = left.split(':').peekable();
    let attribute = parts.next().filter(|name| !name.is_empty());
    let in_dn = parts.next_if(|part| part.eq_ignore_ascii_case("dn")).is_some();
    let rule = parts.next();
    if parts.next().is_some() || attribute.or(rule).is_none() || !attribute.into_iter().chain(rule).all(is_name) {
        return None;
    }
    let fields = [
        rule.map(|rule| ber::primitive(Class::Context, 1, rule)),
        attribute.map(|attribute| ber::primitive(Class::Context, 2, attribute)),
        Some(ber::primitive(Class::Context, 3, unescape(value)?)),
        in_dn.then(|| ber::primitive(Class::Context, 4, [0xff_u8])),
    ];
    Some(ber::constructed(Class::Context, EXTENSIBLE, fields.into_iter().flatten().collect()))
}

fn unescape(value: &str) -> Option<Vec<u8>> {
    let (mut text, mut bytes) = (value.bytes(), Vec::new());
    while let Some(byte) = text.next() {
        bytes.push(match byte {
            b'\\' => (hex_digit(text.next()?)? << 4) | hex_digit(text.next()?)?,
            b'(' | b'*' | 0 => return None,
            plain => plain,
        });
    }
    Some(bytes)
}

fn hex_digit(digit: u8) -> Option<u8> {
    u8::try_from(char::from(digit).to_digit(16)?).ok()
}

#[cfg(test)]
mod tests;
