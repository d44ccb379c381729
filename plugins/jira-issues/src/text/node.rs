//! The tree of a text. It has ADF's shape, so that a kind of node that is unknown here passes through whole.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::time;

/// A mention, an image or the like in wiki markup. Its `text` attribute says how it reads.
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
const FRAMES: [&str; 7] =
    ["blockquote", "panel", "expand", "nestedExpand", "layoutSection", "layoutColumn", "bodiedExtension"];

/// A block, a piece of a line, or a mark on such a piece.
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

/// The wiki markup that a node was read from, which is printed in its place for as long as it is untouched.
#[derive(Clone, Debug, PartialEq)]
pub struct Source {
    pub markup: String,
    /// Where it was among its siblings.
    pub place: Range<usize>,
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

    pub fn with_source(self, markup: &str, start: usize) -> Self {
        Self { source: Some(Source { markup: markup.to_owned(), place: start..start + markup.len() }), ..self }
    }

    /// Empty if it is missing or not a string.
    pub fn attr(&self, name: &str) -> &str {
        self.attrs.get(name).and_then(Value::as_str).unwrap_or_default()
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

    /// An inline node that Markdown can only name, such as a mention.
    pub fn is_atom(&self) -> bool {
        self.is_inline() && !matches!(self.kind.as_str(), "text" | "hardBreak")
    }

    pub fn is_frame(&self) -> bool {
        FRAMES.contains(&self.kind.as_str())
    }

    /// The text of a code block.
    pub fn code(&self) -> String {
        self.content.iter().map(|child| child.text.as_str()).collect()
    }

    /// A code block's language, with nothing in it that either markup would misread.
    pub fn language(&self) -> String {
        self.attr("language").chars().filter(|c| c.is_alphanumeric() || "+#-_.".contains(*c)).collect()
    }

    /// The address of a smart link or of an image on another site.
    pub fn card_url(&self) -> Option<&str> {
        Some(self.attr("url")).filter(|url| !url.is_empty())
    }

    /// How a node without children reads as plain text.
    pub fn label(&self) -> String {
        if let Some(url) = self.card_url() {
            return url.to_owned();
        }
        let either =
            |first: &str, second: &str| if self.attr(first).is_empty() { self.attr(second) } else { self.attr(first) };
        match self.kind.as_str() {
            "text" => self.text.clone(),
            "hardBreak" => "\n".to_owned(),
            "mention" => format!("@{}", either("text", "id").trim_start_matches('@')),
            "emoji" => either("text", "shortName").to_owned(),
            "date" => self.attr("timestamp").parse().ok().and_then(time::date_of).unwrap_or_default(),
            "media" | "mediaInline" => attachment(self.attr("alt")),
            _ => self.attr("text").to_owned(),
        }
    }

    /// A list of tasks or decisions as a bullet list, in which a task begins with its box.
    pub fn to_bullets(&self) -> Self {
        let mut items: Vec<Self> = Vec::new();
        for child in &self.content {
            // ADF puts a nested list of tasks beside the task that it belongs to.
            if let Some(item) = items.last_mut().filter(|_| child.kind == "taskList") {
                item.content.push(child.to_bullets());
            } else {
                items.push(Self::new("listItem", vec![child.to_task_line()]));
            }
        }
        Self::new("bulletList", items)
    }

    /// A paragraph with this node's content, after a box if it is a task.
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

pub fn attachment(name: &str) -> String {
    if name.is_empty() { "(attachment)".to_owned() } else { format!("(attachment: {name})") }
}

/// Appends text, joined to the text before it if the marks are the same. ADF allows no empty text.
pub fn push_text(content: &mut Vec<Node>, text: &str, marks: &[Node]) {
    if let Some(last) = content.last_mut().filter(|last| last.kind == "text" && last.marks == marks) {
        last.text.push_str(text);
    } else if !text.is_empty() {
        content.push(Node { text: text.to_owned(), marks: marks.to_vec(), ..Node::leaf("text") });
    }
}

/// Appends inline code. In ADF that goes with a link and with no other mark.
pub fn push_code(content: &mut Vec<Node>, code: &str, marks: &[Node]) {
    let mut marks: Vec<Node> = marks.iter().filter(|mark| mark.kind == "link").cloned().collect();
    marks.push(Node::leaf("code"));
    push_text(content, code, &marks);
}
