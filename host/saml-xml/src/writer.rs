//! Writing XML. Names are literals and values are escaped, so no value can become markup.

use crate::{Error, Result};

#[derive(Debug, Clone)]
#[must_use]
pub struct Element {
    name: &'static str,
    attributes: Vec<(&'static str, String)>,
    content: Vec<Content>,
}

#[derive(Debug, Clone)]
enum Content {
    Element(Element),
    Text(String),
}

impl Element {
    /// `name` has its prefix, as in `saml:Issuer`. Declare that with `.attribute("xmlns:saml", ns::ASSERTION)`.
    pub fn new(name: &'static str) -> Self {
        Self { name, attributes: Vec::new(), content: Vec::new() }
    }

    /// Replaces an earlier value.
    pub fn attribute(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.attributes.retain(|(earlier, _)| *earlier != name);
        self.attributes.push((name, value.into()));
        self
    }

    pub fn optional_attribute(self, name: &'static str, value: Option<impl Into<String>>) -> Self {
        match value {
            Some(value) => self.attribute(name, value),
            None => self,
        }
    }

    pub fn text(mut self, text: impl Into<String>) -> Self {
        self.content.push(Content::Text(text.into()));
        self
    }

    pub fn child(self, child: Element) -> Self {
        self.children([child])
    }

    /// Takes an `Option` too.
    pub fn children(mut self, children: impl IntoIterator<Item = Element>) -> Self {
        self.content.extend(children.into_iter().map(Content::Element));
        self
    }

    /// Fails on a character that XML cannot hold, such as NUL. Dropping it could turn one person's name into another's.
    pub fn to_xml(&self) -> Result<String> {
        let mut xml = String::new();
        self.write(&mut xml)?;
        Ok(xml)
    }

    fn write(&self, xml: &mut String) -> Result<()> {
        xml.extend(["<", self.name]);
        for (name, value) in &self.attributes {
            write_attribute(name, value, xml)?;
        }
        xml.push('>');
        for content in &self.content {
            match content {
                Content::Element(child) => child.write(xml)?,
                Content::Text(text) => escape(text, xml)?,
            }
        }
        xml.extend(["</", self.name, ">"]);
        Ok(())
    }

    /// The schemas put a signature after `Issuer`, or first if there is none.
    pub(crate) fn with_signature(mut self, signature: Element) -> Self {
        let has_issuer = match self.content.first() {
            Some(Content::Element(first)) => first.name.rsplit(':').next() == Some("Issuer"),
            _ => false,
        };
        self.content.insert(usize::from(has_issuer), Content::Element(signature));
        self
    }

    pub(crate) fn has_attribute(&self, name: &str) -> bool {
        self.attributes.iter().any(|(own, _)| *own == name)
    }
}

pub(crate) fn write_attribute(name: &str, value: &str, xml: &mut String) -> Result<()> {
    xml.extend([" ", name, "=\""]);
    escape(value, xml)?;
    xml.push('"');
    Ok(())
}

fn escape(text: &str, xml: &mut String) -> Result<()> {
    for character in text.chars() {
        match character {
            '&' => xml.push_str("&amp;"),
            '<' => xml.push_str("&lt;"),
            '>' => xml.push_str("&gt;"),
            '"' => xml.push_str("&quot;"),
            // A parser would normalise these: the last two in XML 1.1, and in some parsers always.
            '\t' => xml.push_str("&#9;"),
            '\n' => xml.push_str("&#10;"),
            '\r' => xml.push_str("&#13;"),
            '\u{85}' => xml.push_str("&#133;"),
            '\u{2028}' => xml.push_str("&#8232;"),
            '\0'..='\u{1f}' | '\u{fffe}' | '\u{ffff}' => return Err(Error::Character),
            _ => xml.push(character),
        }
    }
    Ok(())
}
