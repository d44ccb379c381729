//! The OpenAPI 3.1 document, made from the route table.

use mortise_identity::ErrorKind;
use mortise_model::{JsonObject, Page};
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::{Door, ErrorShape, Route};

/// A JSON Schema, with the named schemas that it refers to.
pub(super) struct Schema {
    root: Value,
    named: Vec<(String, Value)>,
}

/// How to make a schema. The schemas of all routes together take megabytes, so they are made only when asked for.
pub(super) enum LazySchema {
    Type(fn() -> Schema),
    /// An object of strings with these names, separated by spaces.
    Strings(String),
}

impl LazySchema {
    fn build(&self) -> Schema {
        match self {
            Self::Type(build) => build(),
            Self::Strings(names) => Schema { root: object_of_strings(names), named: Vec::new() },
        }
    }
}

impl Schema {
    pub(super) fn of<T: ToSchema>() -> Self {
        let mut named = Vec::new();
        T::schemas(&mut named);
        let named = named.into_iter().map(|(name, schema)| (name, json!(schema))).collect();
        Self { root: json!(T::schema()), named }
    }

    /// utoipa refers to a type argument by name, but does not define that name.
    pub(super) fn of_page<T: ToSchema>() -> Self
    where
        Page<T>: ToSchema,
    {
        let mut page = Self::of::<Page<T>>();
        let item = Self::of::<T>();
        page.named.extend(item.named);
        page.named.push((T::name().into_owned(), item.root));
        page
    }
}

fn object_of_strings(names: &str) -> Value {
    let properties: JsonObject = names.split(' ').map(|name| (name.to_owned(), json!({ "type": "string" }))).collect();
    json!({ "type": "object", "properties": properties })
}

pub(super) fn document(doors: &[Door]) -> Value {
    let mut document = json!({
        "openapi": "3.1.0",
        "info": {
            "title": "Mortise",
            "version": env!("CARGO_PKG_VERSION"),
            "license": { "name": "Apache-2.0", "identifier": "Apache-2.0" },
        },
        "components": { "securitySchemes": security_schemes() },
    });

    for door in doors {
        for route in &door.routes {
            for (name, schema) in named_schemas(route) {
                document["components"]["schemas"][&name] = allow_extra_fields(&schema);
            }
            let method = route.method.as_str().to_lowercase();
            document["paths"][&template(route)][method] = operation(door, route);
        }
    }
    document
}

/// OpenAPI has no notation for a parameter that spans segments.
fn template(route: &Route) -> String {
    route.path.replace("{*", "{")
}

fn security_schemes() -> Value {
    json!({
        "token": jwt_scheme("Any access token."),
        "login": jwt_scheme("A user's access token with the scope `login`."),
        "admin": jwt_scheme("An access token with the scope `admin`, such as `mortise admin-token` prints."),
        "issues": jwt_scheme("An access token with the scope `issues`, or an API token."),
        "sync": { "type": "http", "scheme": "bearer", "description": "The value of `sync_api.secret`." },
        "scim": { "type": "http", "scheme": "bearer", "description": "A SCIM token." },
        "tenant": jwt_scheme("The token of a tenant of the tenant API."),
        "session": {
            "type": "apiKey",
            "in": "cookie",
            "name": "mortise_default_session",
            "description": "The single-sign-on cookie.",
        },
        "client": {
            "type": "http",
            "scheme": "basic",
            "description": "Or `client_id` in the body, with `client_secret` or `client_assertion`.",
        },
    })
}

fn jwt_scheme(description: &str) -> Value {
    json!({ "type": "http", "scheme": "bearer", "bearerFormat": "JWT", "description": description })
}

fn named_schemas(route: &Route) -> Vec<(String, Value)> {
    let body = route.body.as_ref().map(|body| &body.schema);
    let mut named = Vec::new();
    for schema in [route.query.as_ref(), body, route.reply.as_ref()].into_iter().flatten() {
        named.extend(schema.build().named);
    }
    named
}

/// A reply may put further fields beside those of a named type. A request's own schema is inline, and stays strict.
fn allow_extra_fields(schema: &Value) -> Value {
    let mut keywords = schema.as_object().cloned().unwrap_or_default();
    keywords.retain(|keyword, value| keyword != "additionalProperties" || *value != Value::Bool(false));
    keywords.into()
}

fn operation(door: &Door, route: &Route) -> Value {
    let security = match route.scheme {
        Some(scheme) => json!([{ scheme: [] }]),
        None => json!([]),
    };
    let mut operation = json!({
        "tags": [door.name],
        "summary": route.summary,
        "parameters": parameters(route),
        "security": security,
        "responses": { "default": { "description": "An error.", "content": error_content(door.errors) } },
    });

    if door.errors == ErrorShape::Page {
        operation["responses"]["3XX"]["description"] = "A redirect.".into();
    }
    let success = &mut operation["responses"][route.status.to_string()];
    success["description"] = "Success.".into();
    if let Some(reply) = &route.reply {
        success["content"]["application/json"]["schema"] = reply.build().root;
    }

    if let Some(body) = &route.body {
        operation["requestBody"]["content"][body.media_type]["schema"] = body.schema.build().root;
    }
    operation
}

fn parameters(route: &Route) -> Vec<Value> {
    let mut parameters = Vec::new();
    for segment in template(route).split('/') {
        if let Some(name) = segment.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')) {
            parameters.push(json!({ "name": name, "in": "path", "required": true, "schema": { "type": "string" } }));
        }
    }

    if let Some(query) = &route.query
        && let Some(properties) = query.build().root["properties"].as_object()
    {
        for (name, schema) in properties {
            parameters.push(json!({ "name": name, "in": "query", "schema": schema }));
        }
    }
    parameters
}

fn error_content(shape: ErrorShape) -> Value {
    let schema = match shape {
        ErrorShape::Page => return json!({ "text/html": {} }),
        ErrorShape::PlainText => return json!({ "text/plain": {} }),
        ErrorShape::Problem => return json!({ "application/problem+json": { "schema": problem_schema() } }),
        ErrorShape::Scim => return json!({ "application/scim+json": { "schema": object_of_strings("status detail") } }),
        ErrorShape::OAuth => object_of_strings("error error_description"),
        ErrorShape::StrategyFlow => with_integer(object_of_strings("error error_description message"), "statusCode"),
        ErrorShape::Gropius => with_integer(object_of_strings("message"), "statusCode"),
        ErrorShape::TenantApi => with_integer(object_of_strings("error"), "status"),
    };
    json!({ "application/json": { "schema": schema } })
}

fn problem_schema() -> Value {
    let mut schema = with_integer(object_of_strings("type title detail"), "status");
    schema["properties"]["code"] = Schema::of::<ErrorKind>().root;
    schema["properties"]["errors"] = json!({ "type": "array", "items": object_of_strings("field detail") });
    schema
}

fn with_integer(mut object: Value, name: &str) -> Value {
    object["properties"][name] = json!({ "type": "integer" });
    object
}
