//! Merges edited Markdown into the text that it came from.
//!
//! A block that still reads the same is kept as it was, wherever it has moved. A container that was edited stays
//! what it was, such as a panel, and its children are merged in turn. In an edited line, a mention or a smart link
//! comes back if its text is still there. What Markdown does not show at all is always kept.

use std::collections::{BTreeMap, VecDeque};
use std::mem::take;
use std::slice;

use super::markdown;
use super::node::{Node, push_text};

/// How far ahead to look for the container that an edited one was.
const SEARCH_WIDTH: usize = 50;

pub fn blocks(old: &[Node], new: Vec<Node>) -> Vec<Node> {
    if old.is_empty() {
        return new;
    }
    let readings: Vec<Option<String>> = old.iter().map(reading).collect();
    let matches = find_untouched(&readings, &new);
    let mut is_free: Vec<bool> = readings.iter().map(Option::is_some).collect();
    for &index in matches.iter().flatten() {
        is_free[index] = false;
    }
    let edited = old.iter().zip(&is_free).filter(|(_, is_free)| **is_free);
    let mut atoms: Vec<&Node> = edited.flat_map(|(block, _)| &block.content).filter(|child| child.is_atom()).collect();

    let unseen =
        |from: usize, to: usize| (from..to).filter(|&index| readings[index].is_none()).map(|index| old[index].clone());
    let (mut merged, mut cursor) = (Vec::new(), 0);
    for (block, untouched) in new.into_iter().zip(matches) {
        let mut nearby =
            (cursor..old.len()).take(SEARCH_WIDTH).take_while(|&index| is_free[index] || readings[index].is_none());
        let was = untouched.or_else(|| nearby.find(|&index| is_free[index] && is_same_container(&old[index], &block)));
        let Some(index) = was else {
            merged.push(with_atoms(block, &mut atoms));
            continue;
        };
        merged.extend(unseen(cursor, index));
        merged.push(if untouched.is_some() { old[index].clone() } else { container(&old[index], block) });
        is_free[index] = false;
        cursor = cursor.max(index + 1);
    }
    merged.extend(unseen(cursor, old.len()));
    merged
}

/// What a block says in Markdown, as that is printed after being read. None if Markdown does not show it.
fn reading(block: &Node) -> Option<String> {
    let text = markdown::print(&markdown::parse(&markdown::print(slice::from_ref(block))));
    let holds_a_place = matches!(block.kind.as_str(), "listItem" | "tableRow" | "tableCell" | "tableHeader");
    (holds_a_place || !text.is_empty()).then_some(text)
}

/// For each new block, the old one that reads the same. Each is used once.
fn find_untouched(readings: &[Option<String>], new: &[Node]) -> Vec<Option<usize>> {
    let mut places: BTreeMap<String, VecDeque<usize>> = BTreeMap::new();
    for (index, text) in readings.iter().enumerate() {
        if let Some(text) = text {
            places.entry(text.clone()).or_default().push_back(index);
        }
    }
    new.iter().map(|block| places.get_mut(&reading(block)?)?.pop_front()).collect()
}

fn is_same_container(old: &Node, new: &Node) -> bool {
    match new.kind.as_str() {
        "blockquote" => old.is_frame(),
        "tableCell" | "tableHeader" => matches!(old.kind.as_str(), "tableCell" | "tableHeader"),
        "bulletList" | "orderedList" | "taskList" | "listItem" | "table" | "tableRow" => old.kind == new.kind,
        _ => false,
    }
}

fn container(old: &Node, new: Node) -> Node {
    let attrs = if new.kind == "orderedList" { new.attrs } else { old.attrs.clone() };
    // An empty cell or item holds an empty paragraph only because it must hold something.
    let is_blank = matches!(old.content.as_slice(), [only] if only.kind == "paragraph" && only.content.is_empty());
    let content = if is_blank { new.content } else { blocks(&old.content, new.content) };
    Node { attrs, marks: old.marks.clone(), ..Node::new(&old.kind, content) }
}

/// Puts back each atom whose text the block's own line still has.
fn with_atoms(mut block: Node, atoms: &mut Vec<&Node>) -> Node {
    if block.kind == "codeBlock" {
        return block;
    }
    atoms.retain(|atom| {
        let label = atom.label();
        let found = block.content.iter().enumerate().find_map(|(index, piece)| Some((index, position(piece, &label)?)));
        let Some((index, at)) = found else { return true };
        let mut line = take(&mut block.content);
        let rest = line.split_off(index + 1);
        let piece = line.pop().unwrap_or_default();
        push_text(&mut line, &piece.text[..at], &piece.marks);
        line.push(Node::clone(atom));
        push_text(&mut line, &piece.text[at + label.len()..], &piece.marks);
        line.extend(rest);
        block.content = line;
        false
    });
    block
}

/// Where a label stands in a piece of text, as words of its own.
fn position(piece: &Node, label: &str) -> Option<usize> {
    if piece.kind != "text" || label.is_empty() || piece.mark("code").is_some() {
        return None;
    }
    // A link is the same smart link only if it still has that address and shows nothing else.
    if let Some(link) = piece.mark("link") {
        return (link.attr("href") == label && piece.text == label).then_some(0);
    }
    let text = piece.text.as_str();
    let stands_apart = |&at: &usize| {
        !text[..at].ends_with(char::is_alphanumeric) && !text[at + label.len()..].starts_with(char::is_alphanumeric)
    };
    text.match_indices(label).map(|(at, _)| at).find(stands_apart)
}
