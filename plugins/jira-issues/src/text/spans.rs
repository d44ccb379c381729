//! Printing lines. ADF marks each piece of text by itself, while both markups nest their delimiters.

use super::node::Node;

/// The marks that are written with delimiters, outermost first.
const EMPHASES: [&str; 3] = ["strong", "em", "strike"];

/// What can stand beside a delimiter without changing its meaning, besides a space.
const BOUNDARIES: &str = ".,;:!?()\"'";

#[derive(Clone, Default, PartialEq)]
pub struct Style {
    pub link: Option<String>,
    pub is_code: bool,
    emphases: [bool; 3],
}

/// A stretch of one line in one style.
pub struct Span {
    pub text: String,
    pub style: Style,
    /// The wiki markup that stands for it, if it is a mention or the like.
    pub markup: Option<String>,
}

/// How one emphasis is written.
pub struct Delimiter {
    pub usual: &'static str,
    pub works_within_words: bool,
    /// The opening and the closing that work anywhere.
    pub forced: [&'static str; 2],
}

/// What differs between the markups.
pub struct Syntax {
    /// In the order of [`EMPHASES`].
    pub delimiters: [Delimiter; 3],
    pub text: fn(&Span) -> String,
    /// Appends a link, given its address and its printed label. A link that shows its own address has no label.
    pub link: fn(&mut String, &str, Option<&str>),
}

impl Style {
    fn of(node: &Node) -> Self {
        Self {
            link: node.mark("link").map(|link| link.attr("href")).or(node.card_url()).map(str::to_owned),
            is_code: node.mark("code").is_some(),
            emphases: EMPHASES.map(|kind| node.mark(kind).is_some()),
        }
    }
}

impl Syntax {
    /// All text below a node, a line to each break or block, without empty lines at the ends.
    pub fn lines(&self, node: &Node) -> Vec<String> {
        let mut spans = vec![Vec::new()];
        collect(node, &mut spans);
        let mut lines: Vec<String> = spans.iter().map(|line| self.line(line)).skip_while(String::is_empty).collect();
        while lines.last().is_some_and(String::is_empty) {
            lines.pop();
        }
        lines
    }

    fn line(&self, spans: &[Span]) -> String {
        let mut line = String::new();
        for run in spans.chunk_by(|a, b| a.style.link == b.style.link) {
            let printed = self.emphasise(run, 0);
            match run.first().and_then(|span| span.style.link.as_deref()) {
                Some(href) if shows_only(run, href) => (self.link)(&mut line, href, None),
                Some(href) => (self.link)(&mut line, href, Some(printed.as_str())),
                None => line.push_str(&printed),
            }
        }
        line.trim().to_owned()
    }

    fn emphasise(&self, spans: &[Span], level: usize) -> String {
        let Some(delimiter) = self.delimiters.get(level) else { return spans.iter().map(self.text).collect() };
        let is_marked = |span: &Span| span.style.emphases[level];
        let runs = spans.chunk_by(|a, b| is_marked(a) == is_marked(b));
        let runs: Vec<(bool, String)> =
            runs.map(|run| (run.iter().any(is_marked), self.emphasise(run, level + 1))).collect();
        let mut printed = String::new();
        for (index, (is_emphasised, text)) in runs.iter().enumerate() {
            let core = text.trim();
            if !is_emphasised || core.is_empty() {
                printed.push_str(text);
                continue;
            }
            // Neither markup allows a space on the inner side of a delimiter.
            let (lead, tail) = (&text[..text.len() - text.trim_start().len()], &text[text.trim_end().len()..]);
            printed.push_str(lead);
            let after = tail.chars().next().or_else(|| runs.get(index + 1).and_then(|(_, next)| next.chars().next()));
            let works = delimiter.works_between(printed.chars().next_back(), core.chars().next())
                && delimiter.works_between(after, core.chars().next_back());
            let [open, close] = if works { [delimiter.usual; 2] } else { delimiter.forced };
            printed.extend([open, core, close, tail]);
        }
        printed
    }
}

impl Delimiter {
    fn works_between(&self, outer: Option<char>, inner: Option<char>) -> bool {
        let Some(outer) = outer else { return true };
        let is_within_word = outer.is_alphanumeric() && inner.is_some_and(char::is_alphanumeric);
        outer.is_whitespace() || BOUNDARIES.contains(outer) || (self.works_within_words && is_within_word)
    }
}

fn shows_only(run: &[Span], href: &str) -> bool {
    let is_plain = |style: &Style| !style.is_code && !style.emphases.contains(&true);
    let is_address = href.starts_with("http") && href.contains("://") && !href.contains([' ', '<', '>']);
    is_address && matches!(run, [span] if span.text == href && is_plain(&span.style))
}

fn collect(node: &Node, lines: &mut Vec<Vec<Span>>) {
    for (index, child) in node.content.iter().enumerate() {
        if index > 0 && !child.is_inline() {
            lines.push(Vec::new());
        }
        collect(child, lines);
    }
    if !node.content.is_empty() {
        return;
    }
    let markup = node.source.as_ref().filter(|_| node.is_atom()).map(|source| source.markup.clone());
    for (index, text) in node.label().split('\n').enumerate() {
        if index > 0 {
            lines.push(Vec::new());
        }
        if let Some(line) = lines.last_mut().filter(|_| !text.is_empty()) {
            append(line, Span { text: text.replace('\r', ""), style: Style::of(node), markup: markup.clone() });
        }
    }
}

fn append(line: &mut Vec<Span>, span: Span) {
    let joins = |last: &Span| last.style == span.style && last.markup.is_none() && span.markup.is_none();
    if let Some(last) = line.last_mut().filter(|last| joins(last)) {
        last.text.push_str(&span.text);
    } else {
        line.push(span);
    }
}
