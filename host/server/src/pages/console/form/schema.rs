//! Fields from a JSON Schema. Whatever has no input of its own is edited as JSON, so every schema gets a form.

use mortise_sandbox::Manifest;
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::field::text_of;
use super::{Field, Form, Kind};

/// Tables below this depth are edited as JSON.
const DEPTH: usize = 4;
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

fn resolve(schema: &mut Value, named: &[(String, Value)]) {
    let target = schema["$ref"].as_str().and_then(|reference| reference.rsplit('/').next());
    if let Some((_, inner)) = named.iter().find(|(name, _)| Some(name.as_str()) == target) {
        *schema = overlaid(inner, schema, "$ref");
    }
    match schema {
        Value::Object(words) => words.values_mut().for_each(|inner| resolve(inner, named)),
        Value::Array(schemas) => schemas.iter_mut().for_each(|inner| resolve(inner, named)),
        _ => {}
    }
}

/// `inner`, with all that `outer` says besides the word that led to it.
fn overlaid(inner: &Value, outer: &Value, word: &str) -> Value {
    let mut words = inner.as_object().cloned().unwrap_or_default();
    words.extend(outer.as_object().cloned().unwrap_or_default().into_iter().filter(|(key, _)| key != word));
    Value::Object(words)
}

fn items_of(list: &Value) -> &[Value] {
    list.as_array().map(Vec::as_slice).unwrap_or_default()
}

/// A schema, apart from whether it also allows `null`.
struct Shape {
    schema: Value,
    /// Empty if it has several.
    kind: String,
    nullable: bool,
}

impl Shape {
    fn of(schema: &Value) -> Self {
        for word in ["oneOf", "anyOf", "allOf"] {
            let variants = items_of(&schema[word]);
            let real: Vec<&Value> = variants.iter().filter(|variant| variant["type"] != "null").collect();
            if let [only] = real.as_slice() {
                let inner = Self::of(&overlaid(only, schema, word));
                return Self { nullable: inner.nullable || variants.len() > 1, ..inner };
            }
        }
        let mut kinds: Vec<&str> = items_of(&schema["type"]).iter().filter_map(Value::as_str).collect();
        kinds.extend(schema["type"].as_str());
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
        let listed = |schema: &Value| match schema.get("const") {
            Some(only) => vec![only.clone()],
            None => items_of(&schema["enum"]).to_vec(),
        };
        let mut choices = listed(&self.schema);
        for variant in items_of(&self.schema["oneOf"]).iter().chain(items_of(&self.schema["anyOf"])) {
            if listed(variant).is_empty() && variant["type"] != "null" {
                return Vec::new();
            }
            choices.extend(listed(variant));
        }
        choices.retain(|choice| !choice.is_null());
        choices
    }

    fn description(&self) -> &str {
        self.schema["description"].as_str().unwrap_or_default()
    }
}

/// `client_id` as "Client ID".
fn label_of(key: &str) -> String {
    let spell = |word: &str| if ACRONYMS.contains(&word) { word.to_uppercase() } else { word.to_owned() };
    let words = key.split(['_', '-']).map(spell).collect::<Vec<_>>().join(" ");
    let mut letters = words.chars();
    letters.next().map(|first| format!("{}{}", first.to_uppercase(), letters.as_str())).unwrap_or_default()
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
        let (shape, is_required) = (Shape::of(&properties[key]), required.contains(&key));
        // A secret hides its whole table, so no part of that can be shown.
        if shape.is_table() && !secrets.contains(&key) && inner.len() < DEPTH {
            for mut field in fields(&shape.schema, &inner) {
                field.label = format!("{}: {}", label_of(key), field.label);
                field.required &= is_required;
                all.push(field);
            }
        } else {
            all.push(Field { required: is_required, secret: secrets.contains(&key), ..field(&shape, &inner) });
        }
    }
    all
}

fn field(shape: &Shape, path: &[&str]) -> Field {
    let (key, items) = (path.last().copied().unwrap_or_default(), Shape::of(&shape.schema["items"]));
    let holds_pem = key.ends_with("pem") || ["certificate", "public_key", "private_key"].contains(&key);
    let (kind, choices) = match shape.kind.as_str() {
        _ if !shape.choices().is_empty() => (Kind::Select, shape.choices()),
        "boolean" if shape.nullable => (Kind::Select, vec![Value::Bool(true), Value::Bool(false)]),
        "boolean" => (Kind::Flag, Vec::new()),
        "string" if holds_pem => (Kind::Paragraph, Vec::new()),
        "string" => (Kind::Text, Vec::new()),
        "integer" | "number" => (Kind::Number, Vec::new()),
        "array" if !items.choices().is_empty() => (Kind::Choices, items.choices()),
        "array" if items.kind == "string" => (Kind::Lines, Vec::new()),
        _ => (Kind::Json, Vec::new()),
    };
    let mut field = Field::at(kind, path.iter().map(|key| (*key).to_owned()).collect(), &label_of(key));
    field.hint = shape.description().to_owned();
    field.nullable = shape.nullable;
    field.default = shape.schema["default"].clone();
    field.placeholder = match kind {
        Kind::Json => example(shape, 0).to_string(),
        Kind::Text | Kind::Number | Kind::Select => text_of(&field.default),
        _ => String::new(),
    };
    choices.into_iter().fold(field, |field, choice| {
        let label = text_of(&choice);
        field.choice(choice, &label)
    })
}

/// Shows the form of what is expected.
fn example(shape: &Shape, depth: usize) -> Value {
    let inner = |schema: &Value| example(&Shape::of(schema), depth + 1);
    match (shape.kind.as_str(), shape.schema["properties"].as_object()) {
        _ if depth >= DEPTH => json!("…"),
        (_, Some(properties)) => Value::Object(properties.iter().map(|(key, one)| (key.clone(), inner(one))).collect()),
        ("object", None) => json!({ "name": inner(&shape.schema["additionalProperties"]) }),
        ("array", None) => Value::Array(vec![inner(&shape.schema["items"])]),
        ("integer" | "number", None) => json!(0),
        ("boolean", None) => json!(false),
        _ => json!("…"),
    }
}

impl Form {
    /// A plugin's configuration, under the key `config`. What is needed to get going comes first.
    pub fn configuration(self, schema: &Value) -> Self {
        let takes_any_key = schema["additionalProperties"].is_object() || schema["additionalProperties"] == true;
        if schema["properties"].is_null() && (takes_any_key || schema["type"].is_null()) {
            let hint = "The plugin does not describe its keys, so all count as secrets. What you enter is merged in.";
            let whole = Field::new(Kind::Json, "config", "Keys and values").hint(hint).secret();
            return self.folded("Configuration", "", vec![whole]);
        }
        let all = fields(schema, &["config"]);
        // `bind_dn` belongs beside `bind_password`.
        let stem = |field: &Field| field.name.split('_').next().unwrap_or_default().to_owned();
        let stems_of_secrets: Vec<String> = all.iter().filter(|field| field.secret).map(stem).collect();
        let (first, further): (Vec<Field>, Vec<Field>) =
            all.into_iter().partition(|field| field.required || stems_of_secrets.contains(&stem(field)));
        let about = "The plugin's own settings.";
        if first.is_empty() {
            return self.section("Configuration", about, further);
        }
        self.section("Configuration", about, first).folded("Further configuration", "All of it is optional.", further)
    }

    /// A folded section for each table in the table at `key`.
    pub fn tables(mut self, schema: &Value, key: &str) -> Self {
        for (name, inner) in schema["properties"].as_object().into_iter().flatten() {
            let shape = Shape::of(inner);
            if shape.is_table() {
                self = self.folded(&label_of(name), shape.description(), fields(&shape.schema, &[key, name.as_str()]));
            }
        }
        self
    }
}
