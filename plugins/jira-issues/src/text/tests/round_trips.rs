//! Seeded random texts, through each conversion and back.

use fastrand::Rng;

use crate::text::node::{Node, push_code, push_text};
use crate::text::{Document, Format, markdown, wiki};

const CASES: u64 = 300;
const WORDS: [&str; 24] = [
    "one", "two", "größe", "日本", "a-b", "a_b", "*", "_", "-", "#", "1.", "[x", "a]", "{code}", "|", "\\", "<b>",
    "&amp;", "&#1;", "`", "~", "hi!", "h1.", "(so)",
];
const CODE: [&str; 4] = ["a*b", "x`y", "f(x)", "{k}"];

fn pick<'a>(rng: &mut Rng, choices: &[&'a str]) -> &'a str {
    choices[rng.usize(..choices.len())]
}

fn line(rng: &mut Rng) -> Vec<Node> {
    let mut line = Vec::new();
    for index in 0..rng.usize(1..6) {
        if index > 0 && rng.usize(..4) > 0 {
            push_text(&mut line, " ", &[]);
        }

        let mut marks = Vec::new();
        for kind in ["strong", "em", "strike"] {
            if rng.usize(..5) == 0 {
                marks.push(Node::leaf(kind));
            }
        }
        if rng.usize(..8) == 0 {
            marks.insert(0, Node::link("https://example.org/a_b?c=(d)"));
        }

        match rng.usize(..8) {
            0 => push_code(&mut line, pick(rng, &CODE), &marks),
            _ => push_text(&mut line, pick(rng, &WORDS), &marks),
        }
    }
    line
}

fn several(rng: &mut Rng, mut make: impl FnMut(&mut Rng) -> Node) -> Vec<Node> {
    (0..rng.usize(1..4)).map(|_| make(rng)).collect()
}

fn list(rng: &mut Rng, depth: usize) -> Node {
    let kind = pick(rng, &["bulletList", "orderedList"]);
    let items = several(rng, |rng| {
        let mut content = vec![Node::paragraph(line(rng))];
        if depth > 0 && rng.usize(..3) == 0 {
            content.push(list(rng, depth - 1));
        }
        Node::new("listItem", content)
    });
    Node::new(kind, items)
}

fn row(rng: &mut Rng, kind: &str) -> Node {
    Node::new("tableRow", (0..2).map(|_| Node::new(kind, vec![Node::paragraph(line(rng))])).collect())
}

fn block(rng: &mut Rng) -> Node {
    match rng.usize(..8) {
        0 => Node::new("heading", line(rng)).with_attr("level", rng.u8(1..=6)),
        1 => Node::code_block(pick(rng, &["", "java"]), pick(rng, &["a *b*", "```\n  c", "{quote}\n\nd"])),
        2 => list(rng, 2),
        3 => Node::new("blockquote", several(rng, |rng| Node::paragraph(line(rng)))),
        4 => Node::new("table", vec![row(rng, "tableHeader"), row(rng, "tableCell")]),
        5 => Node::leaf("rule"),
        6 => Node::paragraph([line(rng), vec![Node::leaf("hardBreak")], line(rng)].concat()),
        _ => Node::paragraph(line(rng)),
    }
}

fn texts() -> impl Iterator<Item = (u64, Vec<Node>)> {
    (0..CASES).map(|seed| (seed, several(&mut Rng::with_seed(seed), block)))
}

/// Each character that is not a space, with the blocks around it and its marks.
fn meaning(nodes: &[Node], ancestors: &str) -> Vec<String> {
    let mut described = Vec::new();
    for node in nodes {
        let mut marks: Vec<String> =
            node.marks.iter().map(|mark| format!("{}{}", mark.kind, mark.attr("href"))).collect();
        marks.sort();

        for character in node.text.chars().filter(|character| !character.is_whitespace()) {
            described.push(format!("{ancestors} {marks:?} {character}"));
        }
        described.extend(meaning(&node.content, &format!("{ancestors}/{}", node.kind)));
    }
    described
}

#[test]
fn markdown_says_what_the_tree_said() {
    for (seed, blocks) in texts() {
        let printed = markdown::print(&blocks);
        assert_eq!(meaning(&markdown::parse(&printed), ""), meaning(&blocks, ""), "seed {seed}:\n{printed}");
    }
}

#[test]
fn wiki_markup_says_what_the_tree_said() {
    for (seed, blocks) in texts() {
        let printed = wiki::print(&blocks);
        assert_eq!(meaning(&wiki::parse(&printed), ""), meaning(&blocks, ""), "seed {seed}:\n{printed}");
    }
}

#[test]
fn markdown_comes_back_from_jira_as_it_went_and_is_then_no_change() {
    for (seed, blocks) in texts() {
        let sent = markdown::print(&blocks);
        for format in [Format::Adf, Format::Wiki] {
            let stored = Document::default().edited(&sent, format).value;
            let document = Document::read(&stored).unwrap();
            assert_eq!(document.markdown(), sent, "seed {seed}: {stored}");
            let again = document.edited(&sent, format);
            assert!(again.is_unchanged && again.value == stored, "seed {seed}: {stored}");
        }
    }
}

#[test]
fn any_markup_can_be_read_and_is_printed_back_untouched() {
    let pieces =
        ["{code}", "{quote}", "{{", "}}", "[", "]", "|", "*", "-", "_", "!", "\\", "\n", " ", "h1.", "bq. ", "é", "&#"];
    for seed in 0..CASES {
        let mut rng = Rng::with_seed(seed);
        let markup: String = (0..40).map(|_| pick(&mut rng, &pieces)).collect();
        assert_eq!(wiki::print(&wiki::parse(&markup)), markup.trim(), "seed {seed}");
    }
}
