//! Reads the text within a block of wiki markup.

use crate::text::node::{Node, WIKI_ATOM, attachment, push_code, push_text};

pub const LINE_BREAK: &str = "\\\\";
/// What ends an address that stands bare in a text, besides a space.
pub const URL_ENDS: [char; 6] = ['[', ']', '{', '}', '|', '\\'];

/// Each mark with its usual delimiter, and the one that also works within a word.
const EMPHASES: [(&str, &str, &str); 4] =
    [("strong", "*", "{*}"), ("em", "_", "{_}"), ("strike", "-", "{-}"), ("underline", "+", "{+}")];

/// Reads one stretch of a line, under the marks around it.
struct Reader<'a> {
    content: &'a mut Vec<Node>,
    marks: Vec<Node>,
    /// The closers that the rest of the stretch is known to lack, so that none is looked for twice.
    missing: Vec<&'static str>,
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

/// The first place of `needle` that no backslash escapes, and whose surroundings are accepted.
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
    let (mut reader, mut at) = (Reader { content, marks, missing: Vec::new() }, 0);
    while at < text.len() {
        let (before, rest) = text.split_at(at);
        at += match reader.markup(before, rest) {
            Some(length) => length,
            None => reader.plain(rest),
        };
    }
}

impl Reader<'_> {
    /// Takes an address, a word or one other character, and says how long that was.
    fn plain(&mut self, text: &str) -> usize {
        let end = if starts_with_url(text) {
            text.find(|c: char| c.is_whitespace() || URL_ENDS.contains(&c))
        } else {
            text.find(|c: char| !c.is_alphanumeric())
        };
        let length = end.unwrap_or(text.len()).max(text.chars().next().map_or(0, char::len_utf8));
        push_text(self.content, &text[..length], &self.marks);
        length
    }

    /// Takes the markup at the start of `text`, if there is any, and says how long it was.
    fn markup(&mut self, before: &str, text: &str) -> Option<usize> {
        if !text.starts_with(|c: char| c.is_ascii_punctuation()) {
            return None;
        }
        if text.starts_with(LINE_BREAK) {
            self.content.push(Node::leaf("hardBreak"));
            return Some(LINE_BREAK.len());
        }
        if let Some((character, length)) = escaped(text) {
            push_text(self.content, &character.to_string(), &self.marks);
            return Some(length);
        }
        if let Some((code, length)) = self.enclosed(text, "{{", "}}") {
            push_code(self.content, &unescape(code), &self.marks);
            return Some(length);
        }
        for unseen in ["{color", "{anchor:"] {
            if let Some((_, length)) = self.enclosed(text, unseen, "}") {
                return Some(length);
            }
        }
        if let Some((inner, length)) = self.enclosed(text, "[", "]") {
            self.bracketed(inner, &text[..length]);
            return Some(length);
        }
        if let Some((inner, length)) = self.enclosed(text, "!", "!").filter(|(inner, _)| is_image(inner)) {
            self.atom(attachment(inner.split('|').next().unwrap_or(inner)), &text[..length]);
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
        self.marked(inner, Node::leaf(kind));
        Some(length)
    }

    fn bracketed(&mut self, inner: &str, markup: &str) {
        if let Some(user) = inner.strip_prefix('~') {
            self.atom(format!("@{}", user.strip_prefix("accountid:").unwrap_or(user)), markup);
        } else if let Some(file) = inner.strip_prefix('^') {
            self.atom(attachment(file), markup);
        } else if let Some(bar) = find_unescaped(inner, "|", |_, _| true) {
            let href = inner[bar + 1..].split('|').next().unwrap_or_default();
            self.marked(&inner[..bar], Node::link(href.trim()));
        } else if starts_with_url(inner) || inner.starts_with("mailto:") {
            let mut marks = self.marks.clone();
            marks.push(Node::link(inner));
            push_text(self.content, inner, &marks);
        } else {
            self.atom(markup.to_owned(), markup);
        }
    }

    fn marked(&mut self, text: &str, mark: Node) {
        let mut marks = self.marks.clone();
        marks.push(mark);
        read(text, marks, self.content);
    }

    fn atom(&mut self, label: String, markup: &str) {
        let atom = Node { marks: self.marks.clone(), ..Node::leaf(WIKI_ATOM) };
        self.content.push(atom.with_attr("text", label).with_source(markup, 0));
    }

    fn enclosed<'t>(&mut self, text: &'t str, open: &str, close: &'static str) -> Option<(&'t str, usize)> {
        self.enclosed_if(text, open, close, |_, _| true)
    }

    /// What stands between two delimiters at the start of a text, and the length of the whole.
    fn enclosed_if<'t>(
        &mut self,
        text: &'t str,
        open: &str,
        close: &'static str,
        accept: impl Fn(&str, &str) -> bool,
    ) -> Option<(&'t str, usize)> {
        let rest = text.strip_prefix(open).filter(|_| !self.missing.contains(&close))?;
        let Some(end) = find_unescaped(rest, close, accept) else {
            self.missing.push(close);
            return None;
        };
        Some((&rest[..end], open.len() + end + close.len()))
    }
}

/// Whether what stands between two exclamation marks names a file.
fn is_image(inner: &str) -> bool {
    let name = inner.split('|').next().unwrap_or(inner);
    let extension = name.rsplit_once('.').map_or("", |(_, extension)| extension);
    let is_extension = (2..=5).contains(&extension.len()) && extension.bytes().all(|byte| byte.is_ascii_alphanumeric());
    name.starts_with(char::is_alphanumeric) && is_extension
}

/// The character that a backslash or a numeric entity stands for, and the length of that.
fn escaped(text: &str) -> Option<(char, usize)> {
    if let Some(rest) = text.strip_prefix('\\') {
        return rest.chars().next().filter(char::is_ascii_punctuation).map(|character| (character, 2));
    }
    let rest = text.strip_prefix("&#")?;
    let digits = rest.bytes().take(7).take_while(u8::is_ascii_digit).count();
    let character = char::from_u32(rest[..digits].parse().ok()?).filter(|character| !character.is_control())?;
    rest[digits..].starts_with(';').then_some((character, digits + 3))
}

fn unescape(mut text: &str) -> String {
    let mut plain = String::new();
    while let Some(next) = text.chars().next() {
        let (character, length) = escaped(text).unwrap_or((next, next.len_utf8()));
        plain.push(character);
        text = &text[length..];
    }
    plain
}
