//! SAML 2.0, with Mortise as the identity provider.

use std::sync::Arc;

use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use mortise_identity::Result;
use mortise_identity::oauth::Parameters;
use mortise_saml::{METADATA_PATH, SIGN_IN_PATH, SIGN_OUT_PATH, Sent};

use crate::http::guards::Anyone;
use crate::http::{Call, Cors, Door, ErrorShape, Reply, get, pairs, post};
use crate::pages::{self, Browser};

// The parameters of each binding, for the OpenAPI document.
const REDIRECTED: &str = "SAMLRequest RelayState SigAlg Signature";
const POSTED: &str = "SAMLRequest RelayState";

pub fn door() -> Door {
    let routes = vec![
        get(METADATA_PATH, "The identity provider's metadata", metadata),
        get(SIGN_IN_PATH, "Ask for an assertion, or open the app `client_id`", sign_in)
            .query_of(&format!("{REDIRECTED} client_id")),
        post(SIGN_IN_PATH, "Ask for an assertion, by a form", pages::bounce).takes_form(POSTED).status(303),
        get(SIGN_OUT_PATH, "Sign out, for a SAML app", log_out).query_of(REDIRECTED).status(302),
        post(SIGN_OUT_PATH, "The same, by a form", pages::bounce).takes_form(POSTED).status(303),
    ];
    Door { name: "SAML", errors: ErrorShape::Page, cors: Cors::None, routes }
}

async fn metadata(call: Arc<Call>, _: Anyone) -> Reply {
    let xml = mortise_saml::metadata(&call.tenant).await?;
    Ok(([(CONTENT_TYPE, "application/samlmetadata+xml")], xml).into_response())
}

async fn sign_in(call: Arc<Call>, browser: Browser) -> Reply {
    let posted = pages::parked_body(&call).await?;
    let parameters = parameters(&call, posted.as_deref())?;

    let progress = match parameters.get("client_id") {
        Some(client) if parameters.get("SAMLRequest").is_none() => {
            mortise_saml::launch(&call.tenant, client, &browser.visitor).await?
        }
        _ => {
            let sent = sent(&call, &parameters, posted.is_some())?;
            mortise_saml::sign_in(&call.tenant, sent, &browser.visitor).await?
        }
    };
    browser.respond(&call, progress)
}

async fn log_out(call: Arc<Call>, _: Anyone) -> Reply {
    let posted = pages::parked_body(&call).await?;
    let parameters = parameters(&call, posted.as_deref())?;
    let sent = sent(&call, &parameters, posted.is_some())?;

    let logout = mortise_saml::log_out(&call.tenant, sent, &call.visitor).await?;
    pages::respond_to_saml_logout(&call, logout, posted.as_deref()).await
}

/// The form of a POST that was redirected to this GET, or else the query.
fn parameters(call: &Call, posted: Option<&[u8]>) -> Result<Parameters> {
    match posted {
        Some(body) => Parameters::new(pairs(body)?),
        None => call.query_parameters(),
    }
}

fn sent<'a>(call: &'a Call, parameters: &'a Parameters, was_posted: bool) -> Result<Sent<'a>> {
    let request = parameters.require("SAMLRequest")?;
    if was_posted {
        return Ok(Sent::Post { request, relay_state: parameters.get("RelayState") });
    }
    Ok(Sent::Redirect { query: call.raw_query() })
}
