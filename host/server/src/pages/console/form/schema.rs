//! Fields from a JSON Schema. Whatever has no input of its own is edited as JSON, so every schema gets a form.

use mortise_sandbox::Manifest;
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::field::text_of;
use super::{Cell, Field, Form, Group, Kind, Layout};
use crate::pages::filters::capitalized;

/// Tables below this depth are edited as JSON.
const MAX_DEPTH: usize = 4;
const PRIVATE_KEY_FORMAT: &str = "mortise-private-key";
const ACRONYMS: [&str; 13] = ["api", "ca", "dn", "id", "ims", "jwks", "jwt", "pem", "rp", "tls", "ttl", "uri", "url"];

/// The schema of one of the API's own types, with the schemas that it refers to in place.
pub fn of<T: ToSchema>() -> Value {
    let mut named = Vec::new();
    T::schemas(&mut named);
    let named: Vec<(String, Value)> = named.into_iter().map(|(name, schema)| (name, json!(schema))).collect();
    let mut schema = json!(T::schema());
    resolve(&mut schema, &named);
    schema
}

/// The lines for a record of one of the API's own types.
pub fn group_of<T: ToSchema>() -> Option<Group> {
    Shape::of(&of::<T>()).group()
}

/// The values of one of the API's own enums.
pub fn words_of<T: ToSchema>() -> Vec<String> {
    Shape::of(&of::<T>()).choices().iter().map(text_of).collect()
}

/// Replaces each `$ref` with the schema that it names.
fn resolve(schema: &mut Value, named: &[(String, Value)]) {
    let target = schema["$ref"].as_str().and_then(|reference| reference.rsplit('/').next());
    if let Some((_, inner)) = named.iter().find(|(name, _)| Some(name.as_str()) == target) {
        *schema = overlaid(inner, schema, "$ref");
    }

    match schema {
        Value::Object(keywords) => {
            for inner in keywords.values_mut() {
                resolve(inner, named);
            }
        }
        Value::Array(schemas) => {
            for inner in schemas {
                resolve(inner, named);
            }
        }
        _ => {}
    }
}

/// `inner` with the keywords of `outer` laid over it, except for the keyword that led to `inner`.
fn overlaid(inner: &Value, outer: &Value, keyword: &str) -> Value {
    let mut keywords = inner.as_object().cloned().unwrap_or_default();
    if let Some(outer) = outer.as_object() {
        for (key, value) in outer {
            if key != keyword {
                keywords.insert(key.clone(), value.clone());
            }
        }
    }
    Value::Object(keywords)
}

/// The values that a schema lists with `const` or `enum`.
fn listed_values(schema: &Value) -> Vec<Value> {
    match schema.get("const") {
        Some(only) => vec![only.clone()],
        None => items_of(&schema["enum"]).to_vec(),
    }
}

fn items_of(list: &Value) -> &[Value] {
    list.as_array().map(Vec::as_slice).unwrap_or_default()
}

/// A schema, with the alternative `null` taken out of it.
struct Shape {
    schema: Value,
    /// Its `type`. Empty if it has none or several.
    kind: String,
    nullable: bool,
}

impl Shape {
    fn of(schema: &Value) -> Self {
        for keyword in ["oneOf", "anyOf", "allOf"] {
            let variants = items_of(&schema[keyword]);
            let non_null: Vec<&Value> = variants.iter().filter(|variant| variant["type"] != "null").collect();
            if let [only] = non_null.as_slice() {
                let inner = Self::of(&overlaid(only, schema, keyword));
                return Self { nullable: inner.nullable || variants.len() > 1, ..inner };
            }
        }

        let mut kinds: Vec<&str> = match &schema["type"] {
            Value::String(kind) => vec![kind],
            list => items_of(list).iter().filter_map(Value::as_str).collect(),
        };
        let nullable = kinds.contains(&"null");
        kinds.retain(|kind| *kind != "null");
        let kind = if kinds.len() == 1 { kinds.concat() } else { String::new() };
        Self { schema: schema.clone(), kind, nullable }
    }

    /// Whether its keys are known, so that each can have a field.
    fn is_table(&self) -> bool {
        let has_keys = self.schema["properties"].as_object().is_some_and(|properties| !properties.is_empty());
        has_keys && !self.nullable && !self.schema["additionalProperties"].is_object()
    }

    /// The values that it allows, if it lists them all.
    fn choices(&self) -> Vec<Value> {
        let mut choices = listed_values(&self.schema);
        for variant in items_of(&self.schema["oneOf"]).iter().chain(items_of(&self.schema["anyOf"])) {
            if listed_values(variant).is_empty() && variant["type"] != "null" {
                return Vec::new();
            }
            choices.extend(listed_values(variant));
        }
        choices.retain(|choice| !choice.is_null());
        choices
    }

    /// None if it does not fit on one line.
    fn cell(&self) -> Option<Cell> {
        match self.kind.as_str() {
            "string" => Some(Cell::Text),
            "integer" | "number" => Some(Cell::Number),
            "boolean" => Some(Cell::Flag),
            "array" if matches!(Self::of(&self.schema["items"]).cell(), Some(Cell::Text)) => Some(Cell::List),
            "" if !self.choices().is_empty() && self.choices().iter().all(Value::is_string) => Some(Cell::Text),
            "" => Some(Cell::Any),
            _ => None,
        }
    }

    /// None unless it is a table each of whose values fits on one line.
    fn group(&self) -> Option<Group> {
        if self.kind != "object" {
            return None;
        }
        let Some(properties) = self.schema["properties"].as_object() else {
            return Self::of(&self.schema["additionalProperties"]).cell().map(Group::Map);
        };
        let cells = properties.iter().map(|(key, schema)| Some((key.clone(), Self::of(schema).cell()?)));
        cells.collect::<Option<_>>().map(Group::Record)
    }

    fn layout(&self) -> Option<Layout> {
        if self.kind == "array" {
            return Self::of(&self.schema["items"]).group().map(Layout::Listed);
        }
        match self.group() {
            Some(group) => Some(Layout::Single(group)),
            None => Self::of(&self.schema["additionalProperties"]).group().map(Layout::Named),
        }
    }

    fn description(&self) -> &str {
        self.schema["description"].as_str().unwrap_or_default()
    }
}

/// `client_id` as "Client ID".
fn label_of(key: &str) -> String {
    let words: Vec<String> = key
        .split(['_', '-'])
        .map(|word| if ACRONYMS.contains(&word) { word.to_uppercase() } else { word.to_owned() })
        .collect();
    capitalized(&words.join(" "))
}

/// The fields of a table at `path`: the required ones in the schema's order, then the others by name.
pub fn fields(schema: &Value, path: &[&str]) -> Vec<Field> {
    let Some(properties) = schema["properties"].as_object() else { return Vec::new() };
    let required: Vec<&str> = items_of(&schema["required"]).iter().filter_map(Value::as_str).collect();
    let mut keys: Vec<&str> = properties.keys().map(String::as_str).collect();
    keys.sort_by_key(|key| required.iter().position(|name| name == key).unwrap_or(usize::MAX));
    let manifest = Manifest { config_schema: schema.clone(), ..Manifest::default() };
    let secrets = manifest.secret_keys(properties);

    let mut all = Vec::new();
    for key in keys {
        let mut inner = path.to_vec();
        inner.push(key);
        let shape = Shape::of(&properties[key]);
        let is_required = required.contains(&key);
        let is_secret = secrets.contains(&key);

        // A table that holds a secret is hidden as a whole, so it cannot be split into fields.
        if shape.is_table() && !is_secret && inner.len() < MAX_DEPTH {
            for mut field in fields(&shape.schema, &inner) {
                field.label = format!("{}: {}", label_of(key), field.label);
                field.required = field.required && is_required;
                all.push(field);
            }
        } else {
            all.push(Field { required: is_required, secret: is_secret, ..field(&shape, &inner) });
        }
    }
    all
}

/// The kind of input for the value at `key`, and its choices.
fn input_for(shape: &Shape, key: &str) -> (Kind, Vec<Value>) {
    let items = Shape::of(&shape.schema["items"]);
    let holds_pem = key.ends_with("pem") || ["certificate", "public_key", "private_key"].contains(&key);
    match shape.kind.as_str() {
        _ if !shape.choices().is_empty() => (Kind::Select, shape.choices()),
        "boolean" if shape.nullable => (Kind::Select, vec![Value::Bool(true), Value::Bool(false)]),
        "boolean" => (Kind::Flag, Vec::new()),
        "string" if holds_pem || shape.schema["format"] == PRIVATE_KEY_FORMAT => (Kind::Paragraph, Vec::new()),
        "string" if shape.schema["contentMediaType"].is_string() => (Kind::Paragraph, Vec::new()),
        "string" => (Kind::Text, Vec::new()),
        "integer" | "number" => (Kind::Number, Vec::new()),
        "array" if !items.choices().is_empty() => (Kind::Choices, items.choices()),
        "array" if items.kind == "string" => (Kind::Lines, Vec::new()),
        _ => (Kind::Json, Vec::new()),
    }
}

fn field(shape: &Shape, path: &[&str]) -> Field {
    let key = path.last().copied().unwrap_or_default();
    let (kind, choices) = input_for(shape, key);

    let mut field = Field::at(kind, path.iter().map(|key| (*key).to_owned()).collect(), &label_of(key));
    field.hint = shape.description().to_owned();
    field.nullable = shape.nullable;
    field.default = shape.schema["default"].clone();
    field.placeholder = match kind {
        Kind::Json => example(shape, 0).to_string(),
        Kind::Text | Kind::Number | Kind::Select => text_of(&field.default),
        _ => String::new(),
    };
    for choice in choices {
        let label = text_of(&choice);
        field = field.choice(choice, &label);
    }

    let is_typed_as_lines = matches!(path.first(), Some(&("config" | "saml")));
    if kind == Kind::Json
        && is_typed_as_lines
        && let Some(layout) = shape.layout()
    {
        return field.laid_out(layout);
    }
    field
}

/// A sample value that shows the structure which a schema expects.
fn example(shape: &Shape, depth: usize) -> Value {
    let inner = |schema: &Value| example(&Shape::of(schema), depth + 1);
    match (shape.kind.as_str(), shape.schema["properties"].as_object()) {
        _ if depth >= MAX_DEPTH => json!("…"),
        (_, Some(properties)) => Value::Object(properties.iter().map(|(key, one)| (key.clone(), inner(one))).collect()),
        ("object", None) => json!({ "name": inner(&shape.schema["additionalProperties"]) }),
        ("array", None) => Value::Array(vec![inner(&shape.schema["items"])]),
        ("integer" | "number", None) => json!(0),
        ("boolean", None) => json!(false),
        _ => json!("…"),
    }
}

/// A field's name up to its first underscore.
fn stem(field: &Field) -> String {
    field.name.split('_').next().unwrap_or_default().to_owned()
}

/// Whether a plugin wants an optional key of its configuration shown beside the required ones.
fn is_prominent(schema: &Value, field: &Field) -> bool {
    field.path.get(1).is_some_and(|key| schema["properties"][key.as_str()]["x-mortise-prominent"] == true)
}

impl Form {
    /// A plugin's configuration, under the key `config`. The required fields and the secrets come first.
    pub fn configuration(self, schema: &Value) -> Self {
        let takes_any_key = schema["additionalProperties"].is_object() || schema["additionalProperties"] == true;
        if schema["properties"].is_null() && (takes_any_key || schema["type"].is_null()) {
            let hint = "The plugin does not describe its keys, so all count as secrets. What you enter is merged in.";
            let whole = Field::new(Kind::Json, "config", "Keys and values").hint(hint).secret();
            return self.folded("Configuration", "", vec![whole]);
        }

        // A field with the same stem as a secret goes with it, such as `bind_dn` with `bind_password`.
        let all = fields(schema, &["config"]);
        let stems_of_secrets: Vec<String> = all.iter().filter(|field| field.secret).map(stem).collect();
        let (first, further): (Vec<Field>, Vec<Field>) = all.into_iter().partition(|field| {
            field.required || is_prominent(schema, field) || stems_of_secrets.contains(&stem(field))
        });

        let about = "The plugin's own settings.";
        if first.is_empty() {
            return self.section("Configuration", about, further);
        }
        self.section("Configuration", about, first).folded("Further configuration", "All of it is optional.", further)
    }

    /// A folded section for each table in the table at `key`.
    pub fn tables(mut self, schema: &Value, key: &str) -> Self {
        let Some(properties) = schema["properties"].as_object() else { return self };
        for (name, inner) in properties {
            let shape = Shape::of(inner);
            if shape.is_table() {
                let heading = label_of(name);
                let mut inputs = fields(&shape.schema, &[key, name.as_str()]);
                for input in &mut inputs {
                    input.heading = Some(heading.clone());
                }
                self = self.folded(&heading, shape.description(), inputs);
            }
        }
        self
    }
}
