use serde::{Deserialize, Serialize};

/// A language that pages and mail are translated into.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Locale {
    #[default]
    En,
    De,
    Fr,
}

impl Locale {
    pub const ALL: [Self; 3] = [Self::En, Self::De, Self::Fr];

    pub fn tag(self) -> &'static str {
        match self {
            Self::En => "en",
            Self::De => "de",
            Self::Fr => "fr",
        }
    }

    /// The language of a tag such as `de-CH`.
    pub fn of_tag(tag: &str) -> Option<Self> {
        let language = tag.trim().split(['-', '_']).next()?;
        Self::ALL.into_iter().find(|locale| locale.tag().eq_ignore_ascii_case(language))
    }

    /// The best match for an `Accept-Language` header (RFC 9110 §12.5.4). Of equal weights, the first wins.
    pub fn negotiate(header: &str) -> Option<Self> {
        let mut best = None;
        // A weight of zero means "not acceptable", so it never wins.
        let mut best_weight = 0.0;
        for (locale, weight) in header.split(',').filter_map(parse_language_range) {
            if weight > best_weight {
                best = Some(locale);
                best_weight = weight;
            }
        }
        best
    }
}

/// Reads one element of `Accept-Language`, such as `de-CH;q=0.9`.
fn parse_language_range(range: &str) -> Option<(Locale, f32)> {
    let (tag, parameter) = range.split_once(';').unwrap_or((range, "q=1"));
    let weight = parameter.trim().strip_prefix("q=")?.parse().ok()?;
    Some((Locale::of_tag(tag)?, weight))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_known_language_with_the_highest_weight_wins() {
        assert_eq!(Locale::negotiate("nl, fr;q=0.5, de-CH;q=0.9, en;q=0.9"), Some(Locale::De));
        assert_eq!(Locale::negotiate("de;q=0, *"), None);
    }
}
