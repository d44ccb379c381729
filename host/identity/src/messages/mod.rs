//! What people read, in their language. The English text is the key into each catalogue.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fmt;

pub use mortise_model::Locale;

/// English text for people, which every catalogue must translate. `{name}` takes the argument of that name.
#[macro_export]
macro_rules! text {
    ($english:literal $(, $name:ident = $value:expr)* $(,)?) => {
        $crate::messages::Text::new($english, vec![$((stringify!($name), $value.to_string())),*])
    };
}

/// A sentence and its arguments, not yet translated.
#[derive(Clone, Debug, PartialEq)]
pub struct Text {
    english: Cow<'static, str>,
    arguments: Vec<(&'static str, String)>,
}

impl Text {
    pub fn new(english: &'static str, arguments: Vec<(&'static str, String)>) -> Self {
        Self { english: english.into(), arguments }
    }

    /// A paragraph that is only a link.
    pub(crate) fn link(url: String) -> Self {
        Self::new("{link}", vec![("link", url)])
    }

    pub(crate) fn arguments(&self) -> &[(&'static str, String)] {
        &self.arguments
    }
}

impl From<&'static str> for Text {
    fn from(english: &'static str) -> Self {
        Self::new(english, Vec::new())
    }
}

impl From<String> for Text {
    fn from(english: String) -> Self {
        Self { english: english.into(), arguments: Vec::new() }
    }
}

impl fmt::Display for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&fill(&self.english, &self.arguments))
    }
}

/// Replaces each `{name}` with the first argument of that name. It makes one pass, so that an argument that looks
/// like a placeholder stays text.
pub fn fill(template: &str, arguments: &[(&str, String)]) -> String {
    let mut pieces = template.split('{');
    let mut filled = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        if let Some((name, rest)) = piece.split_once('}')
            && let Some((_, value)) = arguments.iter().find(|(key, _)| *key == name)
        {
            filled.push_str(value);
            filled.push_str(rest);
        } else {
            filled.push('{');
            filled.push_str(piece);
        }
    }
    filled
}

/// The name in each `{name}` of a template.
pub(crate) fn placeholders_in(template: &str) -> impl Iterator<Item = &str> {
    template.split('{').skip(1).filter_map(|piece| piece.split_once('}')).map(|(name, _)| name)
}

/// The translations. They also serve the built-in plugins' forms, and any other plugin's that uses the same words.
pub struct Catalogues {
    german: HashMap<String, String>,
    french: HashMap<String, String>,
}

impl Catalogues {
    pub fn built_in() -> serde_json::Result<Self> {
        Ok(Self {
            german: serde_json::from_str(include_str!("de.json"))?,
            french: serde_json::from_str(include_str!("fr.json"))?,
        })
    }

    /// Text that the catalogue lacks stays English.
    pub fn translate<'a>(&'a self, locale: Locale, english: &'a str) -> &'a str {
        let translated = match locale {
            Locale::En => None,
            Locale::De => self.german.get(english),
            Locale::Fr => self.french.get(english),
        };
        translated.map_or(english, String::as_str)
    }

    /// Translates a text and fills in its arguments.
    pub fn say(&self, locale: Locale, text: &Text) -> String {
        fill(self.translate(locale, &text.english), &text.arguments)
    }
}

#[cfg(test)]
mod tests;
