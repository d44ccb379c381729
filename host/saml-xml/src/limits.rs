//! What a document may cost.

use crate::{Error, Result};

/// A response with 1,000 groups, each a long name with its own namespaces, takes about a third of this.
pub const MAX_BYTES: usize = 1024 * 1024;
pub const MAX_DEPTH: usize = 32;
/// Start tags, end tags and comments.
pub const MAX_TAGS: usize = 40_000;
/// On one element, with its namespace declarations.
pub const MAX_ATTRIBUTES: usize = 64;
/// Declarations on one element and its ancestors.
pub const MAX_NAMESPACES: usize = 64;
const MAX_NAMESPACE_BYTES: usize = 256;
const MAX_ATTRIBUTES_IN_ALL: usize = 20_000;

/// Refuses floods in one pass, before the parser spends time and memory on them.
///
/// No tag can hold a `<`, so each tag starts one of the pieces. Markup inside a comment or CDATA is counted too, which
/// can only refuse more.
pub(crate) fn check(xml: &str) -> Result<()> {
    if xml.len() > MAX_BYTES {
        return Err(Error::TooLarge(MAX_BYTES));
    }
    let mut attributes = 0;
    for (count, piece) in xml.split('<').skip(1).enumerate() {
        if count >= MAX_TAGS {
            return Err(Error::TooMany("tags"));
        }
        if piece.starts_with("!DOCTYPE") {
            return Err(Error::Doctype);
        }
        if !piece.starts_with('!') {
            attributes += count_attributes(piece)?;
        }
        if attributes > MAX_ATTRIBUTES_IN_ALL {
            return Err(Error::TooMany("attributes"));
        }
    }
    Ok(())
}

fn count_attributes(mut rest: &str) -> Result<usize> {
    for count in 0..=MAX_ATTRIBUTES {
        let Some(end) = rest.find(['"', '\'', '>']) else { return Ok(count) };
        let delimiter = char::from(rest.as_bytes()[end]);
        if delimiter == '>' {
            return Ok(count);
        }
        let Some((value, after)) = rest[end + 1..].split_once(delimiter) else { return Ok(count) };
        // A namespace is declared once, but copied to each name that uses it.
        if value.len() > MAX_NAMESPACE_BYTES && rest[..end].contains("xmlns") {
            return Err(Error::Invalid("a namespace"));
        }
        rest = after;
    }
    Err(Error::TooMany("attributes"))
}
