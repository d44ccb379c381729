//! What people read, in their language. The English text is the key into each catalogue.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fmt;

use serde::{Deserialize, Serialize};

/// English text for people, which every catalogue must translate. `{name}` takes the argument of that name.
#[macro_export]
macro_rules! text {
    ($english:literal $(, $name:ident = $value:expr)* $(,)?) => {
        $crate::messages::Text::new($english, vec![$((stringify!($name), $value.to_string())),*])
    };
}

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

    /// The best match for an `Accept-Language` header (RFC 9110 §12.5.4).
    pub fn negotiate(header: &str) -> Option<Self> {
        let weighted = header.split(',').filter_map(|range| {
            let (tag, weight) = range.split_once(';').unwrap_or((range, "q=1"));
            Some((Self::of_tag(tag)?, weight.trim().strip_prefix("q=")?.parse::<f32>().ok().filter(|q| *q > 0.0)?))
        });
        weighted.reduce(|best, next| if next.1 > best.1 { next } else { best }).map(|(locale, _)| locale)
    }
}

/// A sentence and its arguments, not yet in any language.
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

/// In one pass, so that an argument that looks like a placeholder stays text.
pub fn fill(template: &str, arguments: &[(&str, String)]) -> String {
    let mut pieces = template.split('{');
    let mut filled = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let argument = |(name, rest)| Some((&arguments.iter().find(|(key, _)| *key == name)?.1, rest));
        match piece.split_once('}').and_then(argument) {
            Some((value, rest)) => filled.extend([value.as_str(), rest]),
            None => filled.extend(["{", piece]),
        }
    }
    filled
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

    pub fn say(&self, locale: Locale, text: &Text) -> String {
        fill(self.translate(locale, &text.english), &text.arguments)
    }
}

#[cfg(test)]
mod tests;
