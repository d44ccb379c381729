//! What the server says about itself (RFC 7644 §4).

use mortise_identity::{Error, Result, Tenant};
use mortise_model::ScimKind;
use serde_json::{Value, json};

use crate::BASE_PATH;
use crate::query::MAX_COUNT;
use crate::schema::{self, Attribute, Attributes, ENTERPRISE, ENTERPRISE_ATTRIBUTES, Type};
use crate::search::list_response;

/// RFC 7643 §3.1 leaves the common attributes out of a schema, and an extension has its own.
const UNLISTED: [&str; 4] = ["id", "externalId", "meta", ENTERPRISE];

pub fn service_provider_config(tenant: &Tenant) -> Value {
    json!({
        "schemas": ["urn:ietf:params:scim:schemas:core:2.0:ServiceProviderConfig"],
        "patch": { "supported": true },
        "bulk": { "supported": false, "maxOperations": 0, "maxPayloadSize": 0 },
        "filter": { "supported": true, "maxResults": MAX_COUNT },
        "changePassword": { "supported": false },
        "sort": { "supported": false },
        "etag": { "supported": false },
        "authenticationSchemes": [{
            "type": "oauthbearertoken",
            "name": "SCIM token",
            "description": "A token from an admin, sent as a Bearer token.",
            "primary": true,
        }],
        "meta": meta(tenant, "ServiceProviderConfig", "ServiceProviderConfig"),
    })
}

pub fn resource_types(tenant: &Tenant) -> Vec<Value> {
    let mut users = resource_type(tenant, ScimKind::User);
    users["schemaExtensions"] = json!([{ "schema": ENTERPRISE, "required": false }]);
    vec![users, resource_type(tenant, ScimKind::Group)]
}

pub fn schemas(tenant: &Tenant) -> Vec<Value> {
    vec![
        describe_schema(tenant, schema::USER, "User", schema::attributes_of(ScimKind::User)),
        describe_schema(tenant, ENTERPRISE, "EnterpriseUser", ENTERPRISE_ATTRIBUTES),
        describe_schema(tenant, schema::GROUP, "Group", schema::attributes_of(ScimKind::Group)),
    ]
}

pub fn all(documents: Vec<Value>) -> Value {
    list_response(documents.len(), 1, documents)
}

pub fn one(documents: Vec<Value>, id: &str) -> Result<Value> {
    documents.into_iter().find(|document| document["id"] == id).ok_or_else(|| Error::not_found("resource"))
}

fn meta(tenant: &Tenant, resource_type: &str, path: &str) -> Value {
    json!({ "resourceType": resource_type, "location": tenant.url(&format!("{BASE_PATH}/{path}")) })
}

fn resource_type(tenant: &Tenant, kind: ScimKind) -> Value {
    let name = kind.name();
    json!({
        "schemas": ["urn:ietf:params:scim:schemas:core:2.0:ResourceType"],
        "id": name,
        "name": name,
        "endpoint": format!("/{name}s"),
        "schema": schema::urn_of(kind),
        "meta": meta(tenant, "ResourceType", &format!("ResourceTypes/{name}")),
    })
}

fn describe_schema(tenant: &Tenant, urn: &str, name: &str, attributes: Attributes) -> Value {
    let listed: Vec<Value> =
        attributes.iter().filter(|attribute| !UNLISTED.contains(&attribute.name)).map(describe).collect();
    json!({
        "schemas": ["urn:ietf:params:scim:schemas:core:2.0:Schema"],
        "id": urn,
        "name": name,
        "attributes": listed,
        "meta": meta(tenant, "Schema", &format!("Schemas/{urn}")),
    })
}

/// RFC 7643 §7.
fn describe(attribute: &Attribute) -> Value {
    let kind = match attribute.kind {
        Type::Text => "string",
        Type::Boolean => "boolean",
        Type::DateTime => "dateTime",
        Type::Binary => "binary",
        Type::Reference(_) => "reference",
        Type::Complex => "complex",
    };
    let mutability = if attribute.is_read_only { "readOnly" } else { "readWrite" };
    // The one attribute that a resource requires is its name.
    let uniqueness = if attribute.is_required { "server" } else { "none" };
    let mut description = json!({
        "name": attribute.name,
        "type": kind,
        "multiValued": attribute.is_list,
        "required": attribute.is_required,
        "caseExact": attribute.is_case_exact,
        "mutability": mutability,
        "returned": "default",
        "uniqueness": uniqueness,
    });
    if let Type::Reference(target) = attribute.kind {
        description["referenceTypes"] = json!([target]);
    }
    if !attribute.canonical_values.is_empty() {
        description["canonicalValues"] = json!(attribute.canonical_values);
    }
    if attribute.kind == Type::Complex {
        description["subAttributes"] = attribute.parts.iter().map(describe).collect();
    }
    description
}
