//! Markdown to and from Jira's two forms of text: the Atlassian Document Format (ADF) and wiki markup.
//!
//! All three are read into ADF's tree and printed from it. Markdown cannot say all that Jira can, so an edit is
//! merged into the text that Jira holds, and only what it touched is converted.

mod adf;
mod markdown;
mod merge;
mod node;
mod spans;
#[cfg(test)]
mod tests;
mod wiki;

use mortise_sdk::ims::{HiddenMarker, shorten};
use node::Node;
use serde::Deserialize;
use serde_json::Value;

/// The most that Jira takes, counted in the text as it is sent.
pub const LIMIT: usize = 32_767;

/// A link target, which Jira does not show.
const ANCHOR: HiddenMarker = HiddenMarker::new("{anchor:mortise-", "}");
const CUT_NOTICE: &str = "\n\n(Shortened for Jira. The original has the full text.)";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Format {
    Adf,
    Wiki,
}

/// A text that Jira holds.
#[derive(Default)]
pub struct Document {
    blocks: Vec<Node>,
    /// Only wiki markup can hold one.
    pub marker: Option<String>,
    is_past_limit: bool,
}

/// A text to send.
pub struct Rendered {
    pub value: Value,
    pub is_cut: bool,
    /// Whether it says what Jira holds already, and so must not be sent.
    pub is_unchanged: bool,
}

impl Document {
    /// An empty text that is to carry a marker.
    pub fn marked(marker: Option<&str>) -> Self {
        Self { marker: marker.map(str::to_owned), ..Self::default() }
    }

    pub fn read(value: &Value) -> Result<Self, String> {
        match value {
            Value::Null => Ok(Self::default()),
            Value::String(markup) => {
                let (text, marker) = ANCHOR.split(markup);
                Ok(Self { blocks: wiki::parse(&text), marker, is_past_limit: length(value) > LIMIT })
            }
            _ => match Node::deserialize(value) {
                Ok(root) => Ok(Self { blocks: root.content, ..Self::default() }),
                Err(error) => Err(format!("a text is not valid ADF: {error}")),
            },
        }
    }

    pub fn markdown(&self) -> String {
        markdown::print(&self.blocks)
    }

    /// This text, edited to say what the Markdown says.
    pub fn edited(&self, markdown: &str, format: Format) -> Rendered {
        // An admin of Data Center can raise the limit, and then cutting would lose what someone wrote there.
        let limit = if self.is_past_limit { usize::MAX } else { LIMIT };
        let mut kept = shorten(markdown, limit.saturating_mul(4));
        loop {
            let is_cut = kept != markdown;
            let source = if is_cut { format!("{kept}{CUT_NOTICE}") } else { kept.clone() };
            let blocks = merge::blocks(&self.blocks, markdown::parse(&source));
            let is_unchanged = markdown::print(&blocks) == self.markdown();
            let value = self.encode(blocks, format);
            let (size, characters) = (length(&value), kept.encode_utf16().count());
            if is_unchanged || size <= limit || characters <= 1 {
                return Rendered { value, is_cut, is_unchanged };
            }
            // A little less than its share, so that few rounds are needed.
            let share = characters as f64 * limit as f64 / size as f64;
            kept = shorten(markdown, ((share * 0.97) as usize).max(1));
        }
    }

    fn encode(&self, blocks: Vec<Node>, format: Format) -> Value {
        match format {
            Format::Adf => adf::document(blocks),
            Format::Wiki => {
                let anchor = self.marker.as_deref().map(|marker| ANCHOR.suffix(marker)).unwrap_or_default();
                Value::String(format!("{}{anchor}", wiki::print(&blocks)))
            }
        }
    }
}

fn length(value: &Value) -> usize {
    match value {
        Value::String(text) => text.encode_utf16().count(),
        other => other.to_string().encode_utf16().count(),
    }
}
