//! Fits a tree to ADF's schema, which allows less nesting than Markdown. Jira refuses a document that violates it.

use serde_json::{Value, json};

use super::node::{Node, push_text};

pub fn document(blocks: Vec<Node>) -> Value {
    let blocks: Vec<Node> = blocks.into_iter().map(fit).collect();
    json!({ "type": "doc", "version": 1, "content": blocks })
}

fn fit(mut node: Node) -> Node {
    let forbidden: &[&str] = match node.kind.as_str() {
        "blockquote" => &["blockquote", "heading", "rule", "table", "taskList"],
        "listItem" => &["blockquote", "heading", "rule", "table"],
        "panel" => &["blockquote", "table"],
        _ => &[],
    };
    let mut content = Vec::new();
    for child in node.content {
        push_allowed(child, forbidden, &mut content);
    }

    // These containers may not be empty, and a list item may not start with a list.
    let needs_paragraph = match node.kind.as_str() {
        "listItem" => content.first().is_none_or(|first| first.kind.ends_with("List")),
        "blockquote" | "panel" | "tableCell" | "tableHeader" => content.is_empty(),
        _ => false,
    };
    if needs_paragraph {
        content.insert(0, Node::leaf("paragraph"));
    }

    node.content = content;
    node
}

/// Appends a node or, if its kind is forbidden here, the closest allowed equivalent.
fn push_allowed(node: Node, forbidden: &[&str], siblings: &mut Vec<Node>) {
    let is_part_of_table = matches!(node.kind.as_str(), "tableRow" | "tableHeader" | "tableCell");
    let is_forbidden = forbidden.contains(&node.kind.as_str()) || (is_part_of_table && !forbidden.is_empty());
    if !is_forbidden {
        siblings.push(fit(node));
        return;
    }

    match node.kind.as_str() {
        "heading" => siblings.push(Node::paragraph(node.content)),
        "taskList" => siblings.push(fit(node.to_bullets())),
        "rule" => {
            let mut dashes = Vec::new();
            push_text(&mut dashes, "———", &[]);
            siblings.push(Node::paragraph(dashes));
        }
        _ => {
            for child in node.content {
                push_allowed(child, forbidden, siblings);
            }
        }
    }
}
