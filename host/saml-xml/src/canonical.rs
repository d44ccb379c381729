//! Exclusive canonicalization, with a bound on its output.

use bergshamra_c14n::{C14nSink, exclusive};
use bergshamra_xml::nodeset::NodeSet;

use crate::{Error, MAX_BYTES, Node, Result};

/// The algorithm's name, and the namespace of its parameter.
pub(crate) const EXCLUSIVE: &str = "http://www.w3.org/2001/10/xml-exc-c14n#";
pub(crate) const EXCLUSIVE_WITH_COMMENTS: &str = "http://www.w3.org/2001/10/xml-exc-c14n#WithComments";
pub(crate) const ENVELOPED: &str = "http://www.w3.org/2000/09/xmldsig#enveloped-signature";

#[derive(Default)]
pub(crate) struct Method<'a> {
    pub with_comments: bool,
    /// Those of `InclusiveNamespaces`.
    pub prefixes: Vec<&'a str>,
}

impl Method<'_> {
    pub fn apply(&self, element: Node<'_>, without: Option<Node<'_>>) -> Result<Vec<u8>> {
        let mut nodes = NodeSet::tree_with_comments(element.id, element.tree);
        if let Some(without) = without {
            nodes = nodes.subtract(&NodeSet::tree_with_comments(without.id, without.tree));
        }
        let mut output = Bounded::default();
        exclusive::canonicalize_to(element.tree, self.with_comments, Some(&nodes), &self.prefixes, &mut output)
            .map_err(|_| Error::Canonicalization)?;
        if output.overflowed {
            return Err(Error::Canonicalization);
        }
        Ok(output.bytes)
    }
}

/// The canonical form repeats a namespace on each element that uses it, so it can be far larger than its source.
#[derive(Default)]
struct Bounded {
    bytes: Vec<u8>,
    overflowed: bool,
}

impl C14nSink for Bounded {
    fn write(&mut self, bytes: &[u8]) {
        if self.bytes.len() + bytes.len() > MAX_BYTES {
            self.overflowed = true;
        } else {
            self.bytes.extend_from_slice(bytes);
        }
    }
}
