//! The body of an issue or a comment. A hidden marker in it identifies the write that created it.

use mortise_sdk::ims::{HiddenMarker, shorten};

pub const MAX_BODY_CHARS: usize = 65_536;

/// A body as it is sent to GitHub.
pub struct Body {
    pub text: String,
    pub is_truncated: bool,
}

impl Body {
    /// The body of a new issue or comment.
    pub fn new(markdown: &str, marker: &str) -> Self {
        Self::with_suffix(markdown, &HiddenMarker::HTML.suffix(marker))
    }

    /// A body that replaces `current` and keeps its marker.
    pub fn replacing(current: Option<&str>, markdown: &str) -> Self {
        let (_, marker) = split_marker(current);
        match marker {
            Some(marker) => Self::new(markdown, &marker),
            None => Self::with_suffix(markdown, ""),
        }
    }

    /// Truncates the text as far as needed to leave room for the suffix.
    fn with_suffix(markdown: &str, suffix: &str) -> Self {
        let kept = shorten(markdown, MAX_BODY_CHARS.saturating_sub(suffix.len()));
        Self { is_truncated: kept != markdown, text: format!("{kept}{suffix}") }
    }

    /// Whether `current` has the same text, apart from the markers.
    pub fn has_same_text(&self, current: Option<&str>) -> bool {
        let (text, _) = split_marker(Some(&self.text));
        let (current_text, _) = split_marker(current);
        text == current_text
    }
}

/// Returns the text without its marker, and the marker.
pub fn split_marker(body: Option<&str>) -> (String, Option<String>) {
    HiddenMarker::HTML.split(body.unwrap_or_default())
}

pub fn has_marker(body: Option<&str>, marker: &str) -> bool {
    let (_, found) = split_marker(body);
    found.as_deref() == Some(marker)
}
