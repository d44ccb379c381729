//! The syntax tree of a text. It has ADF's shape, so that unknown kinds of node pass through unchanged.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::time;

/// A mention, an image or the like in wiki markup. Its `text` attribute is its label.
pub const WIKI_ATOM: &str = "wikiAtom";

const INLINE: [&str; 11] = [
    "text",
    "hardBreak",
    "mention",
    "emoji",
    "inlineCard",
    "status",
    "date",
    "mediaInline",
    "placeholder",
    "inlineExtension",
    WIKI_ATOM,
];

/// The containers that Markdown shows as a block quote.
const SHOWN_AS_QUOTE: [&str; 7] =
    ["blockquote", "panel", "expand", "nestedExpand", "layoutSection", "layoutColumn", "bodiedExtension"];

/// A block, an inline node, or a mark on an inline node.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Node {
    #[serde(rename = "type")]
    pub kind: String,
    #[serde(default, skip_serializing_if = "Map::is_empty")]
    pub attrs: Map<String, Value>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub content: Vec<Node>,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub text: String,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub marks: Vec<Node>,
    #[serde(skip)]
    pub source: Option<Source>,
}

/// The wiki markup that a node was parsed from. An unedited node is printed as exactly this markup.
#[derive(Clone, Debug, PartialEq)]
pub struct Source {
    pub markup: String,
    /// Its byte range in the markup that also held its siblings.
    pub range: Range<usize>,
}

impl Node {
    pub fn new(kind: &str, content: Vec<Self>) -> Self {
        Self { kind: kind.to_owned(), content, ..Self::default() }
    }

    pub fn leaf(kind: &str) -> Self {
        Self::new(kind, Vec::new())
    }

    pub fn paragraph(content: Vec<Self>) -> Self {
        Self::new("paragraph", content)
    }

    pub fn link(href: &str) -> Self {
        Self::leaf("link").with_attr("href", href)
    }

    pub fn code_block(language: &str, code: &str) -> Self {
        let mut block = Self::leaf("codeBlock");
        push_text(&mut block.content, code, &[]);
        if language.is_empty() { block } else { block.with_attr("language", language) }
    }

    pub fn with_attr(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.attrs.insert(name.to_owned(), value.into());
        self
    }

    /// Records the markup of a node whose position among its siblings does not matter.
    pub fn with_source(self, markup: &str) -> Self {
        self.with_source_at(markup, 0)
    }

    pub fn with_source_at(self, markup: &str, start: usize) -> Self {
        let source = Source { markup: markup.to_owned(), range: start..start + markup.len() };
        Self { source: Some(source), ..self }
    }

    /// Empty if it is missing or not a string.
    pub fn attr(&self, name: &str) -> &str {
        self.attrs.get(name).and_then(Value::as_str).unwrap_or_default()
    }

    fn attr_or(&self, name: &str, fallback_name: &str) -> &str {
        let value = self.attr(name);
        if value.is_empty() { self.attr(fallback_name) } else { value }
    }

    /// A heading's level, or the number of a list's first item.
    pub fn number(&self, name: &str) -> u64 {
        self.attrs.get(name).and_then(Value::as_u64).unwrap_or(1)
    }

    pub fn mark(&self, kind: &str) -> Option<&Self> {
        self.marks.iter().find(|mark| mark.kind == kind)
    }

    pub fn is_inline(&self) -> bool {
        INLINE.contains(&self.kind.as_str())
    }

    /// An inline node that Markdown can show only by its label, such as a mention.
    pub fn is_atom(&self) -> bool {
        self.is_inline() && !matches!(self.kind.as_str(), "text" | "hardBreak")
    }

    pub fn is_shown_as_quote(&self) -> bool {
        SHOWN_AS_QUOTE.contains(&self.kind.as_str())
    }

    /// The text of a code block.
    pub fn code(&self) -> String {
        self.content.iter().map(|child| child.text.as_str()).collect()
    }

    /// A code block's language, without any character that Markdown or wiki markup would misread.
    pub fn language(&self) -> String {
        self.attr("language").chars().filter(|c| c.is_alphanumeric() || "+#-_.".contains(*c)).collect()
    }

    /// The address of a smart link or of an image on another site.
    pub fn card_url(&self) -> Option<&str> {
        let url = self.attr("url");
        if url.is_empty() { None } else { Some(url) }
    }

    /// The plain text of a node without children.
    pub fn label(&self) -> String {
        if let Some(url) = self.card_url() {
            return url.to_owned();
        }

        match self.kind.as_str() {
            "text" => self.text.clone(),
            "hardBreak" => "\n".to_owned(),
            "mention" => format!("@{}", self.attr_or("text", "id").trim_start_matches('@')),
            "emoji" => self.attr_or("text", "shortName").to_owned(),
            "date" => self.attr("timestamp").parse().ok().and_then(time::date_of).unwrap_or_default(),
            "media" | "mediaInline" => attachment_label(self.attr("alt")),
            _ => self.attr("text").to_owned(),
        }
    }

    /// A list of tasks or decisions as a bullet list, in which a task begins with its checkbox.
    pub fn to_bullets(&self) -> Self {
        let mut items: Vec<Self> = Vec::new();
        for child in &self.content {
            // ADF puts a nested list of tasks beside the task that it belongs to.
            if child.kind == "taskList"
                && let Some(item) = items.last_mut()
            {
                item.content.push(child.to_bullets());
            } else {
                items.push(Self::new("listItem", vec![child.to_task_line()]));
            }
        }
        Self::new("bulletList", items)
    }

    /// A paragraph with this node's content, after a checkbox if it is a task.
    pub fn to_task_line(&self) -> Self {
        let mut content = Vec::new();
        push_text(&mut content, task_box(self.attr("state")), &[]);
        content.extend_from_slice(&self.content);
        Self::paragraph(content)
    }
}

pub fn task_box(state: &str) -> &'static str {
    match state {
        "DONE" => "[x] ",
        "TODO" => "[ ] ",
        _ => "",
    }
}

pub fn attachment_label(name: &str) -> String {
    if name.is_empty() { "(attachment)".to_owned() } else { format!("(attachment: {name})") }
}

/// Appends text, joined to the text before it if the marks are the same. ADF allows no empty text.
pub fn push_text(content: &mut Vec<Node>, text: &str, marks: &[Node]) {
    if let Some(last) = content.last_mut()
        && last.kind == "text"
        && last.marks == marks
    {
        last.text.push_str(text);
    } else if !text.is_empty() {
        content.push(Node { text: text.to_owned(), marks: marks.to_vec(), ..Node::leaf("text") });
    }
}

/// Appends inline code. ADF allows the `code` mark to combine only with a link.
pub fn push_code(content: &mut Vec<Node>, code: &str, marks: &[Node]) {
    let mut marks: Vec<Node> = marks.iter().filter(|mark| mark.kind == "link").cloned().collect();
    marks.push(Node::leaf("code"));
    push_text(content, code, &marks);
}
