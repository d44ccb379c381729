//! Prints inline content as Markdown or wiki markup. ADF marks each text node separately, while both markups nest
//! their delimiters.

use super::node::Node;

/// The marks that are written with delimiters, outermost first.
const EMPHASES: [&str; 3] = ["strong", "em", "strike"];

/// The characters, besides whitespace, that can be next to a delimiter without changing its meaning.
const BOUNDARIES: &str = ".,;:!?()\"'";

#[derive(Clone, Default, PartialEq)]
pub struct Style {
    pub link: Option<String>,
    pub is_code: bool,
    /// Whether each of [`EMPHASES`] applies.
    emphases: [bool; 3],
}

/// A stretch of one line in one style.
pub struct Span {
    pub text: String,
    pub style: Style,
    /// Its original wiki markup, if it is an atom such as a mention.
    pub markup: Option<String>,
}

/// How one emphasis is written.
pub struct Delimiter {
    pub usual: &'static str,
    pub works_within_words: bool,
    /// The opening and closing delimiters that work anywhere.
    pub forced: [&'static str; 2],
}

/// What differs between the markups.
pub struct Syntax {
    /// In the order of [`EMPHASES`].
    pub delimiters: [Delimiter; 3],
    /// Prints a span's text, escaped or as inline code.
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
    /// Prints all text below a node. Each break or block starts a line; leading and trailing empty lines are dropped.
    pub fn lines(&self, node: &Node) -> Vec<String> {
        let mut spans = vec![Vec::new()];
        collect_spans(node, &mut spans);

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
                Some(href) if is_bare_url(run, href) => (self.link)(&mut line, href, None),
                Some(href) => (self.link)(&mut line, href, Some(printed.as_str())),
                None => line.push_str(&printed),
            }
        }
        line.trim().to_owned()
    }

    /// Prints spans with the emphasis at index `level` of [`EMPHASES`] and, within it, all later ones.
    fn emphasise(&self, spans: &[Span], level: usize) -> String {
        let Some(delimiter) = self.delimiters.get(level) else { return spans.iter().map(self.text).collect() };

        let mut runs: Vec<(bool, String)> = Vec::new();
        for run in spans.chunk_by(|a, b| a.style.emphases[level] == b.style.emphases[level]) {
            let is_emphasised = run.iter().any(|span| span.style.emphases[level]);
            runs.push((is_emphasised, self.emphasise(run, level + 1)));
        }

        let mut printed = String::new();
        for (index, (is_emphasised, text)) in runs.iter().enumerate() {
            if *is_emphasised && !text.trim().is_empty() {
                let next_character = runs.get(index + 1).and_then(|(_, next)| next.chars().next());
                delimiter.push_enclosed(&mut printed, text, next_character);
            } else {
                printed.push_str(text);
            }
        }
        printed
    }
}

impl Delimiter {
    /// Appends text between delimiters. `next_character` is the one that will be printed after it.
    fn push_enclosed(&self, printed: &mut String, text: &str, next_character: Option<char>) {
        // Neither markup allows whitespace on the inner side of a delimiter, so it stays outside.
        let leading = &text[..text.len() - text.trim_start().len()];
        let trimmed = text.trim();
        let trailing = &text[text.trim_end().len()..];
        printed.push_str(leading);

        let before = printed.chars().next_back();
        let after = trailing.chars().next().or(next_character);
        let usual_works = self.works_between(before, trimmed.chars().next())
            && self.works_between(after, trimmed.chars().next_back());
        let [open, close] = if usual_works { [self.usual; 2] } else { self.forced };
        printed.extend([open, trimmed, close, trailing]);
    }

    /// Whether the usual delimiter is recognised between a character outside the emphasis and one inside it.
    fn works_between(&self, outer: Option<char>, inner: Option<char>) -> bool {
        let Some(outer) = outer else { return true };
        let is_within_word = outer.is_alphanumeric() && inner.is_some_and(char::is_alphanumeric);
        outer.is_whitespace() || BOUNDARIES.contains(outer) || (self.works_within_words && is_within_word)
    }
}

/// Whether a link's label is just its own URL, without any style.
fn is_bare_url(run: &[Span], href: &str) -> bool {
    let [span] = run else { return false };
    let is_plain = !span.style.is_code && !span.style.emphases.contains(&true);
    let is_url = href.starts_with("http") && href.contains("://") && !href.contains([' ', '<', '>']);
    is_url && is_plain && span.text == href
}

fn collect_spans(node: &Node, lines: &mut Vec<Vec<Span>>) {
    for (index, child) in node.content.iter().enumerate() {
        if index > 0 && !child.is_inline() {
            lines.push(Vec::new());
        }
        collect_spans(child, lines);
    }
    if !node.content.is_empty() {
        return;
    }

    let markup = match &node.source {
        Some(source) if node.is_atom() => Some(source.markup.clone()),
        _ => None,
    };
    for (index, text) in node.label().split('\n').enumerate() {
        if index > 0 {
            lines.push(Vec::new());
        }
        if !text.is_empty()
            && let Some(line) = lines.last_mut()
        {
            push_span(line, Span { text: text.replace('\r', ""), style: Style::of(node), markup: markup.clone() });
        }
    }
}

/// Appends a span, joined to the one before it if their styles are the same and neither is an atom.
fn push_span(line: &mut Vec<Span>, span: Span) {
    if let Some(last) = line.last_mut()
        && last.style == span.style
        && last.markup.is_none()
        && span.markup.is_none()
    {
        last.text.push_str(&span.text);
    } else {
        line.push(span);
    }
}
