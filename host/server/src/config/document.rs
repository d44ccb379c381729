//! The configuration as one JSON value, which remembers the line or the variable that each part came from.

use std::collections::{BTreeMap, HashMap};
use std::fmt;

use mortise_model::JsonObject;
use serde::de::DeserializeOwned;
use serde_json::Value;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

/// A mistake in the configuration, and where it is.
#[derive(Debug, thiserror::Error)]
#[error("{place}: {problem}")]
pub struct ConfigError {
    place: String,
    problem: String,
}

enum Origin {
    Line(usize),
    /// With its value as text, in case that is what the key takes although it looks like a number.
    Variable(String, String),
}

pub struct Document {
    file: String,
    /// By path, as in `clients[0].id`.
    origins: HashMap<String, Origin>,
}

pub fn join(path: &str, key: &str) -> String {
    match (path, key) {
        ("", only) | (only, "" | ".") => only.to_owned(),
        _ if key.starts_with('[') => format!("{path}{key}"),
        _ => format!("{path}.{key}"),
    }
}

/// "; did you mean …?", or nothing.
pub fn suggestion<'a>(unknown: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let rated = known.into_iter().map(|name| (strsim::jaro_winkler(unknown, name), name));
    let best = rated.filter(|(likeness, _)| *likeness > 0.8).max_by(|a, b| a.0.total_cmp(&b.0));
    best.map(|(_, name)| format!("; did you mean `{name}`?")).unwrap_or_default()
}

/// What a web page or a word processor leaves in a line, and the parser's message would not point to.
fn pasted_in(line: &str) -> &'static str {
    if line.starts_with("```") {
        "; remove this Markdown fence"
    } else if line.contains('\u{a0}') {
        "; this line has a no-break space"
    } else if line.contains(['“', '”', '„', '‘', '’']) {
        "; this line has curly quotation marks"
    } else {
        ""
    }
}

impl Document {
    /// Parses a file's text, and expands each `${VARIABLE}` in its strings, once.
    pub fn parse(
        file: &str,
        text: &str,
        variables: &BTreeMap<String, String>,
    ) -> Result<(Self, JsonObject), ConfigError> {
        let text = text.trim_start_matches('\u{feff}');
        let mut document = Self { file: file.to_owned(), origins: HashMap::new() };
        // The parser's own report would quote the line, and with it perhaps a secret.
        let table = DeTable::parse(text).map_err(|error| {
            let line = line_at(text, error.span().map_or(0, |span| span.start));
            let hint = pasted_in(text.lines().nth(line.saturating_sub(1)).unwrap_or_default());
            ConfigError { place: format!("{file}:{line}"), problem: format!("{}{hint}", error.message()) }
        })?;
        let object = Reader { document: &mut document, text, variables }.table("", table.get_ref())?;
        Ok((document, object))
    }

    /// Lays a variable over the value at a path. What reads as TOML is taken as such, and anything else as a string.
    pub fn set(
        &mut self,
        root: &mut JsonObject,
        keys: &[String],
        (name, text): (&str, &str),
    ) -> Result<(), ConfigError> {
        let mistake = |problem: &str| ConfigError { place: name.to_owned(), problem: problem.to_owned() };
        let (mut whole, mut path) = (Value::from(std::mem::take(root)), String::new());
        let mut slot = &mut whole;
        for key in keys {
            let index = key.parse::<usize>().ok();
            if slot.is_null() {
                *slot = if index.is_some() { Value::Array(Vec::new()) } else { Value::Object(JsonObject::new()) };
                self.origins.insert(path.clone(), Origin::Variable(name.to_owned(), String::new()));
            }
            (slot, path) = match (slot, index) {
                (Value::Object(table), _) => (table.entry(key).or_insert(Value::Null), join(&path, key)),
                (Value::Array(items), Some(index)) if index <= items.len() => {
                    items.resize(items.len().max(index + 1), Value::Null);
                    (&mut items[index], format!("{path}[{index}]"))
                }
                _ => return Err(mistake(&format!("`{path}` has no place for `{key}`"))),
            };
        }
        *slot = match DeValue::parse(text) {
            Ok(value) => Reader {
                document: &mut Self { file: name.to_owned(), origins: HashMap::new() },
                text: "",
                variables: &BTreeMap::new(),
            }
            .literal(&value)?,
            Err(_) => text.into(),
        };
        self.origins.retain(|inner, _| !inner.strip_prefix(&path).is_some_and(|rest| rest.starts_with(['.', '['])));
        self.origins.insert(path, Origin::Variable(name.to_owned(), text.to_owned()));
        *root = if let Value::Object(object) = whole { object } else { JsonObject::new() };
        Ok(())
    }

    /// A mistake at a path, or at the nearest table around it that was written down.
    pub fn mistake(&self, path: &str, problem: impl fmt::Display) -> ConfigError {
        let outer = path.rmatch_indices(['.', '[']).map(|(at, _)| &path[..at]);
        let place = match [path].into_iter().chain(outer).find_map(|path| self.origins.get(path)) {
            Some(Origin::Line(line)) => format!("{}:{line}", self.file),
            Some(Origin::Variable(name, _)) => name.clone(),
            None => self.file.clone(),
        };
        ConfigError {
            place,
            problem: if path.is_empty() { problem.to_string() } else { format!("`{path}` {problem}") },
        }
    }

    /// Reads the table at `path` as a type.
    pub fn read<T: DeserializeOwned>(&self, path: &str, table: JsonObject) -> Result<T, ConfigError> {
        let mut table = Value::from(table);
        loop {
            let error = match serde_path_to_error::deserialize(&table) {
                Ok(value) => return Ok(value),
                Err(error) => error,
            };
            let inner = error.path().to_string();
            let (at, pointer) = (join(path, &inner), format!("/{}", inner.replace(['.', '['], "/").replace(']', "")));
            match (self.origins.get(&at), table.pointer_mut(&pointer)) {
                (Some(Origin::Variable(_, text)), Some(value)) if !value.is_string() && !text.is_empty() => {
                    *value = text.as_str().into()
                }
                _ => return Err(self.explain(&at, &error.into_inner().to_string())),
            }
        }
    }

    /// Serde's message, without any value that it quotes.
    fn explain(&self, path: &str, message: &str) -> ConfigError {
        let mut quoted = message.split('`').skip(1).step_by(2);
        match (message.split(" `").next(), quoted.next()) {
            (Some("missing field"), Some(key)) => self.mistake(&join(path, key), "is required"),
            (Some("unknown field"), Some(key)) => {
                self.mistake(path, format!("is not a known key{}", suggestion(key, quoted)))
            }
            (Some("unknown variant"), Some(word)) => {
                let known: Vec<&str> = quoted.collect();
                self.mistake(path, format!("must be one of {}{}", known.join(", "), suggestion(word, known.clone())))
            }
            _ => match message.rsplit_once("expected ") {
                Some((_, expected)) => self.mistake(path, format!("must be {}", plain(expected))),
                None => self.mistake(path, format!("is not valid: {message}")),
            },
        }
    }
}

fn plain(expected: &str) -> &str {
    match expected {
        "u16" | "u32" | "u64" | "usize" => "a whole number that is not negative",
        "a sequence" => "a list",
        table if table == "a map" || table.starts_with("struct ") => "a table",
        other => other,
    }
}

fn line_at(text: &str, offset: usize) -> usize {
    text.as_bytes()[..offset.min(text.len())].iter().filter(|byte| **byte == b'\n').count() + 1
}

struct Reader<'a> {
    document: &'a mut Document,
    /// Empty for the value of a variable, in which nothing is expanded.
    text: &'a str,
    variables: &'a BTreeMap<String, String>,
}

impl Reader<'_> {
    fn literal(&mut self, value: &Spanned<DeValue<'_>>) -> Result<Value, ConfigError> {
        self.value("", 0, value)
    }

    fn table(&mut self, path: &str, table: &DeTable<'_>) -> Result<JsonObject, ConfigError> {
        let entry = |(key, value): (&Spanned<toml::de::DeString<'_>>, _)| {
            Ok((key.get_ref().to_string(), self.value(&join(path, key.get_ref()), key.span().start, value)?))
        };
        table.iter().map(entry).collect()
    }

    fn value(&mut self, path: &str, offset: usize, value: &Spanned<DeValue<'_>>) -> Result<Value, ConfigError> {
        self.document.origins.insert(path.to_owned(), Origin::Line(line_at(self.text, offset)));
        let out_of_range = |document: &Document| document.mistake(path, "is a number out of range");
        Ok(match value.get_ref() {
            DeValue::String(text) if self.text.is_empty() => text.as_ref().into(),
            DeValue::String(text) => {
                expand(text, self.variables).map_err(|problem| self.document.mistake(path, problem))?.into()
            }
            DeValue::Integer(number) => {
                i64::from_str_radix(number.as_str(), number.radix()).map_err(|_| out_of_range(self.document))?.into()
            }
            DeValue::Float(number) => number.as_str().parse::<f64>().map_err(|_| out_of_range(self.document))?.into(),
            DeValue::Boolean(flag) => (*flag).into(),
            DeValue::Datetime(time) => time.to_string().into(),
            DeValue::Table(table) => self.table(path, table)?.into(),
            DeValue::Array(items) => {
                let item = |(index, item): (usize, &Spanned<DeValue<'_>>)| {
                    self.value(&format!("{path}[{index}]"), item.span().start, item)
                };
                items.iter().enumerate().map(item).collect::<Result<Value, _>>()?
            }
        })
    }
}

/// `$${` stands for a literal `${`.
fn expand(text: &str, variables: &BTreeMap<String, String>) -> Result<String, String> {
    let (mut expanded, mut rest) = (String::new(), text);
    while let Some((before, after)) = rest.split_once("${") {
        if let Some(before) = before.strip_suffix('$') {
            expanded.extend([before, "${"]);
            rest = after;
            continue;
        }
        let is_name = |name: &str| !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        let (name, after) = after
            .split_once('}')
            .filter(|(name, _)| is_name(name))
            .ok_or("has a `${` that names no variable; write `$${` to keep it")?;
        expanded.extend([
            before,
            variables.get(name).ok_or_else(|| format!("needs the variable {name}, which is not set"))?,
        ]);
        rest = after;
    }
    Ok(expanded + rest)
}
