use std::collections::BTreeSet;
use std::ops::Deref;

use mortise_model::{Client, Digest, Invalid, Secret, Span, Timestamp, TokenAlgorithm};
use serde::{Deserialize, Serialize};

use super::{Definition, Rights};
use crate::crypto::{digest, same};
use crate::{ErrorKind, text};

/// One of a client's secrets. It is checked on every token request, so it is kept as a fast digest; the encryption of
/// the whole record is what protects a weak one in a stolen database.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct ClientSecret {
    pub id: String,
    /// None for one from the configuration file.
    pub created_at: Option<Timestamp>,
    digest: Digest,
}

impl ClientSecret {
    pub(crate) fn new(id: String, secret: &Secret, created_at: Option<Timestamp>) -> Self {
        Self { id, created_at, digest: digest(secret.expose()) }
    }
}

/// A client as it is stored: its secrets have been taken out of [`Client`], which never serializes them.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct ClientRecord {
    pub client: Client,
    pub secrets: Vec<ClientSecret>,
    pub(crate) shared_key: Option<String>,
    /// Whether its URLs may lead to loopback and private addresses.
    pub(crate) private_network: bool,
}

impl Deref for ClientRecord {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl Definition for ClientRecord {
    const KIND: &'static str = "client";

    fn id(&self) -> &str {
        &self.client.id
    }
}

impl ClientRecord {
    pub(crate) fn new(mut client: Client, private_network: bool, now: Option<Timestamp>) -> Self {
        let secrets = [("secret", client.secret.take()), ("previous_secret", client.previous_secret.take())];
        let secrets =
            secrets.into_iter().filter_map(|(id, secret)| Some(ClientSecret::new(id.to_owned(), &secret?, now)));
        let shared_key = client.access_token_secret.take().map(|secret| secret.expose().to_owned());
        Self { secrets: secrets.collect(), shared_key, client, private_network }
    }

    /// In the file, a client without credentials is public, and `app` keeps its own defaults.
    pub(crate) fn declared(mut client: Client) -> Self {
        client.public |= client.secret.is_none() && !client.has_keys();
        let (usual, app) = (Client::default(), Client::app());
        if client.id == app.id {
            client.scopes = if client.scopes == usual.scopes { app.scopes } else { client.scopes };
            client.grants = if client.grants == usual.grants { app.grants } else { client.grants };
        }
        Self::new(client, true, None)
    }

    pub(crate) fn check(&self) -> Result<(), Invalid> {
        self.client.check()?;
        Invalid::unless(!self.public || self.secrets.is_empty(), "public", "rules out a secret")?;
        let has_credentials = !self.secrets.is_empty() || self.has_keys();
        Invalid::unless(
            self.public || has_credentials,
            "secret",
            "is needed, unless the client is public or has keys",
        )?;
        let has_key = self.access_token_alg != TokenAlgorithm::HS256 || self.shared_key.is_some();
        Invalid::unless(has_key, "access_token_secret", "is needed for HS256")
    }

    pub fn has_secret(&self, secret: &str) -> bool {
        let offered = digest(secret);
        self.secrets.iter().any(|held| same(&held.digest.0, &offered.0))
    }

    /// Checks for the groups and roles that the client requires of its users.
    pub(crate) fn admits(&self, rights: &Rights) -> crate::Result<()> {
        let has_any = |required: &[String], held: &BTreeSet<String>| {
            required.is_empty() || required.iter().any(|one| held.contains(one))
        };
        if has_any(&self.require_groups, &rights.groups) && has_any(&self.require_roles, &rights.roles) {
            return Ok(());
        }
        Err(ErrorKind::AccessDenied
            .because(text!("Your account has no access to {client}.", client = self.display_name())))
    }

    pub(crate) fn longest_token(&self) -> Span {
        self.access_token_ttl.max(self.id_token_ttl)
    }
}
