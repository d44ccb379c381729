//! Pushed authorization requests (RFC 9126).

use mortise_model::{Invalid, Span};
use serde::{Deserialize, Serialize};

use super::authorize::return_address;
use super::{AuthorizeRoute, Parameters};
use crate::crypto::{decode, digest, encode};
use crate::setup::ClientRecord;
use crate::tickets::Ticketed;
use crate::{ErrorKind, Result, Tenant};

const PREFIX: &str = "urn:ietf:params:oauth:request_uri:";
/// Anyone can have a request parked, or pushed in the name of a public client.
const STORED_BYTES: usize = 32 * 1024;

#[derive(Serialize, Deserialize)]
struct PushedRequest {
    client: String,
    parameters: Vec<(String, String)>,
}

impl Ticketed for PushedRequest {
    const KIND: &'static str = "pushed_request";
}

/// A browser's request that arrived without its cookies, kept while the browser is sent round again.
#[derive(Serialize, Deserialize)]
struct Parked(String);

impl Ticketed for Parked {
    const KIND: &'static str = "parked_request";
}

impl Tenant {
    /// §2.1: it is checked as the authorization endpoint would. Returns the `request_uri` and its lifetime.
    pub async fn push_request(&self, client: &ClientRecord, parameters: &Parameters) -> Result<(String, Span)> {
        Invalid::unless(parameters.get("request_uri").is_none(), "request_uri", "cannot be pushed")?;
        let authorization = return_address(client, parameters, AuthorizeRoute::Standard)?;
        self.plan_authorization(client, parameters, AuthorizeRoute::Standard, authorization).await?;
        let parameters = parameters.without(&["client_secret", "client_assertion", "client_assertion_type"]);
        let bytes: usize = parameters.iter().map(|(name, value)| name.len() + value.len()).sum();
        ErrorKind::TooLarge.unless(bytes <= STORED_BYTES, "A pushed request may have at most 32768 bytes.")?;
        let (lifetime, mut tx) = (self.settings().lifetimes.pushed_request, self.write().await?);
        let token = self
            .issue_ticket(&mut tx, PushedRequest { client: client.id.clone(), parameters }, None, self.now() + lifetime)
            .await?;
        tx.commit().await?;
        Ok((format!("{PREFIX}{token}"), lifetime))
    }

    /// §4: it works once, and for the client that pushed it.
    pub(super) async fn take_pushed_request(&self, client: &ClientRecord, uri: &str) -> Result<Parameters> {
        let invalid =
            || ErrorKind::InvalidRequestUri.because("The `request_uri` is unknown, has expired or has been used.");
        let token = uri.strip_prefix(PREFIX).ok_or_else(invalid)?;
        let mut tx = self.write().await?;
        let pushed = self.take_ticket::<PushedRequest>(&mut tx, &digest(token)).await?;
        let pushed = pushed.filter(|pushed| pushed.value.client == client.id).ok_or_else(invalid)?;
        tx.commit().await?;
        Parameters::new(pushed.value.parameters)
    }

    /// Keeps the body of a cross-site POST, which comes without `SameSite=Lax` cookies, for a GET that has them.
    pub async fn park_request(&self, body: &[u8]) -> Result<String> {
        ErrorKind::TooLarge
            .unless(body.len() <= STORED_BYTES, "A form from another site may have at most 32768 bytes.")?;
        let mut tx = self.write().await?;
        let token = self.issue_ticket(&mut tx, Parked(encode(body)), None, self.now() + Span::minutes(1)).await?;
        tx.commit().await?;
        Ok(token)
    }

    pub async fn take_parked_request(&self, token: &str) -> Result<Vec<u8>> {
        let mut tx = self.write().await?;
        let parked = self.take_ticket::<Parked>(&mut tx, &digest(token)).await?;
        tx.commit().await?;
        parked.and_then(|parked| decode(&parked.value.0)).ok_or_else(crate::signin::expired)
    }
}
