//! What people read, in their language. The English text is the key into each catalogue.

mod catalogue;
mod catalogues;
mod translator;

use std::borrow::Cow;
use std::fmt;

use catalogue::Catalogue;
pub use catalogues::Catalogues;
pub use mortise_model::Locale;
pub use translator::Translator;

/// The argument that holds a provider's name, which is translated too.
pub const PROVIDER: &str = "provider";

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
    /// Not a `Vec`, which would make every `Error` larger.
    arguments: Box<[(&'static str, String)]>,
}

impl Text {
    pub fn new(english: &'static str, arguments: Vec<(&'static str, String)>) -> Self {
        Self { english: english.into(), arguments: arguments.into() }
    }

    /// A paragraph that is only a link.
    pub(crate) fn link(url: String) -> Self {
        Self::new("{link}", vec![("link", url)])
    }

    pub(crate) fn arguments(&self) -> &[(&'static str, String)] {
        &self.arguments
    }

    /// The same text, with another value for each argument of one name.
    pub(crate) fn with_argument(&self, name: &str, replace: impl Fn(&str) -> String) -> Self {
        let mut text = self.clone();
        for (key, value) in &mut text.arguments {
            if *key == name {
                *value = replace(value.as_str());
            }
        }
        text
    }
}

impl From<&'static str> for Text {
    fn from(english: &'static str) -> Self {
        Self::new(english, Vec::new())
    }
}

impl From<String> for Text {
    fn from(english: String) -> Self {
        Self { english: english.into(), arguments: Box::default() }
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

#[cfg(test)]
mod completeness;
#[cfg(test)]
mod tests;
