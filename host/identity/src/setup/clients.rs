//! A client as it is stored.

use std::ops::Deref;

use mortise_model::{
    Client, Digest, InstanceId, Invalid, Refusal, Secret, SignInFailure, Span, Timestamp, TokenAlgorithm,
};
use serde::{Deserialize, Serialize};

use super::{Definition, NetworkAccess, Rights};
use crate::crypto::{constant_time_eq, digest};
use crate::hashing::PasswordHash;
use crate::{ErrorKind, text};

/// One of a client's secrets. It is checked on every token request, so it is kept as a fast digest; the encryption of
/// the whole record is what protects a weak one in a stolen database.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct ClientSecret {
    pub id: String,
    /// None for one from the configuration file.
    pub created_at: Option<Timestamp>,
    digest: Digest,
    /// Until its first use, all that is known of a secret from another server. The digest is empty meanwhile.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    imported: Option<ImportedSecret>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct ImportedSecret {
    prefix: String,
    hash: PasswordHash,
}

impl ClientSecret {
    pub fn new(id: String, secret: &Secret, created_at: Option<Timestamp>) -> Self {
        Self { id, created_at, digest: digest(secret.expose()), imported: None }
    }

    /// One of which another server has kept the first characters and a slow hash.
    pub fn imported(id: String, prefix: String, hash: PasswordHash, now: Timestamp) -> Self {
        let imported = Some(ImportedSecret { prefix, hash });
        Self { id, created_at: Some(now), digest: Digest(String::new()), imported }
    }

    /// The slow hash, if there is one and `offered` begins as the secret does.
    pub(crate) fn imported_hash_for(&self, offered: &str) -> Option<&PasswordHash> {
        let imported = self.imported.as_ref()?;
        let start = offered.get(..imported.prefix.len())?;
        constant_time_eq(start, &imported.prefix).then_some(&imported.hash)
    }

    pub(crate) fn replace_imported_hash(&mut self, secret: &Secret) {
        self.digest = digest(secret.expose());
        self.imported = None;
    }
}

/// A client as it is stored: its secrets have been taken out of [`Client`], which never serializes them.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct ClientRecord {
    pub client: Client,
    pub secrets: Vec<ClientSecret>,
    /// The key for HS256.
    pub shared_key: Option<String>,
    #[serde(rename = "private_network")]
    network: NetworkAccess,
}

impl Deref for ClientRecord {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl Definition for ClientRecord {
    const KIND: &'static str = "client";
    const NOUN: &'static str = "client";

    fn id(&self) -> &str {
        self.client.id.as_str()
    }
}

impl ClientRecord {
    /// `now` is none for a client from the configuration file, whose secrets have no date.
    pub fn new(mut client: Client, network: NetworkAccess, now: Option<Timestamp>) -> Self {
        let mut secrets = Vec::new();
        if let Some(secret) = client.secret.take() {
            secrets.push(ClientSecret::new("secret".to_owned(), &secret, now));
        }
        if let Some(secret) = client.previous_secret.take() {
            secrets.push(ClientSecret::new("previous_secret".to_owned(), &secret, now));
        }
        let shared_key = client.access_token_secret.take().map(|secret| secret.expose().to_owned());
        Self { client, secrets, shared_key, network }
    }

    /// In the file, a client without credentials is public, and `app` keeps its own defaults.
    pub fn declared(mut client: Client) -> Self {
        if client.secret.is_none() && !client.has_keys() {
            client.public = true;
        }
        if client.id == Client::APP {
            let usual = Client::default();
            let app = Client::app();
            if client.scopes == usual.scopes {
                client.scopes = app.scopes;
            }
            if client.grants == usual.grants {
                client.grants = app.grants;
            }
        }
        Self::new(client, NetworkAccess::Private, None)
    }

    pub fn network(&self) -> NetworkAccess {
        self.network
    }

    pub fn check(&self) -> Result<(), Invalid> {
        self.client.check()?;
        if self.public && !self.secrets.is_empty() {
            return Err(Invalid::new("public", "rules out a secret"));
        }
        if !self.public && self.secrets.is_empty() && !self.has_keys() && !self.is_saml_only() {
            return Err(Invalid::new("secret", "is needed, unless the client is public or has keys"));
        }
        if self.access_token_alg == TokenAlgorithm::HS256 && self.shared_key.is_none() {
            return Err(Invalid::new("access_token_secret", "is needed for HS256"));
        }
        Ok(())
    }

    pub fn has_secret(&self, secret: &str) -> bool {
        let offered = digest(secret);
        self.secrets.iter().any(|held| constant_time_eq(&held.digest.0, &offered.0))
    }

    /// Checks for the groups and roles that the client requires of its users.
    pub fn admits(&self, rights: &Rights) -> crate::Result<()> {
        let has_group = self.require_groups.iter().any(|group| rights.groups.contains(group));
        let has_role = self.require_roles.iter().any(|role| rights.roles.contains(role));
        if (self.require_groups.is_empty() || has_group) && (self.require_roles.is_empty() || has_role) {
            return Ok(());
        }

        let unmet = if self.require_groups.is_empty() || has_group { "require_roles" } else { "require_groups" };
        let refusal = Refusal::new(SignInFailure::Client).saying(&format!("The user has none of its `{unmet}`."));
        let text = text!("Your account has no access to {client}.", client = self.display_name());
        Err(ErrorKind::AccessDenied.because(text).recorded_as(refusal))
    }

    /// Checks the instance of a first factor against those that the client is limited to.
    pub fn admits_instance(&self, instance: &InstanceId) -> crate::Result<()> {
        if self.allows_instance(instance) {
            return Ok(());
        }

        let cause = format!("`{instance}` is not among its `sign_in_instances`.");
        let refusal = Refusal::new(SignInFailure::Client).saying(&cause);
        let text = text!("That way to sign in is not allowed for {client}.", client = self.display_name());
        Err(ErrorKind::AccessDenied.because(text).recorded_as(refusal))
    }

    pub fn longest_token(&self) -> Span {
        self.access_token_ttl.max(self.id_token_ttl)
    }
}
