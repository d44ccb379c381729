//! Making a client from a SAML app's metadata.

use mortise_identity::Result;
use mortise_model::permission::CLIENTS_WRITE;
use mortise_model::{Client, ClientId, JsonObject};
use serde::Deserialize;
use serde_json::json;
use utoipa::ToSchema;

use crate::{Admin, ClientView};

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct NewSamlClient {
    /// By default a random one.
    #[schema(value_type = String)]
    pub id: ClientId,
    pub name: Option<String>,
    /// The app's metadata, as XML.
    pub metadata: String,
    /// Whether its addresses may use `http` on other hosts than loopback.
    pub allow_http: bool,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SamlMetadata {
    /// The app's metadata, as XML.
    pub metadata: String,
}

impl Admin {
    pub async fn create_saml_client(&self, new: NewSamlClient) -> Result<ClientView> {
        self.caller.require(CLIENTS_WRITE)?;
        let NewSamlClient { id, name, metadata, allow_http } = new;
        let saml = Some(Box::new(mortise_saml::app_of_metadata(&metadata)?));
        self.create_client(Client { id, name, allow_http, saml, grants: Vec::new(), ..Client::default() }).await
    }

    /// Takes over the app's name, addresses and certificates. Its NameID and attributes stay as they are.
    pub async fn apply_saml_metadata(&self, id: &ClientId, given: &SamlMetadata) -> Result<ClientView> {
        self.caller.require(CLIENTS_WRITE)?;
        let app = mortise_saml::app_of_metadata(&given.metadata)?;
        let saml = json!({
            "entity_id": app.entity_id,
            "acs_urls": app.acs_urls,
            "acs_indexes": app.acs_indexes,
            "certificates": app.certificates,
            "logout_url": app.logout_url,
            "logout_by_post": app.logout_by_post,
        });
        self.change_client(id, JsonObject::from_iter([("saml".to_owned(), saml)])).await
    }
}
