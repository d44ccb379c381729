//! Search filters, from their text (RFC 4515) to their form on the wire (RFC 4511 §4.5.1).

use crate::ber::{self, Class, Element};

// The choices of `Filter`.
pub const AND: u64 = 0;
pub const OR: u64 = 1;
pub const NOT: u64 = 2;
pub const EQUALITY_MATCH: u64 = 3;
const SUBSTRINGS: u64 = 4;
const GREATER_OR_EQUAL: u64 = 5;
const LESS_OR_EQUAL: u64 = 6;
pub const PRESENT: u64 = 7;
const APPROX_MATCH: u64 = 8;
const EXTENSIBLE_MATCH: u64 = 9;

// The choices of a substring in `SubstringFilter`.
const INITIAL: u64 = 0;
const ANY: u64 = 1;
const FINAL: u64 = 2;

// The fields of `MatchingRuleAssertion`.
const MATCHING_RULE: u64 = 1;
const ATTRIBUTE_TYPE: u64 = 2;
const MATCH_VALUE: u64 = 3;
const DN_ATTRIBUTES: u64 = 4;

const MAX_DEPTH: usize = 32;

/// Escapes a value for use in a filter (RFC 4515 §3). Every byte but a letter or digit is escaped, which is more than
/// the RFC requires, so that a value cannot be taken for a placeholder such as `{username}`.
pub fn escape(value: &[u8]) -> String {
    let mut escaped = String::new();
    for &byte in value {
        if byte.is_ascii_alphanumeric() {
            escaped.push(char::from(byte));
        } else {
            escaped.push_str(&format!("\\{byte:02x}"));
        }
    }
    escaped
}

/// Returns `None` unless the text is exactly one filter.
pub fn parse(text: &str) -> Option<Element> {
    let (filter, rest) = parse_filter(text.trim(), 0)?;
    if !rest.is_empty() {
        return None;
    }
    Some(filter)
}

/// Whether this is an attribute's description or a matching rule (RFC 4512 §1.4 and §2.5).
pub fn is_name(name: &str) -> bool {
    !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "-.;_".contains(c))
}

/// Returns the filter at the start of the text, and the text after it.
fn parse_filter(text: &str, depth: usize) -> Option<(Element, &str)> {
    if depth >= MAX_DEPTH {
        return None;
    }

    let inner = text.strip_prefix('(')?;
    let operator = match inner.chars().next()? {
        '&' => AND,
        '|' => OR,
        '!' => NOT,
        _ => {
            let (item, rest) = inner.split_once(')')?;
            return Some((parse_item(item)?, rest));
        }
    };

    let mut operands = Vec::new();
    let mut rest = inner[1..].trim_start();
    while rest.starts_with('(') {
        let (operand, after) = parse_filter(rest, depth + 1)?;
        operands.push(operand);
        rest = after.trim_start();
    }
    if operands.is_empty() || (operator == NOT && operands.len() > 1) {
        return None;
    }

    let rest = rest.strip_prefix(')')?;
    Some((ber::constructed(Class::Context, operator, operands), rest))
}

/// Parses one comparison without its parentheses, such as `cn=Sam`.
fn parse_item(text: &str) -> Option<Element> {
    let (left, value) = text.split_once('=')?;
    if let Some(left) = left.strip_suffix(':') {
        return parse_extensible_match(left, value);
    }

    let (attribute, filter_type) = split_filter_type(left);
    if !is_name(attribute) {
        return None;
    }
    if filter_type == EQUALITY_MATCH && value.contains('*') {
        return parse_substrings(attribute, value);
    }

    let assertion = vec![ber::octets(attribute), ber::octets(unescape(value)?)];
    Some(ber::constructed(Class::Context, filter_type, assertion))
}

/// Splits the text before an item's `=` into the attribute and the type of comparison.
fn split_filter_type(left: &str) -> (&str, u64) {
    if let Some(attribute) = left.strip_suffix('>') {
        (attribute, GREATER_OR_EQUAL)
    } else if let Some(attribute) = left.strip_suffix('<') {
        (attribute, LESS_OR_EQUAL)
    } else if let Some(attribute) = left.strip_suffix('~') {
        (attribute, APPROX_MATCH)
    } else {
        (left, EQUALITY_MATCH)
    }
}

/// Parses a value with wildcards. A value of nothing but wildcards tests for the attribute's presence.
fn parse_substrings(attribute: &str, value: &str) -> Option<Element> {
    let last_index = value.matches('*').count();
    let mut substrings = Vec::new();
    for (index, substring) in value.split('*').enumerate() {
        if substring.is_empty() {
            continue;
        }
        let position = match index {
            0 => INITIAL,
            _ if index < last_index => ANY,
            _ => FINAL,
        };
        substrings.push(ber::primitive(Class::Context, position, unescape(substring)?));
    }

    if substrings.is_empty() {
        return Some(ber::primitive(Class::Context, PRESENT, attribute));
    }
    Some(ber::constructed(Class::Context, SUBSTRINGS, vec![ber::octets(attribute), ber::sequence(substrings)]))
}

/// `left` is `[attribute][:dn][:rule]`, with an attribute or a rule or both.
fn parse_extensible_match(left: &str, value: &str) -> Option<Element> {
    let mut parts = left.split(':').peekable();
    let attribute = parts.next().filter(|name| !name.is_empty());
    let matches_dn = parts.next_if(|part| part.eq_ignore_ascii_case("dn")).is_some();
    let rule = parts.next();

    if parts.next().is_some() || (attribute.is_none() && rule.is_none()) {
        return None;
    }
    if attribute.is_some_and(|name| !is_name(name)) || rule.is_some_and(|name| !is_name(name)) {
        return None;
    }

    let mut fields = Vec::new();
    if let Some(rule) = rule {
        fields.push(ber::primitive(Class::Context, MATCHING_RULE, rule));
    }
    if let Some(attribute) = attribute {
        fields.push(ber::primitive(Class::Context, ATTRIBUTE_TYPE, attribute));
    }
    fields.push(ber::primitive(Class::Context, MATCH_VALUE, unescape(value)?));
    if matches_dn {
        fields.push(ber::primitive(Class::Context, DN_ATTRIBUTES, [ber::TRUE]));
    }
    Some(ber::constructed(Class::Context, EXTENSIBLE_MATCH, fields))
}

fn unescape(value: &str) -> Option<Vec<u8>> {
    let mut input = value.bytes();
    let mut output = Vec::new();
    while let Some(byte) = input.next() {
        match byte {
            b'\\' => {
                let high = hex_digit(input.next()?)?;
                let low = hex_digit(input.next()?)?;
                output.push((high << 4) | low);
            }
            b'(' | b'*' | b'\0' => return None,
            _ => output.push(byte),
        }
    }
    Some(output)
}

fn hex_digit(digit: u8) -> Option<u8> {
    u8::try_from(char::from(digit).to_digit(16)?).ok()
}

#[cfg(test)]
mod tests;
