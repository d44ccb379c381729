//! The OpenAPI 3.1 document, made from the route table.

use mortise_identity::ErrorKind;
use mortise_identity::management::Page;
use mortise_model::JsonObject;
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::{Door, ErrorShape, Route};

/// A JSON Schema, with the named ones that it refers to.
pub(super) struct Schema {
    own: Value,
    named: Vec<(String, Value)>,
}

/// How to make a schema. Those of all routes together take megabytes, so they are made only when asked for.
pub(super) enum Shape {
    Of(fn() -> Schema),
    Words(String),
}

impl Shape {
    fn schema(&self) -> Schema {
        match self {
            Self::Of(make) => make(),
            Self::Words(names) => Schema::of_words(names),
        }
    }
}

impl Schema {
    pub(super) fn of<T: ToSchema>() -> Self {
        let mut named = Vec::new();
        T::schemas(&mut named);
        Self { own: json!(T::schema()), named: named.into_iter().map(|(name, schema)| (name, json!(schema))).collect() }
    }

    /// utoipa refers to a type's argument by name, but leaves it to us to define that name.
    pub(super) fn of_page<T: ToSchema>() -> Self
    where
        Page<T>: ToSchema,
    {
        let (mut page, item) = (Self::of::<Page<T>>(), Self::of::<T>());
        page.named.extend(item.named.into_iter().chain([(T::name().into_owned(), item.own)]));
        page
    }

    /// An object of strings, from their names.
    fn of_words(names: &str) -> Self {
        let properties: JsonObject =
            names.split(' ').map(|name| (name.to_owned(), json!({ "type": "string" }))).collect();
        Self { own: json!({ "type": "object", "properties": properties }), named: Vec::new() }
    }
}

pub(super) fn document(doors: &[Door]) -> Value {
    let mut document = json!({
        "openapi": "3.1.0",
        "info": { "title": "Mortise", "version": env!("CARGO_PKG_VERSION"), "license": { "name": "Apache-2.0", "identifier": "Apache-2.0" } },
        "components": {
            "securitySchemes": {
                "token": bearer("Any access token."),
                "login": bearer("A user's access token with the scope `login`."),
                "admin": bearer("An access token with the scope `admin`, such as `mortise admin-token` prints."),
                "issues": bearer("An access token with the scope `issues`, or an API token."),
                "sync": { "type": "http", "scheme": "bearer", "description": "The value of `sync_api.secret`." },
                "tenant": bearer("The token of a tenant of the tenant API."),
                "session": { "type": "apiKey", "in": "cookie", "name": "mortise_default_session", "description": "The single-sign-on cookie." },
                "client": { "type": "http", "scheme": "basic", "description": "Or `client_id` in the body, with `client_secret` or `client_assertion`." },
            },
        },
    });
    for door in doors {
        for route in &door.routes {
            let schemas = [route.query.as_ref(), route.body.as_ref().map(|(_, schema)| schema), route.reply.as_ref()];
            for (name, schema) in schemas.into_iter().flatten().flat_map(|shape| shape.schema().named) {
                // A reply may put further fields beside those of a named type. A request's own schema stays strict.
                let is_kept = |(word, value): &(&String, &Value)| *word != "additionalProperties" || **value != false;
                let words = schema.as_object().into_iter().flatten().filter(is_kept);
                document["components"]["schemas"][&name] = words.map(|(word, value)| (word, value.clone())).collect();
            }
            document["paths"][&route.path][route.method.as_str().to_lowercase()] = operation(door, route);
        }
    }
    document
}

fn bearer(description: &str) -> Value {
    json!({ "type": "http", "scheme": "bearer", "bearerFormat": "JWT", "description": description })
}

fn operation(door: &Door, route: &Route) -> Value {
    let in_path = route.path.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'));
    let in_path =
        in_path.map(|name| json!({ "name": name, "in": "path", "required": true, "schema": { "type": "string" } }));
    let query = route.query.as_ref().map(Shape::schema);
    let in_query = query.iter().filter_map(|query| query.own["properties"].as_object()).flatten();
    let in_query = in_query.map(|(name, schema)| json!({ "name": name, "in": "query", "schema": schema }));
    let mut operation = json!({
        "tags": [door.name],
        "summary": route.summary,
        "parameters": in_path.chain(in_query).collect::<Value>(),
        "security": route.scheme.iter().map(|scheme| json!({ *scheme: [] })).collect::<Value>(),
        "responses": { "default": { "description": "An error.", "content": error_content(door.errors) } },
    });
    if door.errors == ErrorShape::Page {
        operation["responses"]["3XX"]["description"] = "A redirect.".into();
    }
    let success = &mut operation["responses"][route.status.to_string()];
    success["description"] = "Success.".into();
    if let Some(reply) = &route.reply {
        success["content"]["application/json"]["schema"] = reply.schema().own;
    }
    if let Some((media_type, body)) = &route.body {
        operation["requestBody"]["content"][media_type]["schema"] = body.schema().own;
    }
    operation
}

fn error_content(shape: ErrorShape) -> Value {
    let (media_type, strings, number) = match shape {
        ErrorShape::Page => return json!({ "text/html": {} }),
        ErrorShape::OAuth => ("application/json", "error error_description", None),
        ErrorShape::StrategyFlow => ("application/json", "error error_description message", Some("statusCode")),
        ErrorShape::Gropius => ("application/json", "message", Some("statusCode")),
        ErrorShape::TenantApi => ("application/json", "error", Some("status")),
        ErrorShape::Problem => ("application/problem+json", "type title detail", Some("status")),
    };
    let mut schema = Schema::of_words(strings).own;
    if let Some(number) = number {
        schema["properties"][number] = json!({ "type": "integer" });
    }
    if shape == ErrorShape::Problem {
        schema["properties"]["code"] = Schema::of::<ErrorKind>().own;
        schema["properties"]["errors"] = json!({ "type": "array", "items": Schema::of_words("field detail").own });
    }
    json!({ media_type: { "schema": schema } })
}
