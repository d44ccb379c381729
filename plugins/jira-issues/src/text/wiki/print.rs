//! Prints wiki markup. Whatever still has its source is printed as it was.

use super::blocks::starts_block;
use super::inline::{LINE_BREAK, URL_ENDS, starts_with_url};
use crate::text::node::Node;
use crate::text::spans::{Delimiter, Span, Syntax};

const SYNTAX: Syntax = Syntax {
    delimiters: [
        Delimiter { usual: "*", works_within_words: false, forced: ["{*}", "{*}"] },
        Delimiter { usual: "_", works_within_words: false, forced: ["{_}", "{_}"] },
        Delimiter { usual: "-", works_within_words: false, forced: ["{-}", "{-}"] },
    ],
    text,
    link,
};

/// A line break where a real one would end a heading or a row.
const INLINE_BREAK: &str = " \\\\ ";

pub fn print(blocks: &[Node]) -> String {
    let (mut printed, mut last_end) = (String::new(), None);
    for node in blocks {
        let text = node.source.as_ref().map_or_else(|| block(node), |source| source.markup.clone());
        if text.is_empty() {
            continue;
        }
        // Blocks that were neighbours keep the gap that they had, which may be none: a cell can hold code.
        let place = node.source.as_ref().map(|source| source.place.clone());
        let was_neighbour = place.as_ref().is_some_and(|place| last_end == Some(place.start));
        if !printed.is_empty() && !was_neighbour {
            printed.truncate(printed.trim_end().len());
            printed.push_str("\n\n");
        }
        printed.push_str(&text);
        last_end = place.map(|place| place.end);
    }
    printed.trim_end().to_owned()
}

fn block(node: &Node) -> String {
    match node.kind.as_str() {
        "heading" => format!("h{}. {}", node.number("level"), SYNTAX.lines(node).join(INLINE_BREAK)),
        "codeBlock" => code_block(node),
        "rule" => "----".to_owned(),
        "bulletList" | "orderedList" | "taskList" => list(node, ""),
        "table" => node.content.iter().map(row).collect::<Vec<_>>().join("\n"),
        "blockquote" => format!("{{quote}}\n{}\n{{quote}}", print(&without_quotes(&node.content))),
        "panel" => format!("{}\n{}\n{}", node.attr("open"), print(&node.content), node.attr("close")),
        _ => paragraph(node),
    }
}

/// Quotations do not nest, since the tag that would open one closes the other.
fn without_quotes(blocks: &[Node]) -> Vec<Node> {
    let dissolve =
        |node: &Node| if node.kind == "blockquote" { without_quotes(&node.content) } else { vec![node.clone()] };
    blocks.iter().flat_map(dissolve).collect()
}

fn paragraph(node: &Node) -> String {
    SYNTAX.lines(node).into_iter().map(guard_start).collect::<Vec<_>>().join("\n")
}

/// Keeps a line from beginning a block or, if it is empty, from ending one.
fn guard_start(line: String) -> String {
    match line.chars().next() {
        None => LINE_BREAK.to_owned(),
        Some(_) if !starts_block(&line) => line,
        Some('h' | 'b') => line.replacen('.', "&#46;", 1),
        Some(_) => format!("\\{line}"),
    }
}

/// Nothing can be escaped within code, so it goes into the macro whose end it does not hold.
fn code_block(node: &Node) -> String {
    let (code, language) = (node.code(), node.language());
    if language.is_empty() || code.contains("{code}") {
        format!("{{noformat}}\n{}\n{{noformat}}", code.replace("{noformat}", "{noformat\u{200b}}"))
    } else {
        format!("{{code:{language}}}\n{code}\n{{code}}")
    }
}

fn list(node: &Node, outer_markers: &str) -> String {
    if node.kind == "taskList" {
        return list(&node.to_bullets(), outer_markers);
    }
    let markers = format!("{outer_markers}{}", if node.kind == "orderedList" { '#' } else { '*' });
    let mut lines = Vec::new();
    for item in &node.content {
        let mut children = item.content.iter().peekable();
        let first = children.next_if(|child| child.kind == "paragraph").map(part).unwrap_or_default();
        lines.push(format!("{markers} {first}"));
        lines.extend(
            children.map(|child| if child.kind.ends_with("List") { list(child, &markers) } else { part(child) }),
        );
    }
    lines.join("\n")
}

/// A block within an item.
fn part(node: &Node) -> String {
    print(std::slice::from_ref(node))
}

fn row(node: &Node) -> String {
    let line = |block: &Node| match &block.source {
        Some(source) => source.markup.clone(),
        None => SYNTAX.lines(block).join(INLINE_BREAK),
    };
    let (mut printed, mut bar) = (String::new(), "|");
    for cell in &node.content {
        let text = cell.content.iter().map(line).collect::<Vec<_>>().join(INLINE_BREAK);
        bar = if cell.kind == "tableHeader" { "||" } else { "|" };
        printed.extend([bar, if text.is_empty() { " " } else { text.as_str() }]);
    }
    printed.push_str(bar);
    printed
}

fn text(span: &Span) -> String {
    if let Some(markup) = &span.markup {
        return markup.clone();
    }
    let (text, mut escaped, mut at) = (span.text.as_str(), String::new(), 0);
    for word in text.split_inclusive(char::is_whitespace) {
        // Jira makes a link of a bare address, and a backslash would break that.
        if starts_with_url(word) && !word.contains(URL_ENDS) && !span.style.is_code {
            escaped.push_str(word);
        } else {
            for (offset, character) in word.char_indices() {
                escape(&mut escaped, &text[..at + offset], character, &text[at + offset + character.len_utf8()..]);
            }
        }
        at += word.len();
    }
    if span.style.is_code { ["{{", escaped.as_str(), "}}"].concat() } else { escaped }
}

fn escape(escaped: &mut String, before: &str, character: char, after: &str) {
    let is_within_word = || before.ends_with(char::is_alphanumeric) && after.starts_with(char::is_alphanumeric);
    let stands_alone = || {
        before.ends_with(' ')
            && after.starts_with(' ')
            && !before.trim_end().is_empty()
            && !after.trim_start().is_empty()
    };
    match character {
        // Two backslashes would be a line break.
        '\\' => escaped.push_str("&#92;"),
        '&' if after.starts_with('#') => escaped.push_str("&#38;"),
        '[' | ']' | '{' | '}' | '|' => escaped.extend(['\\', character]),
        '*' | '_' | '-' | '+' | '^' | '~' if !is_within_word() && !stands_alone() => escaped.extend(['\\', character]),
        '#' if before.trim_end().is_empty() => escaped.push_str("\\#"),
        '!' if after.starts_with(|next: char| !next.is_whitespace()) => escaped.push_str("\\!"),
        '?' if after.starts_with('?') => escaped.push_str("\\?"),
        _ => escaped.push(character),
    }
}

fn link(line: &mut String, href: &str, label: Option<&str>) {
    line.push('[');
    if let Some(label) = label {
        line.extend([label, "|"]);
    }
    for character in href.chars().filter(|character| !character.is_control()) {
        if character == ' ' || URL_ENDS.contains(&character) {
            line.push_str(&format!("%{:02X}", u32::from(character)));
        } else {
            line.push(character);
        }
    }
    line.push(']');
}
