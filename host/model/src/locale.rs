//! Language tags (BCP 47), and choosing among them.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Enough for a language, a script, a region and a variant.
const MAX_TAG_BYTES: usize = 24;
const RIGHT_TO_LEFT_SCRIPTS: [&str; 7] = ["Adlm", "Arab", "Hebr", "Nkoo", "Rohg", "Syrc", "Thaa"];
/// The languages that are written from right to left unless their tag names a script.
const RIGHT_TO_LEFT_LANGUAGES: [&str; 17] =
    ["ar", "arc", "ary", "arz", "ckb", "dv", "fa", "he", "ks", "nqo", "prs", "ps", "sd", "syr", "ug", "ur", "yi"];

/// A language tag such as `de` or `pt-BR`, in its usual letter case. It is padded with zeros, so that it can be copied.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Locale([u8; MAX_TAG_BYTES]);

#[allow(non_upper_case_globals, reason = "they are used like the variants of an enum")]
impl Locale {
    pub const En: Self = Self::of_canonical("en");
    pub const De: Self = Self::of_canonical("de");
    pub const Fr: Self = Self::of_canonical("fr");
}

impl Locale {
    /// The languages that every tenant has.
    pub const BUILT_IN: [Self; 3] = [Self::En, Self::De, Self::Fr];

    const fn of_canonical(tag: &str) -> Self {
        let mut bytes = [0; MAX_TAG_BYTES];
        let mut index = 0;
        while index < tag.len() && index < MAX_TAG_BYTES {
            bytes[index] = tag.as_bytes()[index];
            index += 1;
        }
        Self(bytes)
    }

    pub fn tag(&self) -> &str {
        let length = self.0.iter().position(|byte| *byte == 0).unwrap_or(MAX_TAG_BYTES);
        str::from_utf8(&self.0[..length]).unwrap_or_default()
    }

    /// Reads a tag such as `de-CH` or `pt_br`, as far as it is well formed and without its extensions. Whether a tenant
    /// has that language is another question.
    pub fn of_tag(tag: &str) -> Option<Self> {
        let mut subtags = tag.trim().split(['-', '_']);
        let language = subtags.next()?;
        if !(2..=3).contains(&language.len()) || !language.bytes().all(|byte| byte.is_ascii_alphabetic()) {
            return None;
        }

        let mut canonical = language.to_ascii_lowercase();
        for subtag in subtags {
            let is_subtag = (2..=8).contains(&subtag.len()) && subtag.bytes().all(|byte| byte.is_ascii_alphanumeric());
            if !is_subtag || canonical.len() + 1 + subtag.len() > MAX_TAG_BYTES {
                break;
            }
            canonical.push('-');
            canonical.push_str(&in_usual_case(subtag));
        }
        Some(Self::of_canonical(&canonical))
    }

    /// Like [`Self::of_tag`], but all of the text must be the tag.
    pub fn of_whole_tag(tag: &str) -> Option<Self> {
        Self::of_tag(tag).filter(|locale| locale.tag().len() == tag.len())
    }

    /// The tag without its script, region and variant.
    pub fn language(&self) -> &str {
        self.tag().split('-').next().unwrap_or_default()
    }

    /// This tag, and then each more general one (RFC 4647 §3.4): `pt-BR`, `pt`.
    pub fn with_fallbacks(self) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(self), Self::more_general)
    }

    fn more_general(&self) -> Option<Self> {
        // Browsers name these regions, and leave out the script that sets them apart.
        if matches!(self.tag(), "zh-TW" | "zh-HK" | "zh-MO") {
            return Some(Self::of_canonical("zh-Hant"));
        }
        let (general, _) = self.tag().rsplit_once('-')?;
        Some(Self::of_canonical(general))
    }

    /// The one of `offered` that serves a reader of this: the same, a more general one, or else another region's.
    pub fn closest_in(self, offered: &[Self]) -> Option<Self> {
        if let Some(found) = self.with_fallbacks().find(|locale| offered.contains(locale)) {
            return Some(found);
        }
        offered.iter().find(|locale| locale.language() == self.language()).copied()
    }

    pub fn is_right_to_left(&self) -> bool {
        match self.tag().split('-').nth(1) {
            Some(subtag) if is_script(subtag) => RIGHT_TO_LEFT_SCRIPTS.contains(&subtag),
            _ => RIGHT_TO_LEFT_LANGUAGES.contains(&self.language()),
        }
    }

    /// The best of `offered` for an `Accept-Language` header (RFC 9110 §12.5.4). Of equal weights, the first wins.
    pub fn negotiate(header: &str, offered: &[Self]) -> Option<Self> {
        let mut best = None;
        // A weight of zero means "not acceptable", so it never wins.
        let mut best_weight = 0.0;
        for (wanted, weight) in header.split(',').filter_map(parse_language_range) {
            if weight > best_weight
                && let Some(locale) = wanted.closest_in(offered)
            {
                best = Some(locale);
                best_weight = weight;
            }
        }
        best
    }
}

fn is_script(subtag: &str) -> bool {
    subtag.len() == 4 && subtag.bytes().all(|byte| byte.is_ascii_alphabetic())
}

/// RFC 5646 §2.1.1: `Hant` for a script, `BR` for a region, and lower case for the rest.
fn in_usual_case(subtag: &str) -> String {
    if subtag.len() == 2 {
        return subtag.to_ascii_uppercase();
    }
    let mut cased = subtag.to_ascii_lowercase();
    if is_script(subtag) {
        cased[..1].make_ascii_uppercase();
    }
    cased
}

/// Reads one element of `Accept-Language`, such as `de-CH;q=0.9`.
fn parse_language_range(range: &str) -> Option<(Locale, f32)> {
    let (tag, parameter) = range.split_once(';').unwrap_or((range, "q=1"));
    let weight = parameter.trim().strip_prefix(['q', 'Q'])?.strip_prefix('=')?.parse().ok()?;
    Some((Locale::of_tag(tag)?, weight))
}

impl Default for Locale {
    fn default() -> Self {
        Self::En
    }
}

impl fmt::Debug for Locale {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.tag())
    }
}

impl Serialize for Locale {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.tag())
    }
}

impl<'de> Deserialize<'de> for Locale {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let tag = String::deserialize(deserializer)?;
        Self::of_tag(&tag).ok_or_else(|| serde::de::Error::custom("expected a language tag such as `pt-BR`"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn locale(tag: &str) -> Locale {
        Locale::of_tag(tag).unwrap()
    }

    #[test]
    fn the_first_known_language_with_the_highest_weight_wins() {
        let negotiate = |header: &str| Locale::negotiate(header, &Locale::BUILT_IN);
        assert_eq!(negotiate("nl, fr;q=0.5, de-CH;q=0.9, en;q=0.9"), Some(Locale::De));
        assert_eq!(negotiate("de;q=0, *"), None);
    }

    #[test]
    fn a_tag_is_read_in_any_spelling() {
        assert_eq!(locale(" ZH_hant_tw ").tag(), "zh-Hant-TW");
        assert_eq!(locale("de-DE-u-co-phonebk").tag(), "de-DE");
        assert_eq!(Locale::of_whole_tag("de-DE-u-co-phonebk"), None);
        for tag in ["", "*", "german", "é", "d3", "../de"] {
            assert_eq!(Locale::of_tag(tag), None, "{tag}");
        }
    }

    #[test]
    fn a_region_falls_back_to_its_language_and_then_to_another_region() {
        let offered = ["pt", "pt-BR", "es-MX", "zh-Hans", "zh-Hant"].map(locale);
        for (wanted, found) in [("pt-BR", "pt-BR"), ("pt-PT", "pt"), ("es", "es-MX"), ("zh-TW", "zh-Hant")] {
            assert_eq!(locale(wanted).closest_in(&offered), Some(locale(found)));
        }
        assert_eq!(locale("ja").closest_in(&offered), None);
    }

    #[test]
    fn the_script_decides_the_direction() {
        for (tag, is_right_to_left) in [("ar-EG", true), ("az-Arab", true), ("sd-Deva", false), ("de", false)] {
            assert_eq!(locale(tag).is_right_to_left(), is_right_to_left, "{tag}");
        }
    }
}
