//! Finding the assertion of a response.

use crate::{Error, Node, Result, ns};

#[derive(Debug, Clone, Copy)]
pub enum Assertion<'a> {
    Plain(Node<'a>),
    /// For [`crate::encryption::Encrypted::read`].
    Encrypted(Node<'a>),
}

/// The assertion that is a child of `response`. A second one is refused wherever it is, and encrypted or not.
pub fn sole_assertion(response: Node<'_>) -> Result<Assertion<'_>> {
    let response = response.require(ns::PROTOCOL, "Response")?;
    if response.descendants().filter_map(as_assertion).count() > 1 {
        return Err(Error::Repeated("Assertion"));
    }
    response.elements().find_map(as_assertion).ok_or(Error::Missing("Assertion"))
}

fn as_assertion(node: Node<'_>) -> Option<Assertion<'_>> {
    if node.is(ns::ASSERTION, "Assertion") {
        Some(Assertion::Plain(node))
    } else if node.is(ns::ASSERTION, "EncryptedAssertion") {
        Some(Assertion::Encrypted(node))
    } else {
        None
    }
}
