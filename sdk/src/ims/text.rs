//! Text on its way to a tracker.

/// The text if it has at most `limit` characters, and else as much of it as fits with "…". Characters are counted in
/// UTF-16, which is how Java counts and is never less than another tracker's count.
pub fn shorten(text: &str, limit: usize) -> String {
    if text.encode_utf16().count() <= limit {
        return text.to_owned();
    }

    let mut shortened = String::new();
    let mut length = 0;
    for character in text.chars() {
        length += character.len_utf16();
        // Stop one short of the limit, to leave room for the ellipsis.
        if length >= limit {
            break;
        }
        shortened.push(character);
    }

    shortened.push('…');
    shortened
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

    /// What to append to a text. The marker is percent-encoded, so that it cannot contain the closing string.
    pub fn suffix(&self, marker: &str) -> String {
        let encoded: String = form_urlencoded::byte_serialize(marker.as_bytes()).collect();
        format!("\n\n{}{encoded}{}", self.open, self.close)
    }

    /// The text without any marker, and the last marker in it.
    pub fn split(&self, text: &str) -> (String, Option<String>) {
        let mut pieces = text.split(self.open);
        let mut clean = pieces.next().unwrap_or_default().to_owned();
        let mut marker = None;

        for piece in pieces {
            if let Some((encoded, rest)) = piece.split_once(self.close)
                && is_encoded(encoded)
            {
                remove_trailing_blank_line(&mut clean);
                clean.push_str(rest);
                marker = decode(encoded);
            } else {
                // The opening string is part of the text here, and begins no marker.
                clean.push_str(self.open);
                clean.push_str(piece);
            }
        }

        (clean, marker)
    }
}

/// Removes the blank line that [`HiddenMarker::suffix`] put before a marker. A browser saves an edited text with CRLF.
fn remove_trailing_blank_line(text: &mut String) {
    for blank_line in ["\n\n", "\r\n\r\n"] {
        if text.ends_with(blank_line) {
            text.truncate(text.len() - blank_line.len());
            return;
        }
    }
}

fn decode(encoded: &str) -> Option<String> {
    let (decoded, _) = form_urlencoded::parse(encoded.as_bytes()).next()?;
    Some(decoded.into_owned())
}

fn is_encoded(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"*-._%+".contains(&byte))
}
