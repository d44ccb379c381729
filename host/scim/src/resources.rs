//! Creating, reading, changing and deleting one resource (RFC 7644 §3.3 to §3.6).

use mortise_admin::{ScimEdit, ScimSource};
use mortise_identity::Result;
use mortise_model::{JsonObject, ScimKind, ScimResource};
use serde_json::{Value, json};

use crate::projection::Projection;
use crate::schema::{self, ENTERPRISE};
use crate::{BASE_PATH, Query, input, patch};

/// Returns the new resource's address, and the resource.
pub async fn create(source: &ScimSource, kind: ScimKind, sent: &JsonObject, query: &Query) -> Result<(String, Value)> {
    let mut document = input::clean_object(schema::attributes_of(kind), sent)?;
    let resource = match kind {
        ScimKind::User => {
            document.entry("active").or_insert(Value::Bool(true));
            Box::pin(source.create_user(document)).await?
        }
        ScimKind::Group => Box::pin(source.create_group(document)).await?,
    };
    let shown = show(source, &resource, &query.projection(kind)).await?;
    Ok((location(source, kind, &resource.id), shown))
}

pub async fn read(source: &ScimSource, kind: ScimKind, id: &str, query: &Query) -> Result<Value> {
    let resource = source.get(kind, id).await?;
    show(source, &resource, &query.projection(kind)).await
}

pub async fn replace(source: &ScimSource, kind: ScimKind, id: &str, sent: &JsonObject, query: &Query) -> Result<Value> {
    let document = input::clean_object(schema::attributes_of(kind), sent)?;
    let edit = |old: JsonObject| -> Result<JsonObject> {
        let mut new = document.clone();
        // Leaving it out must not bring a leaver back.
        if let Some(active) = old.get("active") {
            new.entry("active").or_insert_with(|| active.clone());
        }
        Ok(new)
    };
    change(source, kind, id, &edit, query).await
}

pub async fn modify(source: &ScimSource, kind: ScimKind, id: &str, sent: &JsonObject, query: &Query) -> Result<Value> {
    let edit = |old: JsonObject| patch::apply(schema::attributes_of(kind), old, sent);
    change(source, kind, id, &edit, query).await
}

pub async fn delete(source: &ScimSource, kind: ScimKind, id: &str) -> Result<()> {
    match kind {
        ScimKind::User => Box::pin(source.delete_user(id)).await,
        ScimKind::Group => Box::pin(source.delete_group(id)).await,
    }
}

async fn change(source: &ScimSource, kind: ScimKind, id: &str, edit: &ScimEdit<'_>, query: &Query) -> Result<Value> {
    let resource = match kind {
        ScimKind::User => Box::pin(source.change_user(id, edit)).await?,
        ScimKind::Group => Box::pin(source.change_group(id, edit)).await?,
    };
    show(source, &resource, &query.projection(kind)).await
}

fn location(source: &ScimSource, kind: ScimKind, id: &str) -> String {
    source.tenant().url(&format!("{BASE_PATH}/{}s/{id}", kind.name()))
}

/// The attribute that holds a resource's memberships, which take a query of their own.
pub(crate) fn memberships_attribute(kind: ScimKind) -> &'static str {
    match kind {
        ScimKind::User => "groups",
        ScimKind::Group => "members",
    }
}

pub(crate) async fn show(source: &ScimSource, resource: &ScimResource, projection: &Projection) -> Result<Value> {
    let mut shown = without_memberships(source, resource);
    if projection.shows(&[memberships_attribute(resource.kind)]) {
        add_memberships(source, resource, &mut shown).await?;
    }
    Ok(projection.apply(shown))
}

pub(crate) fn without_memberships(source: &ScimSource, resource: &ScimResource) -> Value {
    let mut schemas = vec![schema::urn_of(resource.kind)];
    if resource.document.contains_key(ENTERPRISE) {
        schemas.push(ENTERPRISE);
    }
    let mut shown = Value::Object(resource.document.clone());
    // The token's own deactivation is in the document, from which it may also remove `active` (RFC 7644, 3.5.2.2).
    if resource.is_disabled && !resource.is_suspended {
        shown["active"] = Value::Bool(false);
    }
    shown["schemas"] = json!(schemas);
    shown["id"] = json!(resource.id);
    shown["meta"] = json!({
        "resourceType": resource.kind.name(),
        "created": resource.created_at,
        "lastModified": resource.updated_at,
        "location": location(source, resource.kind, &resource.id),
    });
    shown
}

/// Returns how many there are.
pub(crate) async fn add_memberships(source: &ScimSource, resource: &ScimResource, shown: &mut Value) -> Result<usize> {
    let mut items = Vec::new();
    match resource.kind {
        ScimKind::User => {
            for group in source.groups_of(&resource.id).await? {
                let address = location(source, ScimKind::Group, &group.id);
                items.push(json!({ "value": group.id, "$ref": address, "display": group.name() }));
            }
        }
        ScimKind::Group => {
            for user in source.members_of(&resource.id).await? {
                let address = location(source, ScimKind::User, user.as_str());
                items.push(json!({ "value": user, "$ref": address, "type": "User" }));
            }
        }
    }
    let count = items.len();
    shown[memberships_attribute(resource.kind)] = Value::Array(items);
    Ok(count)
}
