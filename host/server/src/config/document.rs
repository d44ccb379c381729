//! The configuration as one JSON value, which remembers the line or the variable that each part came from.

use std::collections::{BTreeMap, HashMap};
use std::fmt;

use mortise_model::JsonObject;
use serde::de::DeserializeOwned;
use serde_json::Value;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

/// How similar, from 0 to 1, a known name must be to a misspelt one to be suggested.
const MIN_SIMILARITY: f64 = 0.8;

/// A mistake in the configuration, and where it is.
#[derive(Debug, thiserror::Error)]
#[error("{location}: {problem}")]
pub struct ConfigError {
    location: String,
    problem: String,
}

enum Origin {
    Line(usize),
    /// `text` is the value as it was given, for a key that takes a string although the value looks like a number.
    Variable {
        name: String,
        text: String,
    },
}

pub struct Document {
    file: String,
    /// By path, as in `clients[0].id`.
    origins: HashMap<String, Origin>,
}

/// Appends a key, or an index in brackets, to a path. Serde calls the root `.`.
pub fn join(path: &str, key: &str) -> String {
    if path.is_empty() {
        key.to_owned()
    } else if key.is_empty() || key == "." {
        path.to_owned()
    } else if key.starts_with('[') {
        format!("{path}{key}")
    } else {
        format!("{path}.{key}")
    }
}

/// "; did you mean …?", or nothing.
pub fn suggestion(unknown: &str, known: &[&str]) -> String {
    let closest = known
        .iter()
        .map(|name| (strsim::jaro_winkler(unknown, name), name))
        .filter(|(similarity, _)| *similarity > MIN_SIMILARITY)
        .max_by(|a, b| a.0.total_cmp(&b.0));
    closest.map(|(_, name)| format!("; did you mean `{name}`?")).unwrap_or_default()
}

/// Names what pasting from a web page or a word processor has left in a line. The parser's message would not.
fn paste_hint(line: &str) -> &'static str {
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
        // The parser's own report would quote the line, and with it perhaps a secret.
        let table = DeTable::parse(text).map_err(|error| {
            let line = line_at(text, error.span().map_or(0, |span| span.start));
            let hint = paste_hint(text.lines().nth(line.saturating_sub(1)).unwrap_or_default());
            ConfigError { location: format!("{file}:{line}"), problem: format!("{}{hint}", error.message()) }
        })?;

        let mut document = Self::new(file);
        let mut reader = TomlReader { document: &mut document, text, variables: Some(variables) };
        let root = reader.table("", table.get_ref())?;
        Ok((document, root))
    }

    fn new(file: &str) -> Self {
        Self { file: file.to_owned(), origins: HashMap::new() }
    }

    /// Overrides the value at a path with the variable `name`, and creates the tables and lists on the way.
    pub fn set(&mut self, root: &mut JsonObject, keys: &[String], name: &str, text: &str) -> Result<(), ConfigError> {
        let mut whole = Value::from(std::mem::take(root));
        let mut slot = &mut whole;
        let mut path = String::new();

        for key in keys {
            let index = key.parse::<usize>().ok();
            if slot.is_null() {
                *slot = if index.is_some() { Value::Array(Vec::new()) } else { Value::Object(JsonObject::new()) };
                self.origins.insert(path.clone(), Origin::Variable { name: name.to_owned(), text: String::new() });
            }
            match (slot, index) {
                (Value::Object(table), _) => {
                    slot = table.entry(key).or_insert(Value::Null);
                    path = join(&path, key);
                }
                (Value::Array(items), Some(index)) if index <= items.len() => {
                    if index == items.len() {
                        items.push(Value::Null);
                    }
                    slot = &mut items[index];
                    path = format!("{path}[{index}]");
                }
                _ => {
                    let problem = format!("`{path}` has no place for `{key}`");
                    return Err(ConfigError { location: name.to_owned(), problem });
                }
            }
        }
        *slot = value_of_variable(name, text)?;

        self.origins.retain(|other, _| !is_inside(other, &path));
        self.origins.insert(path, Origin::Variable { name: name.to_owned(), text: text.to_owned() });
        if let Value::Object(object) = whole {
            *root = object;
        }
        Ok(())
    }

    /// A mistake at a path. If that key was never written, it points at the nearest enclosing table that was.
    pub fn mistake(&self, path: &str, problem: impl fmt::Display) -> ConfigError {
        let location = match self.nearest_origin(path) {
            Some(Origin::Line(line)) => format!("{}:{line}", self.file),
            Some(Origin::Variable { name, .. }) => name.clone(),
            None => self.file.clone(),
        };
        let problem = if path.is_empty() { problem.to_string() } else { format!("`{path}` {problem}") };
        ConfigError { location, problem }
    }

    fn nearest_origin(&self, mut path: &str) -> Option<&Origin> {
        loop {
            if let Some(origin) = self.origins.get(path) {
                return Some(origin);
            }
            path = &path[..path.rfind(['.', '['])?];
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
            let inner_path = error.path().to_string();
            let full_path = join(path, &inner_path);

            // A variable that looked like TOML may have been meant as a string, so try again with its text.
            if let Some(Origin::Variable { text, .. }) = self.origins.get(&full_path)
                && !text.is_empty()
                && let Some(value) = table.pointer_mut(&json_pointer(&inner_path))
                && !value.is_string()
            {
                *value = text.as_str().into();
                continue;
            }
            return Err(self.explain(&full_path, &error.into_inner().to_string()));
        }
    }

    /// Rewords serde's message, and leaves out any value that it quotes.
    fn explain(&self, path: &str, message: &str) -> ConfigError {
        let opening = message.split(" `").next().unwrap_or_default();
        let quoted: Vec<&str> = message.split('`').skip(1).step_by(2).collect();

        match (opening, quoted.as_slice()) {
            ("missing field", [key, ..]) => self.mistake(&join(path, key), "is required"),
            ("unknown field", [key, known @ ..]) => {
                self.mistake(path, format!("is not a known key{}", suggestion(key, known)))
            }
            ("unknown variant", [word, known @ ..]) => {
                self.mistake(path, format!("must be one of {}{}", known.join(", "), suggestion(word, known)))
            }
            _ => match message.rsplit_once("expected ") {
                Some((_, expected)) => self.mistake(path, format!("must be {}", plain_type_name(expected))),
                None => self.mistake(path, format!("is not valid: {message}")),
            },
        }
    }
}

/// Text that parses as TOML is taken as that value, and any other text as a string.
fn value_of_variable(name: &str, text: &str) -> Result<Value, ConfigError> {
    let Ok(value) = DeValue::parse(text) else { return Ok(text.into()) };
    let mut document = Document::new(name);
    let mut reader = TomlReader { document: &mut document, text, variables: None };
    reader.value("", 0, &value)
}

fn is_inside(path: &str, outer: &str) -> bool {
    path.strip_prefix(outer).is_some_and(|rest| rest.starts_with(['.', '[']))
}

/// Turns `clients[0].id` into `/clients/0/id`.
fn json_pointer(path: &str) -> String {
    format!("/{}", path.replace(['.', '['], "/").replace(']', ""))
}

fn plain_type_name(expected: &str) -> &str {
    match expected {
        "u16" | "u32" | "u64" | "usize" => "a whole number that is not negative",
        "a sequence" => "a list",
        "a map" => "a table",
        _ if expected.starts_with("struct ") => "a table",
        _ => expected,
    }
}

fn line_at(text: &str, offset: usize) -> usize {
    text.as_bytes()[..offset.min(text.len())].iter().filter(|byte| **byte == b'\n').count() + 1
}

/// Turns TOML into JSON, and records the line of each value.
struct TomlReader<'a> {
    document: &'a mut Document,
    text: &'a str,
    /// None for the value of a variable, in which nothing is expanded.
    variables: Option<&'a BTreeMap<String, String>>,
}

impl TomlReader<'_> {
    fn table(&mut self, path: &str, table: &DeTable<'_>) -> Result<JsonObject, ConfigError> {
        let mut object = JsonObject::new();
        for (key, value) in table {
            let value = self.value(&join(path, key.get_ref()), key.span().start, value)?;
            object.insert(key.get_ref().to_string(), value);
        }
        Ok(object)
    }

    /// `offset` is where the value's key, or else the value, starts in the text.
    fn value(&mut self, path: &str, offset: usize, value: &Spanned<DeValue<'_>>) -> Result<Value, ConfigError> {
        self.document.origins.insert(path.to_owned(), Origin::Line(line_at(self.text, offset)));

        Ok(match value.get_ref() {
            DeValue::String(text) => self.string(path, text)?.into(),
            DeValue::Integer(number) => {
                i64::from_str_radix(number.as_str(), number.radix()).map_err(|_| self.out_of_range(path))?.into()
            }
            DeValue::Float(number) => number.as_str().parse::<f64>().map_err(|_| self.out_of_range(path))?.into(),
            DeValue::Boolean(flag) => (*flag).into(),
            DeValue::Datetime(time) => time.to_string().into(),
            DeValue::Table(table) => self.table(path, table)?.into(),
            DeValue::Array(items) => {
                let mut list = Vec::new();
                for (index, item) in items.iter().enumerate() {
                    list.push(self.value(&format!("{path}[{index}]"), item.span().start, item)?);
                }
                list.into()
            }
        })
    }

    fn string(&self, path: &str, text: &str) -> Result<String, ConfigError> {
        let Some(variables) = self.variables else { return Ok(text.to_owned()) };
        expand(text, variables).map_err(|problem| self.document.mistake(path, problem))
    }

    fn out_of_range(&self, path: &str) -> ConfigError {
        self.document.mistake(path, "is a number out of range")
    }
}

/// Replaces each `${NAME}` with that variable's value. `$${` stands for a literal `${`.
fn expand(text: &str, variables: &BTreeMap<String, String>) -> Result<String, String> {
    let mut expanded = String::new();
    let mut rest = text;

    while let Some((before, after)) = rest.split_once("${") {
        if let Some(before) = before.strip_suffix('$') {
            expanded.extend([before, "${"]);
            rest = after;
            continue;
        }

        let Some((name, after)) = after.split_once('}').filter(|(name, _)| is_variable_name(name)) else {
            return Err("has a `${` that names no variable; write `$${` to keep it".to_owned());
        };
        let Some(value) = variables.get(name) else {
            return Err(format!("needs the variable {name}, which is not set"));
        };
        expanded.extend([before, value]);
        rest = after;
    }
    Ok(expanded + rest)
}

fn is_variable_name(name: &str) -> bool {
    !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}
