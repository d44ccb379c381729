//! One input, and the way between its text and the JSON value that it stands for.

use mortise_model::{Invalid, parse_flag};
use serde::Serialize;
use serde_json::Value;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    #[default]
    Text,
    /// Text of several lines.
    Paragraph,
    Number,
    Flag,
    /// One of the choices.
    Select,
    /// Any of the choices.
    Choices,
    /// A list of texts, one on each line.
    Lines,
    Json,
    Colour,
    /// An image as a `data:` URL.
    Image,
}

#[derive(Serialize)]
pub struct Choice {
    /// What the browser sends for it.
    text: String,
    label: String,
    #[serde(skip)]
    value: Value,
}

#[derive(Default, Serialize)]
pub struct Field {
    /// The keys of `path`, with dots between them.
    pub name: String,
    #[serde(skip)]
    pub(super) path: Vec<String>,
    pub(super) label: String,
    pub(super) hint: String,
    pub(super) placeholder: String,
    pub(super) kind: Kind,
    pub(super) choices: Vec<Choice>,
    pub(super) required: bool,
    /// Never shown, and kept if nothing is entered.
    pub(super) secret: bool,
    /// Whether a secret is stored.
    pub(super) is_set: bool,
    /// Whether no list differs from an empty one.
    #[serde(skip)]
    pub(super) nullable: bool,
    /// What holds while the document does not say.
    #[serde(skip)]
    pub(super) default: Value,
    /// What the browser shows, and so what it sends if nothing is changed.
    pub(super) texts: Vec<String>,
    pub(super) errors: Vec<String>,
}

pub(super) fn text_of(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

impl Field {
    /// `name` is a dotted path into the form's document.
    pub fn new(kind: Kind, name: &str, label: &str) -> Self {
        Self::at(kind, name.split('.').map(str::to_owned).collect(), label)
    }

    pub fn at(kind: Kind, path: Vec<String>, label: &str) -> Self {
        Self { name: path.join("."), path, label: label.to_owned(), kind, ..Self::default() }
    }

    pub fn text(name: &str, label: &str) -> Self {
        Self::new(Kind::Text, name, label)
    }

    pub fn flag(name: &str, label: &str) -> Self {
        Self::new(Kind::Flag, name, label)
    }

    pub fn lines(name: &str, label: &str) -> Self {
        Self::new(Kind::Lines, name, label)
    }

    pub fn hint(self, hint: &str) -> Self {
        Self { hint: hint.to_owned(), ..self }
    }

    pub fn example(self, example: &str) -> Self {
        Self { placeholder: example.to_owned(), ..self }
    }

    pub fn required(self) -> Self {
        Self { required: true, ..self }
    }

    pub fn secret(self) -> Self {
        Self { secret: true, ..self }
    }

    pub fn choice(mut self, value: impl Into<Value>, label: &str) -> Self {
        let value = value.into();
        self.choices.push(Choice { text: text_of(&value), label: label.to_owned(), value });
        self
    }

    /// Choices that are their own labels.
    pub fn among(self, words: impl IntoIterator<Item = String>) -> Self {
        words.into_iter().fold(self, |field, word| field.choice(word.as_str(), &word))
    }

    pub(super) fn value_in<'a>(&self, document: &'a Value) -> &'a Value {
        self.path.iter().fold(document, |value, key| &value[key.as_str()])
    }

    pub(super) fn show(&mut self, stored: &Value) {
        if self.secret {
            return;
        }
        let takes_default = stored.is_null() && matches!(self.kind, Kind::Flag | Kind::Choices | Kind::Lines);
        let value = if takes_default { self.default.clone() } else { stored.clone() };
        let items = value.as_array().cloned().unwrap_or_default();
        let is_empty = value.is_null() || value == serde_json::json!({}) || value == serde_json::json!([]);
        self.texts = match self.kind {
            _ if is_empty => Vec::new(),
            Kind::Flag if value == Value::Bool(true) => vec!["true".to_owned()],
            Kind::Flag => Vec::new(),
            Kind::Select => self.chosen(&[value]),
            Kind::Choices => self.chosen(&items),
            Kind::Lines => vec![items.iter().map(text_of).collect::<Vec<_>>().join("\n")],
            Kind::Json => vec![format!("{value:#}")],
            _ => vec![text_of(&value)],
        };
        // An input would drop the line breaks.
        if self.kind == Kind::Text && self.texts.concat().contains('\n') {
            self.kind = Kind::Paragraph;
        }
        self.texts = self.tidy(self.texts.clone());
    }

    /// In the order of the page. A value that is not on offer becomes a choice, or saving would lose it.
    fn chosen(&mut self, values: &[Value]) -> Vec<String> {
        for value in values {
            if self.choices.iter().all(|choice| choice.value != *value) {
                self.choices.push(Choice { text: text_of(value), label: text_of(value), value: value.clone() });
            }
        }
        self.choices.iter().filter(|choice| values.contains(&choice.value)).map(|choice| choice.text.clone()).collect()
    }

    /// Spaces around a secret may be part of it.
    pub(super) fn tidy(&self, texts: Vec<String>) -> Vec<String> {
        let tidy = |text: String| (if self.secret { text.as_str() } else { text.trim() }).replace("\r\n", "\n");
        texts.into_iter().map(tidy).filter(|text| !text.is_empty()).collect()
    }

    /// `null` stands for the default.
    pub(super) fn parse(&self, texts: &[String]) -> Result<Value, Invalid> {
        let invalid = |problem: &str| Invalid::new(self.name.as_str(), problem);
        let choose = |text: &String| {
            let choice = self.choices.iter().find(|choice| choice.text == *text);
            choice.map(|choice| choice.value.clone()).ok_or_else(|| invalid("must be one of the choices"))
        };
        let Some(text) = texts.first() else {
            return Ok(match self.kind {
                Kind::Flag => Value::Bool(false),
                Kind::Choices | Kind::Lines if !self.nullable => Value::Array(Vec::new()),
                _ => Value::Null,
            });
        };
        match self.kind {
            Kind::Text | Kind::Paragraph | Kind::Colour | Kind::Image => Ok(Value::String(text.clone())),
            Kind::Number => serde_json::from_str(text).map(Value::Number).map_err(|_| invalid("must be a number")),
            Kind::Flag => parse_flag(&self.name, Some(text)).map(Value::Bool),
            Kind::Select => choose(text),
            Kind::Choices => texts.iter().map(choose).collect::<Result<Vec<Value>, Invalid>>().map(Value::Array),
            Kind::Lines => Ok(text.lines().map(str::trim).filter(|line| !line.is_empty()).collect()),
            Kind::Json => serde_json::from_str(text).map_err(|error| {
                invalid(&format!("is not valid JSON at line {}, column {}", error.line(), error.column()))
            }),
        }
    }
}
