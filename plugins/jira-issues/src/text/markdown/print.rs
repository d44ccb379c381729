//! Prints the tree as Markdown.

use crate::text::node::Node;
use crate::text::spans::{Delimiter, Span, Syntax};

const SYNTAX: Syntax = Syntax {
    delimiters: [
        Delimiter { usual: "**", works_within_words: true, forced: ["<strong>", "</strong>"] },
        Delimiter { usual: "_", works_within_words: false, forced: ["<em>", "</em>"] },
        Delimiter { usual: "~~", works_within_words: false, forced: ["<del>", "</del>"] },
    ],
    text,
    link,
};

/// The highest number at which a list starts. CommonMark allows at most nine digits.
const MAX_LIST_START: u64 = 100_000_000;
const MIN_BLOCK_FENCE: usize = 3;
const MIN_INLINE_FENCE: usize = 1;

/// What contains a sequence of blocks.
#[derive(Clone, Copy, PartialEq)]
enum Parent {
    ListItem,
    Other,
}

#[derive(Clone, Copy, PartialEq)]
enum ListKind {
    Bullet,
    Ordered,
}

/// Two lists in a row would run together unless their markers differ, so the second uses the other style.
#[derive(Clone, Copy, PartialEq)]
enum MarkerStyle {
    /// `-` and `1.`
    Usual,
    /// `*` and `1)`
    Alternate,
}

pub fn print(blocks: &[Node]) -> String {
    join(blocks, Parent::Other)
}

fn join(blocks: &[Node], parent: Parent) -> String {
    let mut printed = String::new();
    let mut previous_kind = None;
    let mut previous_style = MarkerStyle::Usual;

    for node in blocks {
        let kind = list_kind(node);
        let follows_same_kind = kind.is_some() && kind == previous_kind;
        let style = if follows_same_kind && previous_style == MarkerStyle::Usual {
            MarkerStyle::Alternate
        } else {
            MarkerStyle::Usual
        };

        let text = block(node, style);
        if text.is_empty() {
            continue;
        }

        if !printed.is_empty() {
            let is_nested_list = parent == Parent::ListItem && (text.starts_with("- ") || text.starts_with("1. "));
            printed.push_str(if is_nested_list { "\n" } else { "\n\n" });
        }
        printed.push_str(&text);
        previous_kind = kind;
        previous_style = style;
    }
    printed
}

fn list_kind(node: &Node) -> Option<ListKind> {
    match node.kind.as_str() {
        "orderedList" => Some(ListKind::Ordered),
        kind if kind.ends_with("List") => Some(ListKind::Bullet),
        _ => None,
    }
}

fn block(node: &Node, style: MarkerStyle) -> String {
    match node.kind.as_str() {
        "heading" => heading(node),
        "codeBlock" => code_block(node),
        "rule" => "---".to_owned(),
        "bulletList" | "orderedList" => list(node, style),
        "taskList" | "decisionList" => list(&node.to_bullets(), style),
        "taskItem" => paragraph(&node.to_task_line()),
        "listItem" => join(&node.content, Parent::ListItem),
        "table" => table(node),
        "tableRow" => node.content.iter().map(paragraph).collect::<Vec<_>>().join(" | "),
        "tableCell" | "tableHeader" | "mediaSingle" | "mediaGroup" => paragraph(node),
        _ if node.content.first().is_none_or(Node::is_inline) => paragraph(node),
        _ => print(&node.content).lines().map(quoted).collect::<Vec<_>>().join("\n"),
    }
}

fn quoted(line: &str) -> String {
    if line.is_empty() { ">".to_owned() } else { format!("> {line}") }
}

fn paragraph(node: &Node) -> String {
    SYNTAX.lines(node).iter().map(|line| escape_line_start(line)).collect::<Vec<_>>().join("\n")
}

/// Escapes a line that would otherwise start a block or, if it is empty, end one.
fn escape_line_start(line: &str) -> String {
    let rest = line.trim_start_matches(|c: char| c.is_ascii_digit());
    let number = &line[..line.len() - rest.len()];
    let is_list_marker = !number.is_empty()
        && rest.strip_prefix(['.', ')']).is_some_and(|after| after.is_empty() || after.starts_with([' ', '\t']));

    if is_list_marker {
        format!("{number}\\{rest}")
    } else if line.is_empty() || line.starts_with(['#', '>', '-', '+', '=', '|']) || line.starts_with(":-") {
        format!("\\{line}")
    } else {
        line.to_owned()
    }
}

fn heading(node: &Node) -> String {
    let hashes = "#".repeat(node.number("level").clamp(1, 6) as usize);
    let title = SYNTAX.lines(node).join("<br>");
    match title.strip_suffix('#') {
        Some(rest) => format!("{hashes} {rest}\\#"),
        None if title.is_empty() => title,
        None => format!("{hashes} {title}"),
    }
}

fn code_block(node: &Node) -> String {
    let code = node.code();
    let fence = fence(&code, MIN_BLOCK_FENCE);
    let language = node.language();
    if code.is_empty() { format!("{fence}{language}\n{fence}") } else { format!("{fence}{language}\n{code}\n{fence}") }
}

/// A run of backticks that is longer than any in the code.
fn fence(code: &str, at_least: usize) -> String {
    let longest = code.split(|c: char| c != '`').map(str::len).max().unwrap_or(0);
    "`".repeat(at_least.max(longest + 1))
}

fn list(node: &Node, style: MarkerStyle) -> String {
    let start = node.number("order").min(MAX_LIST_START);

    let mut lines = Vec::new();
    for (item, number) in node.content.iter().zip(start..) {
        let marker = match style {
            MarkerStyle::Usual if node.kind == "orderedList" => format!("{number}."),
            MarkerStyle::Alternate if node.kind == "orderedList" => format!("{number})"),
            MarkerStyle::Usual => "-".to_owned(),
            MarkerStyle::Alternate => "*".to_owned(),
        };
        let indent = " ".repeat(marker.len() + 1);

        let body = unescape_checkbox(block(item, MarkerStyle::Usual));
        let mut body_lines = body.lines();
        match body_lines.next() {
            Some(first) => lines.push(format!("{marker} {first}")),
            None => lines.push(marker),
        }
        for line in body_lines {
            lines.push(if line.is_empty() { String::new() } else { format!("{indent}{line}") });
        }
    }
    lines.join("\n")
}

/// A task's checkbox is text in the tree, so its brackets were escaped like any others.
fn unescape_checkbox(item: String) -> String {
    if let Some(rest) = item.strip_prefix("\\[x\\] ") {
        return format!("[x] {rest}");
    }
    if let Some(rest) = item.strip_prefix("\\[ \\] ") {
        return format!("[ ] {rest}");
    }
    item
}

/// The first row becomes the header, because a Markdown table must have one.
fn table(node: &Node) -> String {
    let width = node.content.iter().map(|row| row.content.len()).max().unwrap_or(0);
    if width == 0 {
        return String::new();
    }

    let mut lines = Vec::new();
    for (index, row) in node.content.iter().enumerate() {
        let mut cells: Vec<String> = row.content.iter().map(table_cell).collect();
        if index == 0 {
            cells.resize(width, String::new());
            lines.push(table_line(&cells));
            lines.push(table_line(&vec!["---".to_owned(); width]));
        } else {
            lines.push(table_line(&cells));
        }
    }
    lines.join("\n")
}

fn table_cell(cell: &Node) -> String {
    SYNTAX.lines(cell).join("<br>").replace('|', "\\|")
}

fn table_line(cells: &[String]) -> String {
    format!("| {} |", cells.join(" | "))
}

fn text(span: &Span) -> String {
    if span.style.is_code { inline_code(&span.text) } else { escape(&span.text) }
}

fn inline_code(code: &str) -> String {
    // CommonMark strips one space from each end of a code span that has one at both.
    let loses_spaces = code.starts_with(' ') && code.ends_with(' ') && !code.trim().is_empty();
    let padding = if code.starts_with('`') || code.ends_with('`') || loses_spaces { " " } else { "" };
    let fence = fence(code, MIN_INLINE_FENCE);
    format!("{fence}{padding}{code}{padding}{fence}")
}

fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for (at, character) in text.char_indices() {
        let before = &text[..at];
        let after = &text[at + character.len_utf8()..];
        let is_markup = match character {
            '\\' | '*' | '`' | '[' | ']' | '<' | '~' => true,
            '_' => !(before.ends_with(char::is_alphanumeric) && after.starts_with(char::is_alphanumeric)),
            '&' => after.trim_start_matches(|c: char| c.is_ascii_alphanumeric() || c == '#').starts_with(';'),
            _ => false,
        };

        if is_markup {
            escaped.push('\\');
        }
        escaped.push(character);
    }
    escaped
}

fn link(line: &mut String, href: &str, label: Option<&str>) {
    let Some(label) = label else {
        line.extend(["<", href, ">"]);
        return;
    };

    // A `!` right before the link would turn it into an image.
    if line.ends_with('!') {
        line.insert(line.len() - 1, '\\');
    }

    line.extend(["[", label, "]("]);
    for character in href.chars().filter(|character| !character.is_control()) {
        match character {
            ' ' => line.push_str("%20"),
            '\\' | '(' | ')' | '<' | '>' => line.extend(['\\', character]),
            _ => line.push(character),
        }
    }
    line.push(')');
}
