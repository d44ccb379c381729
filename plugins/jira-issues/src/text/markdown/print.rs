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

/// CommonMark allows a list's number nine digits.
const HIGHEST_START: u64 = 100_000_000;

pub fn print(blocks: &[Node]) -> String {
    join(blocks, false)
}

fn join(blocks: &[Node], is_list_item: bool) -> String {
    let (mut printed, mut last_list, mut is_alternate) = (String::new(), None, false);
    for node in blocks {
        // Two lists in a row would run together, unless their markers differ.
        let list = node.kind.ends_with("List").then_some(node.kind == "orderedList");
        let alternates = list.is_some() && list == last_list && !is_alternate;
        let text = block(node, alternates);
        if text.is_empty() {
            continue;
        }
        if !printed.is_empty() {
            let is_tight = is_list_item && ["- ", "1. "].into_iter().any(|marker| text.starts_with(marker));
            printed.push_str(if is_tight { "\n" } else { "\n\n" });
        }
        printed.push_str(&text);
        (last_list, is_alternate) = (list, alternates);
    }
    printed
}

fn block(node: &Node, is_alternate: bool) -> String {
    match node.kind.as_str() {
        "heading" => heading(node),
        "codeBlock" => code_block(node),
        "rule" => "---".to_owned(),
        "bulletList" | "orderedList" => list(node, is_alternate),
        "taskList" | "decisionList" => list(&node.to_bullets(), is_alternate),
        "taskItem" => paragraph(&node.to_task_line()),
        "listItem" => join(&node.content, true),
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
    SYNTAX.lines(node).iter().map(|line| guard_start(line)).collect::<Vec<_>>().join("\n")
}

/// Keeps a line from beginning a block or, if it is empty, from ending one.
fn guard_start(line: &str) -> String {
    let rest = line.trim_start_matches(|c: char| c.is_ascii_digit());
    let after_number = rest.strip_prefix(['.', ')']).filter(|_| rest.len() < line.len());
    if after_number.is_some_and(|after| after.is_empty() || after.starts_with([' ', '\t'])) {
        format!("{}\\{rest}", &line[..line.len() - rest.len()])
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
    let fence = fence(&code, 3);
    format!("{fence}{}\n{code}{}{fence}", node.language(), if code.is_empty() { "" } else { "\n" })
}

/// More backticks than the code has in a row.
fn fence(code: &str, at_least: usize) -> String {
    let longest = code.split(|c: char| c != '`').map(str::len).max().unwrap_or(0);
    "`".repeat(at_least.max(longest + 1))
}

fn list(node: &Node, is_alternate: bool) -> String {
    let mut lines = Vec::new();
    for (item, number) in node.content.iter().zip(node.number("order").min(HIGHEST_START)..) {
        let marker = match (node.kind == "orderedList", is_alternate) {
            (true, false) => format!("{number}."),
            (true, true) => format!("{number})"),
            (false, false) => "-".to_owned(),
            (false, true) => "*".to_owned(),
        };
        let body = with_task_box(block(item, false));
        let indent = " ".repeat(marker.len() + 1);
        let mut body = body.lines();
        lines.push(match body.next() {
            Some(first) => format!("{marker} {first}"),
            None => marker,
        });
        lines.extend(body.map(|line| if line.is_empty() { String::new() } else { format!("{indent}{line}") }));
    }
    lines.join("\n")
}

fn with_task_box(item: String) -> String {
    let boxes = [("\\[x\\] ", "[x] "), ("\\[ \\] ", "[ ] ")];
    let task =
        boxes.into_iter().find_map(|(escaped, plain)| item.strip_prefix(escaped).map(|rest| format!("{plain}{rest}")));
    task.unwrap_or(item)
}

/// The first row is the head, since Markdown has no table without one.
fn table(node: &Node) -> String {
    let width = node.content.iter().map(|row| row.content.len()).max().unwrap_or(0);
    let cell = |cell: &Node| SYNTAX.lines(cell).join("<br>").replace('|', "\\|");
    let mut rows: Vec<Vec<String>> = node.content.iter().map(|row| row.content.iter().map(cell).collect()).collect();
    let Some(head) = rows.first_mut().filter(|_| width > 0) else { return String::new() };
    head.resize(width, String::new());
    rows.insert(1, vec!["---".to_owned(); width]);
    rows.iter().map(|cells| format!("| {} |", cells.join(" | "))).collect::<Vec<_>>().join("\n")
}

fn text(span: &Span) -> String {
    let text = span.text.as_str();
    if span.style.is_code {
        let loses_spaces = text.starts_with(' ') && text.ends_with(' ') && !text.trim().is_empty();
        let padding = if text.starts_with('`') || text.ends_with('`') || loses_spaces { " " } else { "" };
        return format!("{fence}{padding}{text}{padding}{fence}", fence = fence(text, 1));
    }
    let mut escaped = String::with_capacity(text.len());
    for (at, character) in text.char_indices() {
        let (before, after) = (&text[..at], &text[at + character.len_utf8()..]);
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
    // Otherwise it would be an image.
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
