//! Saying things in one language of one tenant.

use mortise_model::Locale;

use super::{Catalogue, Text, fill};

/// Text between these keeps its own direction (Unicode Standard Annex 9, §2.4).
const FIRST_STRONG_ISOLATE: char = '\u{2068}';
const POP_DIRECTIONAL_ISOLATE: char = '\u{2069}';

/// Text that no catalogue has stays English.
pub struct Translator<'a> {
    locale: Locale,
    /// The first that has a text wins.
    catalogues: Vec<&'a Catalogue>,
}

impl<'a> Translator<'a> {
    pub(super) fn new(locale: Locale, catalogues: Vec<&'a Catalogue>) -> Self {
        Self { locale, catalogues }
    }

    /// The language that it speaks, which the tenant has.
    pub fn locale(&self) -> Locale {
        self.locale
    }

    /// The translation of exactly this text, with its placeholders still in it.
    pub fn wording<'t>(&'t self, english: &'t str) -> &'t str {
        self.get(english).unwrap_or(english)
    }

    /// Translates a text and fills in its arguments.
    pub fn say(&self, text: &Text) -> String {
        if text.arguments.is_empty() {
            return self.translate(&text.english);
        }
        self.fill_in(self.wording(&text.english), &text.arguments)
    }

    /// Puts values into a translation.
    pub fn fill_in(&self, wording: &str, arguments: &[(&str, String)]) -> String {
        let isolated: Vec<_> = arguments.iter().map(|(name, value)| (*name, self.isolate(value))).collect();
        fill(wording, &isolated)
    }

    /// Translates finished text, such as a plugin's or a broken rule's, which may have values in it.
    pub fn translate(&self, text: &str) -> String {
        if let Some(translation) = self.find(text) {
            return translation;
        }
        // An `Invalid` is a field's name and a rule, which many fields share.
        if let Some((field, rule)) = text.strip_prefix('`').and_then(|rest| rest.split_once("` "))
            && let Some(rule) = self.find(rule)
        {
            return format!("`{field}` {rule}");
        }
        text.to_owned()
    }

    /// What to call a provider that has no name of its own, if the catalogues have a name for its plugin.
    pub fn name_for_plugin(&self, plugin: &str) -> Option<&str> {
        let name = self.get(&format!("provider:{plugin}"))?;
        Some(self.wording(name))
    }

    fn get(&self, english: &str) -> Option<&'a str> {
        self.catalogues.iter().copied().find_map(|catalogue| catalogue.get(english))
    }

    fn find(&self, text: &str) -> Option<String> {
        self.catalogues.iter().find_map(|catalogue| catalogue.translate(text, |value| self.isolate(value)))
    }

    /// Keeps an address or a name in its own direction inside a sentence that runs from right to left. Numbers and links
    /// stay bare, because people copy them.
    fn isolate(&self, value: &str) -> String {
        let is_number = value.bytes().all(|byte| byte.is_ascii_digit());
        let is_link = value.starts_with("https://") || value.starts_with("http://");
        if !self.locale.is_right_to_left() || is_number || is_link {
            return value.to_owned();
        }
        format!("{FIRST_STRONG_ISOLATE}{value}{POP_DIRECTIONAL_ISOLATE}")
    }
}
