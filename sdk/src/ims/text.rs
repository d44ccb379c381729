//! Text on its way to a tracker.

/// The text if it has at most `limit` characters, and else as much of it as fits with "…". Characters are counted in
/// UTF-16, which is how Java counts and is never less than another tracker's count.
pub fn shorten(text: &str, limit: usize) -> String {
    if text.encode_utf16().count() <= limit {
        return text.to_owned();
    }
    let mut length = 0;
    let fits = |character: &char| {
        length += character.len_utf16();
        length < limit
    };
    text.chars().take_while(fits).chain(['…']).collect()
}

/// Keeps a write's marker at the end of a text, between two strings that the tracker does not show.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct HiddenMarker {
    /// What comes before the marker.
    pub open: &'static str,
    /// What comes after it.
    pub close: &'static str,
}

impl HiddenMarker {
    /// An HTML comment, which Markdown does not show.
    pub const HTML: Self = Self::new("<!-- mortise:", " -->");

    /// Hides a marker between these two strings.
    pub const fn new(open: &'static str, close: &'static str) -> Self {
        Self { open, close }
    }

    /// What to append to a text. The marker is percent-encoded, so that it cannot end its own hiding place.
    pub fn suffix(&self, marker: &str) -> String {
        let encoded: String = form_urlencoded::byte_serialize(marker.as_bytes()).collect();
        format!("\n\n{}{encoded}{}", self.open, self.close)
    }

    /// The text without any marker, and the last marker in it.
    pub fn split(&self, text: &str) -> (String, Option<String>) {
        let mut pieces = text.split(self.open);
        let (mut clean, mut marker) = (pieces.next().unwrap_or_default().to_owned(), None);
        for piece in pieces {
            let Some((encoded, rest)) = piece.split_once(self.close).filter(|(encoded, _)| is_encoded(encoded)) else {
                clean.extend([self.open, piece]);
                continue;
            };
            // A browser saves an edited text with CRLF.
            let kept = clean.strip_suffix("\n\n").or_else(|| clean.strip_suffix("\r\n\r\n")).map(str::len);
            clean.truncate(kept.unwrap_or(clean.len()));
            clean.push_str(rest);
            marker = form_urlencoded::parse(encoded.as_bytes()).next().map(|(decoded, _)| decoded.into_owned());
        }
        (clean, marker)
    }
}

fn is_encoded(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"*-._%+".contains(&byte))
}
