//! Parses the text within a block of wiki markup.

use crate::text::node::{Node, WIKI_ATOM, attachment_label, push_code, push_text};

pub const LINE_BREAK: &str = "\\\\";
/// The characters, besides whitespace, that end a bare URL.
pub const URL_ENDS: [char; 6] = ['[', ']', '{', '}', '|', '\\'];

/// Each mark with its usual delimiter, and the one that also works within a word.
const EMPHASES: [(&str, &str, &str); 4] =
    [("strong", "*", "{*}"), ("em", "_", "{_}"), ("strike", "-", "{-}"), ("underline", "+", "{+}")];

/// The most digits in a numeric character reference.
const MAX_ENTITY_DIGITS: usize = 7;

/// Parses one part of a line, applying the marks that enclose it.
struct Reader<'a> {
    content: &'a mut Vec<Node>,
    marks: Vec<Node>,
    /// The closing delimiters that the rest of the text is known to lack, so that none is searched for twice.
    missing_closers: Vec<&'static str>,
}

pub fn parse(markup: &str) -> Vec<Node> {
    let mut content = Vec::new();
    for (index, line) in markup.trim().lines().map(str::trim).enumerate() {
        if index > 0 {
            content.push(Node::leaf("hardBreak"));
        }
        read(line.strip_suffix(LINE_BREAK).unwrap_or(line), Vec::new(), &mut content);
    }
    content
}

pub fn starts_with_url(text: &str) -> bool {
    text.starts_with("https://") || text.starts_with("http://")
}

/// The offset of the first `needle` that no backslash escapes, and for which `accept(before, after)` holds.
fn find_unescaped(text: &str, needle: &str, accept: impl Fn(&str, &str) -> bool) -> Option<usize> {
    let mut characters = text.char_indices();
    while let Some((at, character)) = characters.next() {
        if character == '\\' {
            characters.next();
        } else if text[at..].strip_prefix(needle).is_some_and(|after| accept(&text[..at], after)) {
            return Some(at);
        }
    }
    None
}

fn read(text: &str, marks: Vec<Node>, content: &mut Vec<Node>) {
    let mut reader = Reader { content, marks, missing_closers: Vec::new() };
    let mut at = 0;
    while at < text.len() {
        let (before, rest) = text.split_at(at);
        at += match reader.markup(before, rest) {
            Some(length) => length,
            None => reader.plain(rest),
        };
    }
}

impl Reader<'_> {
    /// Consumes a URL, a word or one other character, and returns its length.
    fn plain(&mut self, text: &str) -> usize {
        let end = if starts_with_url(text) {
            text.find(|c: char| c.is_whitespace() || URL_ENDS.contains(&c))
        } else {
            text.find(|c: char| !c.is_alphanumeric())
        };
        let first_character_length = text.chars().next().map_or(0, char::len_utf8);
        let length = end.unwrap_or(text.len()).max(first_character_length);

        push_text(self.content, &text[..length], &self.marks);
        length
    }

    /// Consumes the markup at the start of `text`, if there is any, and returns its length.
    fn markup(&mut self, before: &str, text: &str) -> Option<usize> {
        if !text.starts_with(|c: char| c.is_ascii_punctuation()) {
            return None;
        }

        if text.starts_with(LINE_BREAK) {
            self.content.push(Node::leaf("hardBreak"));
            return Some(LINE_BREAK.len());
        }
        if let Some((character, length)) = parse_escape(text) {
            push_text(self.content, &character.to_string(), &self.marks);
            return Some(length);
        }
        if let Some((code, length)) = self.enclosed(text, "{{", "}}") {
            push_code(self.content, &unescape(code), &self.marks);
            return Some(length);
        }

        for ignored_tag in ["{color", "{anchor:"] {
            if let Some((_, length)) = self.enclosed(text, ignored_tag, "}") {
                return Some(length);
            }
        }

        if let Some((inner, length)) = self.enclosed(text, "[", "]") {
            self.bracketed(inner, &text[..length]);
            return Some(length);
        }
        if let Some((inner, length)) = self.enclosed(text, "!", "!")
            && is_image(inner)
        {
            self.push_atom(attachment_label(image_name(inner)), &text[..length]);
            return Some(length);
        }
        self.emphasis(before, text)
    }

    fn emphasis(&mut self, before: &str, text: &str) -> Option<usize> {
        let (kind, usual, forced) =
            EMPHASES.into_iter().find(|&(_, usual, forced)| text.starts_with(usual) || text.starts_with(forced))?;
        if self.marks.iter().any(|mark| mark.kind == kind) {
            return None;
        }

        let (inner, length) = match text.strip_prefix(usual) {
            None => self.enclosed(text, forced, forced)?,
            Some(after) if after.starts_with(char::is_whitespace) || after.starts_with(usual) => return None,
            Some(_) if before.ends_with(char::is_alphanumeric) || before.ends_with(usual) => return None,
            Some(_) => self.enclosed_if(text, usual, usual, |inner, after| {
                !inner.ends_with(char::is_whitespace) && !after.starts_with(char::is_alphanumeric)
            })?,
        };
        self.read_with_mark(inner, Node::leaf(kind));
        Some(length)
    }

    /// Consumes a mention, an attachment or a link. Anything else in brackets is kept as an atom.
    fn bracketed(&mut self, inner: &str, markup: &str) {
        if let Some(user) = inner.strip_prefix('~') {
            self.push_atom(format!("@{}", user.strip_prefix("accountid:").unwrap_or(user)), markup);
        } else if let Some(file) = inner.strip_prefix('^') {
            self.push_atom(attachment_label(file), markup);
        } else if let Some(bar) = find_unescaped(inner, "|", |_, _| true) {
            let href = inner[bar + 1..].split('|').next().unwrap_or_default();
            self.read_with_mark(&inner[..bar], Node::link(href.trim()));
        } else if starts_with_url(inner) || inner.starts_with("mailto:") {
            let mut marks = self.marks.clone();
            marks.push(Node::link(inner));
            push_text(self.content, inner, &marks);
        } else {
            self.push_atom(markup.to_owned(), markup);
        }
    }

    fn read_with_mark(&mut self, text: &str, mark: Node) {
        let mut marks = self.marks.clone();
        marks.push(mark);
        read(text, marks, self.content);
    }

    fn push_atom(&mut self, label: String, markup: &str) {
        let atom = Node { marks: self.marks.clone(), ..Node::leaf(WIKI_ATOM) };
        self.content.push(atom.with_attr("text", label).with_source(markup));
    }

    fn enclosed<'t>(&mut self, text: &'t str, open: &str, close: &'static str) -> Option<(&'t str, usize)> {
        self.enclosed_if(text, open, close, |_, _| true)
    }

    /// The content between two delimiters at the start of a text, and its length with the delimiters.
    fn enclosed_if<'t>(
        &mut self,
        text: &'t str,
        open: &str,
        close: &'static str,
        accept: impl Fn(&str, &str) -> bool,
    ) -> Option<(&'t str, usize)> {
        let rest = text.strip_prefix(open)?;
        if self.missing_closers.contains(&close) {
            return None;
        }

        let Some(end) = find_unescaped(rest, close, accept) else {
            self.missing_closers.push(close);
            return None;
        };
        Some((&rest[..end], open.len() + end + close.len()))
    }
}

/// The file name in `name|attributes`.
fn image_name(inner: &str) -> &str {
    inner.split_once('|').map_or(inner, |(name, _)| name)
}

/// Whether the text between two exclamation marks names a file.
fn is_image(inner: &str) -> bool {
    let name = image_name(inner);
    let extension = name.rsplit_once('.').map_or("", |(_, extension)| extension);
    let is_extension = (2..=5).contains(&extension.len()) && extension.bytes().all(|byte| byte.is_ascii_alphanumeric());
    name.starts_with(char::is_alphanumeric) && is_extension
}

/// The character that a backslash escape or a numeric character reference stands for, and the escape's length.
fn parse_escape(text: &str) -> Option<(char, usize)> {
    if let Some(rest) = text.strip_prefix('\\') {
        let character = rest.chars().next().filter(char::is_ascii_punctuation)?;
        return Some((character, "\\".len() + character.len_utf8()));
    }

    let rest = text.strip_prefix("&#")?;
    let digits = rest.bytes().take(MAX_ENTITY_DIGITS).take_while(u8::is_ascii_digit).count();
    let character = char::from_u32(rest[..digits].parse().ok()?)?;
    if character.is_control() || !rest[digits..].starts_with(';') {
        return None;
    }
    Some((character, "&#".len() + digits + ";".len()))
}

fn unescape(mut text: &str) -> String {
    let mut plain = String::new();
    while let Some(next) = text.chars().next() {
        let (character, length) = parse_escape(text).unwrap_or((next, next.len_utf8()));
        plain.push(character);
        text = &text[length..];
    }
    plain
}
