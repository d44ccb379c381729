//! The operations of the backend's internal GraphQL API.

pub mod people;

use mortise_sdk::http::Request;
use mortise_sdk::prelude::*;
use mortise_sdk::serde_json::{Value, json};

use crate::Config;

const CHECK_ADMIN: &str =
    "query checkUserIsAdmin($id: ID!) { node(id: $id) { __typename ... on GropiusUser { id isAdmin } } }";
const READ_USER: &str =
    "query getBasicGropiusUserData($id: ID!) { node(id: $id) { __typename ... on GropiusUser { id username } } }";
const CREATE_USER: &str = "mutation createNewUser($input: CreateGropiusUserInput!) { \
    createGropiusUser(input: $input) { gropiusUser { id } } }";
const READ_IMS_USER: &str = "query getImsUserDetails($imsUserId: ID!) { node(id: $imsUserId) { __typename \
    ... on IMSUser { id templatedFields { name value } ims { id templatedFields { name value } } } } }";
const SEARCH_IMS_USERS: &str = "query getImsUsersByTemplatedFieldValues\
    ($imsFilterInput: IMSFilterInput!, $userFilterInput: IMSUserFilterInput!) { \
    imss(filter: $imsFilterInput) { nodes { id users(filter: $userFilterInput) { nodes { id } } } } }";
const CREATE_IMS_USER: &str =
    "mutation createNewImsUserInIms($input: CreateIMSUserInput!) { createIMSUser(input: $input) { imsUser { id } } }";
const LINK_IMS_USER: &str = "mutation setImsUserLink($gropiusUserId: ID!, $imsUserId: ID!) { \
    updateIMSUser(input: { id: $imsUserId, gropiusUser: $gropiusUserId }) { imsUser { id } } }";
const LEGAL_INFORMATION: &str = "query legalInformation { legalInformation { nodes { id label priority text } } }";

/// How much of the backend's error message is logged.
const MAX_ERROR_CHARS: usize = 200;

/// An IMS, with those of its users that a search has found.
pub struct Found {
    pub ims: String,
    pub users: Vec<String>,
}

pub fn is_admin(config: &Config, id: &Value) -> Result<bool> {
    let data = query(config, CHECK_ADMIN, &json!({ "id": id }))?;
    Ok(data["node"]["isAdmin"] == true)
}

pub fn has_user(config: &Config, id: &str) -> Result<bool> {
    Ok(username_of(config, id)?.is_some())
}

/// None for an id that is no Gropius user's.
pub fn username_of(config: &Config, id: &str) -> Result<Option<String>> {
    let data = query(config, READ_USER, &json!({ "id": id }))?;
    let node = &data["node"];
    if node["__typename"] != "GropiusUser" {
        return Ok(None);
    }
    Ok(Some(node["username"].as_str().unwrap_or_default().to_owned()))
}

/// The id that the backend has given the user; none if their username is taken.
pub fn create_user(config: &Config, input: &Value) -> Result<Option<String>> {
    match execute(config, CREATE_USER, &json!({ "input": input }))? {
        Ok(data) => id_of(&data["createGropiusUser"]["gropiusUser"]).map(Some),
        Err(message) if message.contains("username already exists") => Ok(None),
        // It may be about what the person typed, so it is no outage.
        Err(message) => Err(Error::refused(format!("Gropius did not create the user: {message:?}"))),
    }
}

/// With the templated fields of the IMS user and of their IMS.
pub fn ims_user(config: &Config, id: &str) -> Result<Option<Value>> {
    let data = query(config, READ_IMS_USER, &json!({ "imsUserId": id }))?;
    let node = &data["node"];
    Ok((node["__typename"] == "IMSUser").then(|| node.clone()))
}

/// Each IMS that has one templated field, with its users who have the other.
pub fn search_ims_users(config: &Config, ims_field: &Value, user_field: &Value) -> Result<Vec<Found>> {
    let variables = json!({
        "imsFilterInput": { "templatedFields": [ims_field] },
        "userFilterInput": { "templatedFields": [user_field] },
    });
    let data = query(config, SEARCH_IMS_USERS, &variables)?;

    let mut found = Vec::new();
    for ims in nodes_of(&data["imss"])? {
        let users = nodes_of(&ims["users"])?.iter().map(id_of).collect::<Result<Vec<String>>>()?;
        found.push(Found { ims: id_of(ims)?, users });
    }
    Ok(found)
}

/// The inner error says why the IMS's template does not take such a user, which no further attempt would change.
pub fn create_ims_user(config: &Config, input: &Value) -> Result<Result<String, String>> {
    match execute(config, CREATE_IMS_USER, &json!({ "input": input }))? {
        Ok(data) => id_of(&data["createIMSUser"]["imsUser"]).map(Ok),
        Err(message) if message.contains("templated field") => Ok(Err(message)),
        Err(message) => Err(failure(&message)),
    }
}

pub fn link_ims_user(config: &Config, ims_user: &str, user: &str) -> Result<()> {
    let data = query(config, LINK_IMS_USER, &json!({ "gropiusUserId": user, "imsUserId": ims_user }))?;
    id_of(&data["updateIMSUser"]["imsUser"]).map(drop)
}

pub fn legal_information(config: &Config) -> Result<Vec<Value>> {
    let data = query(config, LEGAL_INFORMATION, &json!({}))?;
    nodes_of(&data["legalInformation"]).map(<[Value]>::to_vec)
}

fn query(config: &Config, operation: &str, variables: &Value) -> Result<Value> {
    execute(config, operation, variables)?.map_err(|message| failure(&message))
}

/// The reply's data, or else the message of its first error. GraphQL reports those with status 200.
fn execute(config: &Config, operation: &str, variables: &Value) -> Result<Result<Value, String>> {
    let mut request = Request::post(config.url.as_str())
        .header("accept", "application/json")
        .json(&json!({ "query": operation, "variables": variables }));
    if let Some(token) = &config.token {
        request = request.bearer(token.expose());
    }

    let response = request.send()?;
    if matches!(response.status, 401 | 403) {
        return Err(Error::bad_configuration("token", "is missing, or Gropius does not accept it"));
    }

    let reply: Value = response.success()?.json()?;
    if let Some(error) = reply["errors"].get(0) {
        return Ok(Err(error["message"].as_str().unwrap_or_default().chars().take(MAX_ERROR_CHARS).collect()));
    }
    if !reply["data"].is_object() {
        return Err(Error::unavailable("Gropius answered with no data"));
    }
    Ok(Ok(reply["data"].clone()))
}

fn failure(message: &str) -> Error {
    Error::unavailable(format!("Gropius answered with an error: {message:?}"))
}

fn id_of(node: &Value) -> Result<String> {
    match node["id"].as_str() {
        Some(id) if !id.is_empty() => Ok(id.to_owned()),
        _ => Err(Error::unavailable("Gropius did not answer with an id")),
    }
}

fn nodes_of(connection: &Value) -> Result<&[Value]> {
    match connection["nodes"].as_array() {
        Some(nodes) => Ok(nodes),
        None => Err(Error::unavailable("Gropius did not answer with a list")),
    }
}
