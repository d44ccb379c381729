//! Making and reading the values of fields.

use super::{Choice, Context, Edit, FieldInfo, ImsUser, RichText, Value};

impl Context {
    /// A text that the person's strategy added with
    /// [`ProviderTokens::with_detail`](crate::ProviderTokens::with_detail).
    pub fn token_detail(&self, name: &str) -> Option<String> {
        let (_, json) = self.token_details.iter().find(|(key, _)| key == name)?;
        serde_json::from_str(json).ok()
    }
}

impl ImsUser {
    /// A person known only by their stable id.
    pub fn new(id: impl Into<String>) -> Self {
        Self { id: id.into(), username: None, display_name: None, extensions: Vec::new() }
    }
}

impl RichText {
    /// Markdown, without the tracker's own form.
    pub fn new(markdown: impl Into<String>) -> Self {
        Self { markdown: markdown.into(), original: None }
    }
}

impl Choice {
    /// A choice with an id and a name.
    pub fn new(id: impl Into<String>, name: impl Into<String>) -> Self {
        Self { id: id.into(), name: name.into(), extensions: Vec::new() }
    }

    /// A choice whose name is its id, as a label's often is.
    pub fn named(name: &str) -> Self {
        Self::new(name, name)
    }
}

impl Value {
    /// Plain text.
    pub fn text(text: impl Into<String>) -> Self {
        Self::Text(text.into())
    }

    /// Rich text.
    pub fn markdown(markdown: impl Into<String>) -> Self {
        Self::RichText(RichText::new(markdown))
    }

    /// One choice, such as a status.
    pub fn choice(id: impl Into<String>, name: impl Into<String>) -> Self {
        Self::Choices(vec![Choice::new(id, name)])
    }

    /// The text, Markdown or date; empty for any other kind.
    pub fn as_text(&self) -> &str {
        match self {
            Self::Text(text) | Self::Date(text) => text,
            Self::RichText(text) => &text.markdown,
            _ => "",
        }
    }

    /// The choices; none for any other kind.
    pub fn as_choices(&self) -> &[Choice] {
        if let Self::Choices(choices) = self { choices.as_slice() } else { &[] }
    }

    /// The users; none for any other kind.
    pub fn as_users(&self) -> &[ImsUser] {
        if let Self::Users(users) = self { users.as_slice() } else { &[] }
    }
}

impl Edit {
    /// The change of a field from one value to another.
    pub fn new(field: &str, before: Value, after: Value) -> Self {
        Self { field: field.to_owned(), before, after }
    }
}

impl FieldInfo {
    /// An optional field with no choices and no limit. `kind` is a case of [`Value`] as the WIT spells it, such as
    /// `rich-text`.
    pub fn new(id: &str, name: &str, kind: &str) -> Self {
        Self {
            id: id.to_owned(),
            name: name.to_owned(),
            kind: kind.to_owned(),
            choices: Vec::new(),
            character_limit: None,
            required: false,
            extensions: Vec::new(),
        }
    }

    /// A field that takes these choices.
    pub fn of_choices(id: &str, name: &str, choices: Vec<Choice>) -> Self {
        Self { choices, ..Self::new(id, name, "choices") }
    }

    /// Sets the most characters that it takes.
    #[must_use]
    pub fn limited_to(self, characters: usize) -> Self {
        Self { character_limit: u32::try_from(characters).ok(), ..self }
    }

    /// Says that no issue can be created without it.
    #[must_use]
    pub fn required(self) -> Self {
        Self { required: true, ..self }
    }
}
