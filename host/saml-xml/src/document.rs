//! Reading XML.

use std::collections::HashSet;
use std::fmt;

use uppsala::{NodeId, NodeKind};

use crate::{Error, MAX_DEPTH, MAX_NAMESPACES, Result, limits};

/// Well-formed XML within the limits, with no DOCTYPE and no ID twice. Nobody has vouched for what it says.
pub struct Document {
    tree: uppsala::Document<'static>,
    root: NodeId,
}

impl Document {
    pub fn parse(xml: &str) -> Result<Self> {
        limits::check(xml)?;
        let xml = xml.strip_prefix('\u{feff}').unwrap_or(xml);
        let parser = uppsala::Parser::new().with_forbid_dtd(true).with_max_depth(MAX_DEPTH as u32);
        let tree = parser.parse(xml).map_err(parser_error)?.into_static();
        let root = tree.document_element().ok_or(Error::Missing("the root element"))?;
        let document = Self { tree, root };
        check(document.root(), 0, &mut HashSet::new())?;
        Ok(document)
    }

    pub fn parse_bytes(xml: &[u8]) -> Result<Self> {
        Self::parse(str::from_utf8(xml).map_err(Error::malformed)?)
    }

    pub fn root(&self) -> Node<'_> {
        Node { tree: &self.tree, id: self.root }
    }

    /// Makes the root's only child the root. The namespaces around it stay in scope.
    pub(crate) fn into_only_child(mut self) -> Result<Self> {
        let children: Vec<NodeId> = self.root().elements().map(|child| child.id).collect();
        let [child] = children[..] else { return Err(Error::Invalid("the decrypted content")) };
        self.root = child;
        Ok(self)
    }
}

impl fmt::Debug for Document {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.root().fmt(formatter)
    }
}

fn parser_error(error: uppsala::XmlError) -> Error {
    // The parser has no variant for it.
    if error.to_string().contains("nesting exceeds") { Error::TooDeep } else { Error::malformed(error) }
}

fn check<'a>(node: Node<'a>, inherited_namespaces: usize, ids: &mut HashSet<&'a str>) -> Result<()> {
    let Some(element) = node.element() else { return Ok(()) };
    let namespaces = inherited_namespaces + element.namespace_declarations.len();
    if namespaces > MAX_NAMESPACES {
        return Err(Error::TooMany("namespaces"));
    }
    for attribute in &element.attributes {
        if attribute.name.local_name.eq_ignore_ascii_case("id") && !ids.insert(&attribute.value) {
            return Err(Error::DuplicateId);
        }
    }
    node.elements().try_for_each(|child| check(child, namespaces, ids))
}

/// An element of a [`Document`]. Names are matched with their namespace, whatever the prefix.
#[derive(Clone, Copy)]
pub struct Node<'a> {
    pub(crate) tree: &'a uppsala::Document<'static>,
    pub(crate) id: NodeId,
}

impl<'a> Node<'a> {
    fn element(self) -> Option<&'a uppsala::Element<'static>> {
        self.tree.element(self.id)
    }

    /// Without its prefix.
    pub fn name(self) -> &'a str {
        self.element().map_or("", |element| &element.name.local_name)
    }

    pub fn is(self, namespace: &str, name: &str) -> bool {
        self.element().is_some_and(|element| element.name.matches(Some(namespace), name))
    }

    /// This element, if it has that name.
    pub fn require(self, namespace: &str, name: &'static str) -> Result<Self> {
        if self.is(namespace, name) { Ok(self) } else { Err(Error::Missing(name)) }
    }

    /// An attribute with no namespace: `other:ID` is not `ID`.
    pub fn attribute(self, name: &str) -> Option<&'a str> {
        self.find_attribute(None, name)
    }

    pub fn attribute_in(self, namespace: &str, name: &str) -> Option<&'a str> {
        self.find_attribute(Some(namespace), name)
    }

    pub fn required_attribute(self, name: &'static str) -> Result<&'a str> {
        self.attribute(name).ok_or(Error::Missing(name))
    }

    fn find_attribute(self, namespace: Option<&str>, name: &str) -> Option<&'a str> {
        let attribute = self.element()?.attributes.iter().find(|attribute| attribute.name.matches(namespace, name))?;
        Some(&attribute.value)
    }

    /// The child elements.
    pub fn elements(self) -> impl Iterator<Item = Node<'a>> {
        let tree = self.tree;
        tree.children_iter(self.id).map(move |id| Node { tree, id }).filter(|node| node.element().is_some())
    }

    pub fn children(self, namespace: &'static str, name: &'static str) -> impl Iterator<Item = Node<'a>> {
        self.elements().filter(move |child| child.is(namespace, name))
    }

    /// The child of that name. Two are refused, since two readers might each pick another.
    pub fn optional_child(self, namespace: &'static str, name: &'static str) -> Result<Option<Node<'a>>> {
        let mut children = self.children(namespace, name);
        let first = children.next();
        if children.next().is_some() {
            return Err(Error::Repeated(name));
        }
        Ok(first)
    }

    /// The one child of that name.
    pub fn child(self, namespace: &'static str, name: &'static str) -> Result<Node<'a>> {
        self.optional_child(namespace, name)?.ok_or(Error::Missing(name))
    }

    /// All the text inside, not trimmed. A comment, an instruction or a child element does not cut it short.
    pub fn text(self) -> String {
        let mut text = String::new();
        for id in self.tree.descendants(self.id) {
            if let Some(NodeKind::Text(part) | NodeKind::CData(part)) = self.tree.node_kind(id) {
                text.push_str(part);
            }
        }
        text
    }

    pub(crate) fn descendants(self) -> impl Iterator<Item = Node<'a>> {
        let tree = self.tree;
        tree.descendants(self.id).into_iter().map(move |id| Node { tree, id })
    }

    /// Prefixes and their namespaces. The default namespace has the empty prefix.
    pub(crate) fn namespaces_in_scope(self) -> Vec<(String, String)> {
        let mut found: Vec<(String, String)> = Vec::new();
        let lineage = std::iter::successors(Some(self.id), |id| self.tree.parent(*id));
        for element in lineage.filter_map(|id| self.tree.element(id)) {
            for (prefix, uri) in &element.namespace_declarations {
                if !found.iter().any(|(nearer, _)| nearer == prefix) {
                    found.push((prefix.to_string(), uri.to_string()));
                }
            }
        }
        found
    }
}

/// Only the name, so that no assertion reaches a log.
impl fmt::Debug for Node<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "<{}>", self.name())
    }
}
