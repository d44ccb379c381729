//! The SCIM 2.0 server (RFC 7644).

use std::sync::Arc;

use axum::http::header::{CONTENT_TYPE, LOCATION};
use axum::http::{HeaderValue, StatusCode};
use mortise_admin::ScimSource;
use mortise_identity::{Error, Result};
use mortise_model::ScimKind;
use mortise_scim::{BASE_PATH, MEDIA_TYPE, Query, discovery};
use serde_json::Value;

use crate::http::guards::{Guard, missing_token};
use crate::http::reply::{json_as, no_content};
use crate::http::{Call, Cors, Door, ErrorShape, Reply, Route, delete, get, patch, post, put};

const PROJECTION: &str = "attributes excludedAttributes";
const SEARCH: &str = "filter startIndex count attributes excludedAttributes";

impl Guard for ScimSource {
    const SCHEME: Option<&str> = Some("scim");

    async fn admit(call: &Call) -> Result<Self> {
        let secret = call.authorization("Bearer").ok_or_else(missing_token)?;
        let source = Self::authenticate(call.tenant.clone(), secret, call.visitor.clone()).await?;
        call.note_subject(source.subject().as_str());
        Ok(source)
    }
}

pub fn door() -> Door {
    let at = |path: &str| format!("{BASE_PATH}{path}");
    let mut routes = vec![
        get(&at("/ServiceProviderConfig"), "What the SCIM server supports", service_provider_config),
        get(&at("/ResourceTypes"), "List the types of resource", list_resource_types),
        get(&at("/ResourceTypes/{id}"), "Read a type of resource", read_resource_type),
        get(&at("/Schemas"), "List the schemas", list_schemas),
        get(&at("/Schemas/{id}"), "Read a schema", read_schema),
        post(&at("/.search"), "Search users and groups", search_all),
    ];
    routes.extend(resource_routes(ScimKind::User));
    routes.extend(resource_routes(ScimKind::Group));
    Door { name: "SCIM", errors: ErrorShape::Scim, cors: Cors::None, routes }
}

fn resource_routes(kind: ScimKind) -> Vec<Route> {
    let all = format!("{BASE_PATH}/{}s", kind.name());
    let one = format!("{all}/{{id}}");
    vec![
        get(&all, "List resources", move |call: Arc<Call>, source: ScimSource| list(call, source, kind))
            .query_of(SEARCH),
        post(&format!("{all}/.search"), "Search resources", move |call: Arc<Call>, source: ScimSource| {
            search(call, source, vec![kind])
        }),
        post(&all, "Create a resource", move |call: Arc<Call>, source: ScimSource| create(call, source, kind))
            .status(201),
        get(&one, "Read a resource", move |call: Arc<Call>, source: ScimSource| read(call, source, kind))
            .query_of(PROJECTION),
        put(&one, "Replace a resource", move |call: Arc<Call>, source: ScimSource| replace(call, source, kind)),
        patch(&one, "Change a resource", move |call: Arc<Call>, source: ScimSource| modify(call, source, kind)),
        delete(&one, "Delete a resource", move |call: Arc<Call>, source: ScimSource| remove(call, source, kind)),
    ]
}

fn answer(status: StatusCode, body: Value) -> Reply {
    let mut response = json_as(status, body)?;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(MEDIA_TYPE));
    Ok(response)
}

fn ok(body: Value) -> Reply {
    answer(StatusCode::OK, body)
}

fn query_of(call: &Call) -> Result<Query> {
    Query::of_pairs(call.query_pairs()?)
}

async fn service_provider_config(call: Arc<Call>, _: ScimSource) -> Reply {
    ok(discovery::service_provider_config(&call.tenant))
}

async fn list_resource_types(call: Arc<Call>, _: ScimSource) -> Reply {
    ok(discovery::all(discovery::resource_types(&call.tenant)))
}

async fn read_resource_type(call: Arc<Call>, _: ScimSource) -> Reply {
    ok(discovery::one(discovery::resource_types(&call.tenant), call.at("id"))?)
}

async fn list_schemas(call: Arc<Call>, _: ScimSource) -> Reply {
    ok(discovery::all(discovery::schemas(&call.tenant)))
}

async fn read_schema(call: Arc<Call>, _: ScimSource) -> Reply {
    ok(discovery::one(discovery::schemas(&call.tenant), call.at("id"))?)
}

async fn list(call: Arc<Call>, source: ScimSource, kind: ScimKind) -> Reply {
    ok(mortise_scim::search(&source, &[kind], &query_of(&call)?).await?)
}

async fn search_all(call: Arc<Call>, source: ScimSource) -> Reply {
    search(call, source, vec![ScimKind::User, ScimKind::Group]).await
}

async fn search(call: Arc<Call>, source: ScimSource, kinds: Vec<ScimKind>) -> Reply {
    let query = Query::of_body(&call.json()?)?;
    ok(mortise_scim::search(&source, &kinds, &query).await?)
}

async fn create(call: Arc<Call>, source: ScimSource, kind: ScimKind) -> Reply {
    let (location, resource) = mortise_scim::create(&source, kind, &call.json()?, &query_of(&call)?).await?;
    let mut response = answer(StatusCode::CREATED, resource)?;
    response.headers_mut().insert(LOCATION, HeaderValue::try_from(location).map_err(Error::internal)?);
    Ok(response)
}

async fn read(call: Arc<Call>, source: ScimSource, kind: ScimKind) -> Reply {
    ok(mortise_scim::read(&source, kind, call.at("id"), &query_of(&call)?).await?)
}

async fn replace(call: Arc<Call>, source: ScimSource, kind: ScimKind) -> Reply {
    ok(mortise_scim::replace(&source, kind, call.at("id"), &call.json()?, &query_of(&call)?).await?)
}

/// The RFC allows 204 here too, which some clients take for a failure.
async fn modify(call: Arc<Call>, source: ScimSource, kind: ScimKind) -> Reply {
    ok(mortise_scim::modify(&source, kind, call.at("id"), &call.json()?, &query_of(&call)?).await?)
}

async fn remove(call: Arc<Call>, source: ScimSource, kind: ScimKind) -> Reply {
    no_content(mortise_scim::delete(&source, kind, call.at("id")).await?)
}
