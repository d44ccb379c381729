//! Parses the blocks of wiki markup.

use super::inline;
use crate::text::node::Node;

/// The macros that enclose a block. None nests in itself, which bounds the depth of a tree.
const MACROS: [&str; 8] = ["code", "noformat", "quote", "panel", "info", "note", "tip", "warning"];
const MAX_LIST_DEPTH: usize = 10;
/// The length of `h1.` and of `bq.`.
const PREFIX_LENGTH: usize = 3;

pub fn parse(markup: &str) -> Vec<Node> {
    let mut blocks = Vec::new();
    let mut rest = markup.trim_start();
    while !rest.is_empty() {
        let (node, length) = block(rest);
        let after = rest[length..].trim_start();

        // The source includes the whitespace after the block, so that it can be printed back unchanged.
        let source = &rest[..rest.len() - after.len()];
        let start = markup.len() - rest.len();
        blocks.push(node.with_source_at(source, start));
        rest = after;
    }
    blocks
}

/// The block at the start of a text, and its length, which is never zero.
fn block(text: &str) -> (Node, usize) {
    if let Some((name, tag)) = macro_opening(text) {
        return macro_block(text, name, tag);
    }

    let first = text.lines().next().unwrap_or(text).trim_end();
    if let Some(level) = heading_level(first) {
        let length = first_line_length(text);
        return (Node::new("heading", inline::parse(&text[PREFIX_LENGTH..length])).with_attr("level", level), length);
    }
    if first.starts_with("bq. ") {
        let length = first_line_length(text);
        return (Node::new("blockquote", vec![nested_paragraph(&text[PREFIX_LENGTH..length])]), length);
    }
    if is_rule(first) {
        return (Node::leaf("rule"), first.len());
    }

    if let Some((markers, _)) = list_item(first) {
        let is_ordered = markers.starts_with('#');
        let length = block_length(text, |next| match list_item(next) {
            Some((markers, _)) => markers.len() > 1 || markers.starts_with('#') == is_ordered,
            None => !starts_block(next),
        });
        return (list(&text[..length], is_ordered), length);
    }

    if first.starts_with('|') {
        let length = block_length(text, |next| next.starts_with('|'));
        return (Node::new("table", text[..length].lines().filter_map(row).collect()), length);
    }

    let length = block_length(text, |next| !starts_block(next));
    (Node::paragraph(inline::parse(&text[..length])), length)
}

/// The length of the first line, up to any macro in it.
fn first_line_length(text: &str) -> usize {
    block_length(text, |_| false)
}

/// The length of the first line and of those that continue it, up to an empty line or a macro.
fn block_length(text: &str, continues: impl Fn(&str) -> bool) -> usize {
    let mut end = 0;
    for line in text.split_inclusive('\n') {
        if end > 0 && (line.trim().is_empty() || !continues(line.trim())) {
            break;
        }
        if let Some(at) = find_macro(line) {
            return end + at;
        }
        end += line.len();
    }
    end
}

/// The offset of the first macro tag in a line. An escaped brace starts none, and nor does inline code (`{{code}}`).
fn find_macro(line: &str) -> Option<usize> {
    let mut braces = line.match_indices('{').map(|(at, _)| at);
    braces.find(|&at| !line[..at].ends_with(['\\', '{']) && macro_opening(&line[at..]).is_some())
}

pub fn starts_block(line: &str) -> bool {
    heading_level(line).is_some()
        || line.starts_with("bq. ")
        || is_rule(line)
        || list_item(line).is_some()
        || line.starts_with('|')
}

fn heading_level(line: &str) -> Option<u8> {
    match line.as_bytes() {
        [b'h', level @ b'1'..=b'6', b'.', ..] => Some(*level - b'0'),
        _ => None,
    }
}

fn is_rule(line: &str) -> bool {
    line.len() >= 4 && line.bytes().all(|byte| byte == b'-')
}

/// The markers and the text of a list's item.
fn list_item(line: &str) -> Option<(&str, &str)> {
    let text = line.trim_start_matches(['*', '#', '-']);
    let markers = &line[..line.len() - text.len()];
    let is_list = markers == "-" || ((1..=MAX_LIST_DEPTH).contains(&markers.len()) && !markers.contains('-'));
    if is_list && (text.is_empty() || text.starts_with(' ')) { Some((markers, text)) } else { None }
}

/// The name and the whole opening tag of the macro at the start of a text.
fn macro_opening(text: &str) -> Option<(&'static str, &str)> {
    let rest = text.strip_prefix('{')?;
    let name =
        MACROS.into_iter().find(|&name| rest.strip_prefix(name).is_some_and(|after| after.starts_with([':', '}'])))?;

    // The tag must close on the same line.
    let end = text.find(['}', '\n'])?;
    if !text[end..].starts_with('}') {
        return None;
    }
    Some((name, &text[..=end]))
}

/// The block that a macro encloses, and its length with both tags. A tag that is never closed is an empty paragraph.
fn macro_block(text: &str, name: &str, tag: &str) -> (Node, usize) {
    let closing = format!("{{{name}}}");
    let Some((body, _)) = text[tag.len()..].split_once(closing.as_str()) else {
        return (Node::leaf("paragraph"), tag.len());
    };

    let node = match name {
        "code" | "noformat" => {
            let code = body.replace("\r\n", "\n");
            let code = code.strip_prefix('\n').unwrap_or(&code);
            Node::code_block(language(tag), code.strip_suffix('\n').unwrap_or(code))
        }
        "quote" => Node::new("blockquote", parse(body)),
        _ => Node::new("panel", parse(body)).with_attr("open", tag).with_attr("close", closing.as_str()),
    };
    (node, tag.len() + body.len() + closing.len())
}

/// The language in a tag such as `{code:java}` or `{code:title=A|language=java}`.
fn language(tag: &str) -> &str {
    let params = tag.strip_prefix("{code:").unwrap_or_default().trim_end_matches('}').split('|');
    let mut names = params.map(|param| param.strip_prefix("language=").unwrap_or(param));
    names.find(|name| !name.contains('=')).unwrap_or_default()
}

/// A paragraph inside a list, a cell or a quotation.
fn nested_paragraph(markup: &str) -> Node {
    Node::paragraph(inline::parse(markup)).with_source(markup.trim())
}

fn list(markup: &str, is_ordered: bool) -> Node {
    let mut items: Vec<(&str, String)> = Vec::new();
    for text in markup.lines().map(str::trim) {
        if let Some((markers, text)) = list_item(text) {
            items.push((markers, text.to_owned()));
        } else if let Some((_, item_text)) = items.last_mut() {
            item_text.extend(["\n", text]);
        }
    }

    let mut list = Node::leaf(list_kind(is_ordered));
    for (markers, text) in items {
        insert_item(&mut list, &markers[1..], nested_paragraph(&text));
    }
    list
}

fn list_kind(is_ordered: bool) -> &'static str {
    if is_ordered { "orderedList" } else { "bulletList" }
}

/// Appends an item. Each of `inner_markers` takes it one level deeper, into a list within the last item.
fn insert_item(list: &mut Node, inner_markers: &str, paragraph: Node) {
    if inner_markers.is_empty() || list.content.is_empty() {
        list.content.push(Node::leaf("listItem"));
    }
    let Some(item) = list.content.last_mut() else { return };
    if inner_markers.is_empty() {
        item.content.push(paragraph);
        return;
    }

    let kind = list_kind(inner_markers.starts_with('#'));
    if item.content.last().is_none_or(|last| last.kind != kind) {
        item.content.push(Node::leaf(kind));
    }
    if let Some(nested) = item.content.last_mut() {
        insert_item(nested, &inner_markers[1..], paragraph);
    }
}

fn row(markup: &str) -> Option<Node> {
    let mut cells = Vec::new();
    let mut rest = markup.trim();
    while let Some(after_bar) = rest.strip_prefix('|') {
        let kind = if after_bar.starts_with('|') { "tableHeader" } else { "tableCell" };
        let text = after_bar.strip_prefix('|').unwrap_or(after_bar);
        let (cell, after) = text.split_at(cell_length(text));
        if !text.is_empty() {
            cells.push(Node::new(kind, vec![nested_paragraph(cell)]));
        }
        rest = after;
    }
    if cells.is_empty() { None } else { Some(Node::new("tableRow", cells)) }
}

/// A bar within a link does not end the cell.
fn cell_length(text: &str) -> usize {
    let mut is_escaped = false;
    let mut is_in_link = false;
    for (at, character) in text.char_indices() {
        match character {
            _ if is_escaped => {}
            '|' if !is_in_link => return at,
            '[' => is_in_link = true,
            ']' => is_in_link = false,
            _ => {}
        }
        is_escaped = !is_escaped && character == '\\';
    }
    text.len()
}
