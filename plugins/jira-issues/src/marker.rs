//! Attaches a write's marker to a new issue or comment, so that it can be found if Jira's reply is lost.

use serde_json::{Value as Json, json};

use crate::client::Client;
use crate::text::Document;

/// The key of the entity property that holds a marker on Cloud.
pub const PROPERTY: &str = "mortise";

/// On Cloud, adds the marker as an entity property to the request body that creates an issue or a comment.
pub fn with_property(client: &Client<'_>, mut body: Json, marker: &str) -> Json {
    if client.config.is_cloud() {
        body["properties"] = json!([{ "key": PROPERTY, "value": { "marker": marker } }]);
    }
    body
}

/// The empty document from which a new text starts. On Data Center it carries the marker, because search returns no
/// properties there.
pub fn empty_document(client: &Client<'_>, marker: &str) -> Document {
    if client.config.is_cloud() { Document::default() } else { Document::with_marker(marker) }
}
