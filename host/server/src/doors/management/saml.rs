//! SAML apps from their metadata, and the certificates that they pin.

use std::sync::Arc;

use mortise_admin::{Admin, ClientView, NewSamlClient, SamlCertificateView, SamlMetadata};
use mortise_model::{ClientId, Page};

use crate::http::reply::{created, json, no_content};
use crate::http::{Call, Reply, Route, delete, get, post, put};

pub fn routes() -> Vec<Route> {
    vec![
        post("/v1/admin/saml/clients", "Create a client from a SAML app's metadata", create_client)
            .takes::<NewSamlClient>()
            .gives::<ClientView>()
            .status(201),
        put("/v1/admin/clients/{id}/saml-metadata", "Update a client from its SAML metadata", apply_metadata)
            .takes::<SamlMetadata>()
            .gives::<ClientView>(),
        get("/v1/admin/saml/certificates", "List the SAML certificates", list).gives_page::<SamlCertificateView>(),
        post("/v1/admin/saml/certificates/next", "Publish the next SAML certificate", publish_next)
            .gives_page::<SamlCertificateView>(),
        delete("/v1/admin/saml/certificates/next", "Discard the next SAML certificate", discard_next),
        post("/v1/admin/saml/certificates/switch", "Sign with the next SAML certificate", switch)
            .gives_page::<SamlCertificateView>(),
    ]
}

async fn create_client(call: Arc<Call>, admin: Admin) -> Reply {
    created(admin.create_saml_client(call.json()?).await?)
}

async fn apply_metadata(call: Arc<Call>, admin: Admin) -> Reply {
    json(admin.apply_saml_metadata(&ClientId::from(call.at("id")), &call.json()?).await?)
}

async fn list(_: Arc<Call>, admin: Admin) -> Reply {
    json(Page::whole(admin.list_saml_certificates()?))
}

async fn publish_next(_: Arc<Call>, admin: Admin) -> Reply {
    json(Page::whole(admin.publish_next_saml_certificate().await?))
}

async fn discard_next(_: Arc<Call>, admin: Admin) -> Reply {
    no_content(admin.discard_next_saml_certificate().await?)
}

async fn switch(_: Arc<Call>, admin: Admin) -> Reply {
    json(Page::whole(admin.switch_saml_certificate().await?))
}
