//! What only the backend knows of the users of an installation that moves in.

use mortise_sdk::prelude::*;
use mortise_sdk::serde_json::{Value, json};

use super::query;
use crate::Config;

const READ_DETAILS: &str = "query getBasicGropiusUserData($id: ID!) { node(id: $id) { __typename \
    ... on GropiusUser { id displayName email isAdmin } } }";

/// Null for an id that is no Gropius user's.
pub fn details(config: &Config, id: &Value) -> Result<Value> {
    let data = query(config, READ_DETAILS, &json!({ "id": id }))?;
    let node = &data["node"];
    if node["__typename"] != "GropiusUser" {
        return Ok(Value::Null);
    }
    Ok(json!({ "display_name": node["displayName"], "email": node["email"], "is_admin": node["isAdmin"] == true }))
}
