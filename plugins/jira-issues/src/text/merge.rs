//! Merges edited Markdown into the text that it came from.
//!
//! A block whose Markdown is unchanged is kept as it was, wherever it has moved. An edited container keeps its kind,
//! such as a panel, and its children are merged in turn. In an edited line, a mention or a smart link is restored if
//! its text is still there. A block that Markdown does not show at all is always kept.

use std::collections::{BTreeMap, VecDeque};
use std::mem::take;
use std::slice;

use super::markdown;
use super::node::{Node, push_text};

/// How many old blocks to look ahead for the original of an edited container.
const LOOKAHEAD: usize = 50;

/// The state of an old block during a merge.
#[derive(Clone, Copy, PartialEq)]
enum State {
    /// Markdown does not show it, so no edit can have touched it.
    Hidden,
    /// No new block corresponds to it so far.
    Unmatched,
    /// A new block corresponds to it.
    Matched,
}

/// Merges one list of sibling blocks.
struct Merger<'a> {
    old: &'a [Node],
    /// The state of each old block.
    states: Vec<State>,
    /// The mentions and other atoms of the unmatched blocks, which an edited line may still contain as text.
    atoms: Vec<&'a Node>,
    /// The index of the first old block that the merge has not passed.
    cursor: usize,
    merged: Vec<Node>,
}

pub fn blocks(old: &[Node], new: Vec<Node>) -> Vec<Node> {
    if old.is_empty() {
        return new;
    }

    let old_markdown: Vec<Option<String>> = old.iter().map(normalized_markdown).collect();
    let matches = match_unchanged(&old_markdown, &new);

    let mut merger = Merger::new(old, &old_markdown, &matches);
    for (block, unchanged) in new.into_iter().zip(matches) {
        if let Some(index) = unchanged {
            merger.push_matched(index, old[index].clone());
        } else if let Some(index) = merger.find_container(&block) {
            merger.push_matched(index, merge_container(&old[index], block));
        } else {
            merger.push_new(block);
        }
    }
    merger.keep_hidden_before(old.len());
    merger.merged
}

impl<'a> Merger<'a> {
    fn new(old: &'a [Node], old_markdown: &[Option<String>], matches: &[Option<usize>]) -> Self {
        let mut states: Vec<State> = old_markdown
            .iter()
            .map(|markdown| if markdown.is_some() { State::Unmatched } else { State::Hidden })
            .collect();
        for &index in matches.iter().flatten() {
            states[index] = State::Matched;
        }

        let mut atoms: Vec<&'a Node> = Vec::new();
        for (block, state) in old.iter().zip(&states) {
            if *state == State::Unmatched {
                atoms.extend(block.content.iter().filter(|child| child.is_atom()));
            }
        }
        Self { old, states, atoms, cursor: 0, merged: Vec::new() }
    }

    /// Finds the old container that an edited block came from. The search stops at the next matched block.
    fn find_container(&self, block: &Node) -> Option<usize> {
        for index in (self.cursor..self.old.len()).take(LOOKAHEAD) {
            match self.states[index] {
                State::Matched => return None,
                State::Unmatched if is_same_container(&self.old[index], block) => return Some(index),
                State::Unmatched | State::Hidden => {}
            }
        }
        None
    }

    /// Appends a block in place of the old one at `index`.
    fn push_matched(&mut self, index: usize, block: Node) {
        self.keep_hidden_before(index);
        self.merged.push(block);
        self.states[index] = State::Matched;
        self.cursor = self.cursor.max(index + 1);
    }

    /// Appends a block that corresponds to no old one, and restores each atom whose text it contains.
    fn push_new(&mut self, mut block: Node) {
        if block.kind != "codeBlock" {
            for atom in take(&mut self.atoms) {
                if !restore_atom(&mut block.content, atom) {
                    self.atoms.push(atom);
                }
            }
        }
        self.merged.push(block);
    }

    /// Appends the hidden old blocks from the cursor up to `end`.
    fn keep_hidden_before(&mut self, end: usize) {
        for index in self.cursor..end {
            if self.states[index] == State::Hidden {
                self.merged.push(self.old[index].clone());
            }
        }
    }
}

/// A block's Markdown, parsed and printed once more so that equal blocks compare equal. `None` if Markdown does not
/// show the block.
fn normalized_markdown(block: &Node) -> Option<String> {
    let printed = markdown::print(slice::from_ref(block));
    let normalized = markdown::print(&markdown::parse(&printed));

    let is_shown_when_empty = matches!(block.kind.as_str(), "listItem" | "tableRow" | "tableCell" | "tableHeader");
    if normalized.is_empty() && !is_shown_when_empty { None } else { Some(normalized) }
}

/// For each new block, the index of an old one with the same Markdown. Each old block is matched at most once.
fn match_unchanged(old_markdown: &[Option<String>], new: &[Node]) -> Vec<Option<usize>> {
    let mut indices: BTreeMap<String, VecDeque<usize>> = BTreeMap::new();
    for (index, markdown) in old_markdown.iter().enumerate() {
        if let Some(markdown) = markdown {
            indices.entry(markdown.clone()).or_default().push_back(index);
        }
    }

    let mut matches = Vec::new();
    for block in new {
        let candidates = normalized_markdown(block).and_then(|markdown| indices.get_mut(&markdown));
        matches.push(candidates.and_then(VecDeque::pop_front));
    }
    matches
}

fn is_same_container(old: &Node, new: &Node) -> bool {
    match new.kind.as_str() {
        "blockquote" => old.is_shown_as_quote(),
        "tableCell" | "tableHeader" => matches!(old.kind.as_str(), "tableCell" | "tableHeader"),
        "bulletList" | "orderedList" | "taskList" | "listItem" | "table" | "tableRow" => old.kind == new.kind,
        _ => false,
    }
}

fn merge_container(old: &Node, new: Node) -> Node {
    let attrs = if new.kind == "orderedList" { new.attrs } else { old.attrs.clone() };

    // An empty cell or item has an empty paragraph only because ADF requires content, so there is nothing to keep.
    let is_blank = matches!(old.content.as_slice(), [only] if only.kind == "paragraph" && only.content.is_empty());
    let content = if is_blank { new.content } else { blocks(&old.content, new.content) };
    Node { attrs, marks: old.marks.clone(), ..Node::new(&old.kind, content) }
}

/// Replaces the first occurrence of an atom's label in a line with the atom. Returns whether there was one.
fn restore_atom(line: &mut Vec<Node>, atom: &Node) -> bool {
    let label = atom.label();
    let found = line.iter().enumerate().find_map(|(index, piece)| Some((index, find_label(piece, &label)?)));
    let Some((index, at)) = found else { return false };

    let rest = line.split_off(index + 1);
    let piece = line.pop().unwrap_or_default();
    push_text(line, &piece.text[..at], &piece.marks);
    line.push(atom.clone());
    push_text(line, &piece.text[at + label.len()..], &piece.marks);
    line.extend(rest);
    true
}

/// The offset at which a label occurs in a text node as whole words.
fn find_label(piece: &Node, label: &str) -> Option<usize> {
    if piece.kind != "text" || label.is_empty() || piece.mark("code").is_some() {
        return None;
    }

    // A link is the same smart link only if it still has that address and shows nothing else.
    if let Some(link) = piece.mark("link") {
        return if link.attr("href") == label && piece.text == label { Some(0) } else { None };
    }

    for (at, _) in piece.text.match_indices(label) {
        let before = &piece.text[..at];
        let after = &piece.text[at + label.len()..];
        if !before.ends_with(char::is_alphanumeric) && !after.starts_with(char::is_alphanumeric) {
            return Some(at);
        }
    }
    None
}
