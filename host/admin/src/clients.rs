//! Managing OAuth clients and their secrets.

use std::sync::Arc;

use mortise_identity::crypto::{new_id, random_token};
use mortise_identity::setup::{
    ClientRecord, ClientSecret, Defined, Definition, Provenance, Setup, check_sign_in_instance, require_same_id,
};
use mortise_identity::{Error, ErrorKind, Result, sessions};
use mortise_model::permission::{CLIENTS_READ, CLIENTS_WRITE};
use mortise_model::{Client, ClientId, Event, Invalid, JsonObject, Listing, Page, Secret, Timestamp, patched};
use mortise_store::Tx;
use serde::Serialize;
use utoipa::ToSchema;

use crate::{Admin, changes};

pub(crate) const MAX_SECRETS: usize = 10;
/// A client that is not public must have a secret. Until it is given one, it has one with this id, which nobody knows.
pub(crate) const UNKNOWN_SECRET: &str = "unknown";

#[derive(Serialize, ToSchema)]
pub struct ClientView {
    #[serde(flatten)]
    pub client: Client,
    pub secrets: Vec<SecretView>,
    /// Only in the reply that creates a client with a generated secret.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub secret: Option<String>,
    #[serde(flatten)]
    pub provenance: Provenance,
}

#[derive(Serialize, ToSchema)]
pub struct SecretView {
    pub id: String,
    pub created_at: Option<Timestamp>,
}

/// A generated secret, shown this once.
#[derive(Serialize, ToSchema)]
pub struct NewSecret {
    pub id: String,
    pub secret: String,
}

impl ClientView {
    fn new(record: &Defined<ClientRecord>) -> Self {
        let secrets =
            record.secrets.iter().map(|secret| SecretView { id: secret.id.clone(), created_at: secret.created_at });
        Self { client: record.client.clone(), secrets: secrets.collect(), secret: None, provenance: record.into() }
    }
}

impl Admin {
    pub fn list_clients(&self, listing: &Listing) -> Result<Page<ClientView>> {
        self.caller.require(CLIENTS_READ)?;
        let page = self.tenant.setup.clients.page(listing, |client| client.name.as_deref())?;
        Ok(page.map(|record| ClientView::new(record)))
    }

    pub fn get_client(&self, id: &ClientId) -> Result<ClientView> {
        self.caller.require(CLIENTS_READ)?;
        Ok(ClientView::new(self.tenant.setup.clients.find(id.as_str())?))
    }

    /// A client that is not public and brings no credentials gets a generated secret.
    pub async fn create_client(&self, mut client: Client) -> Result<ClientView> {
        self.caller.require(CLIENTS_WRITE)?;
        if client.id.is_empty() {
            client.id = new_id(self.tenant.now())?;
        }
        let mut generated = None;
        if !client.public && client.secret.is_none() && !client.has_keys() && !client.is_saml_only() {
            let secret = random_token()?;
            client.secret = Some(Secret::from(secret.clone()));
            generated = Some(secret);
        }
        client.check()?;
        client.check_added_redirects(&Client::default())?;
        client.check_keys_are_public()?;

        let (mut tx, setup) = self.tenant.begin_management().await?;
        if !tx.claim_subject(client.id.as_str()).await? {
            return Err(ErrorKind::Conflict.because("That id is, or has been, a client's or a user's.").in_field("id"));
        }
        let event = Event::ClientCreated { client: client.id.clone() };
        let record = ClientRecord::new(client, self.caller.network_access(), Some(self.tenant.now()));
        let view = self.save_client(tx, &setup, &record, event).await?;
        Ok(ClientView { secret: generated, ..view })
    }

    pub async fn change_client(&self, id: &ClientId, patch: JsonObject) -> Result<ClientView> {
        let (tx, setup, old) = self.begin_client_change(id).await?;
        mortise_model::refuse_clearing(&patch, &["secret", "previous_secret", "access_token_secret"])?;
        let client: Client = patched(&old.client, patch)?;
        require_same_id(id.as_str(), client.id.as_str())?;
        client.check()?;
        client.check_added_redirects(&old.client)?;
        if client.jwks != old.jwks {
            client.check_keys_are_public()?;
        }

        // The server calls these two URLs, so whoever last wrote them decides whether private addresses are open.
        let keeps_urls = client.jwks_uri == old.jwks_uri && client.backchannel_logout_uri == old.backchannel_logout_uri;
        let network = if keeps_urls { old.network() } else { self.caller.network_access() };

        let mut record = ClientRecord::new(client, network, Some(self.tenant.now()));
        if record.secrets.is_empty() && !record.public {
            record.secrets = old.secrets;
        }
        if record.shared_key.is_none() {
            record.shared_key = old.shared_key;
        }
        self.save_client(tx, &setup, &record, Event::ClientUpdated { client: id.clone() }).await
    }

    pub async fn delete_client(&self, id: &ClientId) -> Result<()> {
        // Only its checks are needed yet. The batches have transactions of their own.
        drop(self.begin_client_deletion(id).await?);
        self.tenant.core.store().forget_most_of_client(self.tenant.id(), id).await?;

        let mut tx = self.begin_client_deletion(id).await?;
        tx.delete_definition(ClientRecord::KIND, id.as_str()).await?;
        tx.forget_client(id).await?;
        tx.record(Event::ClientDeleted { client: id.clone() }.by(&self.caller));
        Ok(tx.commit().await?)
    }

    pub async fn add_client_secret(&self, id: &ClientId) -> Result<NewSecret> {
        self.add_given_client_secret(id, random_token()?).await
    }

    /// For a door that makes the secret itself, which must be as hard to guess as a random token.
    pub async fn add_given_client_secret(&self, id: &ClientId, secret: String) -> Result<NewSecret> {
        let (tx, setup, mut record) = self.begin_client_change(id).await?;
        Invalid::unless(record.secrets.len() < MAX_SECRETS, "secrets", "must be at most 10; delete one first")?;

        let now = self.tenant.now();
        let new = NewSecret { id: new_id(now)?, secret };
        record.secrets.push(ClientSecret::new(new.id.clone(), &Secret::from(new.secret.clone()), Some(now)));
        self.save_client(tx, &setup, &record, Event::ClientSecretAdded { client: id.clone() }).await?;
        Ok(new)
    }

    pub async fn delete_client_secret(&self, id: &ClientId, secret_id: &str) -> Result<()> {
        let (tx, setup, mut record) = self.begin_client_change(id).await?;
        let Some(index) = record.secrets.iter().position(|secret| secret.id == secret_id) else {
            return Err(Error::not_found("secret"));
        };

        record.secrets.remove(index);
        self.save_client(tx, &setup, &record, Event::ClientSecretDeleted { client: id.clone() }).await?;
        Ok(())
    }

    /// Whoever edits a client can have its tokens sent to them, so one that opens Mortise itself, or a service with
    /// a guarded audience, takes an admin.
    fn require_client_editor(&self, client: &Client) -> Result<()> {
        let is_guarded = self.tenant.settings().keys.guards(client);
        if client.is_privileged() || is_guarded || !client.exchange_instances.is_empty() {
            self.caller.require_admin()?;
        }
        Ok(())
    }

    async fn begin_client_deletion(&self, id: &ClientId) -> Result<Tx> {
        let (tx, setup, _) = self.begin_client_change(id).await?;
        if *id == Client::APP {
            return Err(ErrorKind::Conflict.because("The built-in client cannot be deleted, only disabled."));
        }
        if let Some(role) = setup.first_role_of(id) {
            return Err(
                ErrorKind::Conflict.because(format!("The role `{role}` belongs to this client. Delete it first."))
            );
        }
        Ok(tx)
    }

    pub(crate) async fn begin_client_change(&self, id: &ClientId) -> Result<(Tx, Arc<Setup>, ClientRecord)> {
        self.caller.require(CLIENTS_WRITE)?;
        let (tx, setup) = self.tenant.begin_management().await?;
        let record = setup.clients.find(id.as_str())?.editable()?.clone();
        self.require_client_editor(&record)?;
        Ok((tx, setup, record))
    }

    /// Only those that are added, so that an instance which has changed since blocks no other change.
    fn check_sign_in_instances(&self, setup: &Setup, client: &Client) -> Result<(), Invalid> {
        let stored = setup.clients.get(client.id.as_str());
        for id in &client.sign_in_instances {
            if stored.is_some_and(|stored| stored.sign_in_instances.contains(id)) {
                continue;
            }
            let Some(record) = setup.instances.get(id.as_str()) else {
                return Err(Invalid::new(
                    "sign_in_instances",
                    format!("names {:?}, which does not exist", id.as_str()),
                ));
            };
            check_sign_in_instance(&record.instance, &self.tenant.core.plugins)?;
        }
        Ok(())
    }

    pub(crate) async fn save_client(
        &self,
        mut tx: Tx,
        setup: &Setup,
        record: &ClientRecord,
        event: Event,
    ) -> Result<ClientView> {
        self.require_client_editor(record)?;
        record.check()?;
        setup.check_entity_id_is_free(record)?;
        mortise_saml::check_certificates(record)?;
        setup.check_roles_exist("roles", &record.roles)?;
        setup.check_roles_exist("require_roles", &record.require_roles)?;
        self.check_sign_in_instances(setup, &record.client)?;
        setup.record.settings.keys.check_client(record)?;
        check_acts_as(&mut tx, setup, record).await?;

        sessions::end_lost_offline_access(&mut tx, setup, record).await?;
        self.tenant.define(&mut tx, record).await?;
        tx.allow_token_lifetime(record.longest_token()).await?;
        let changes = setup.clients.get(record.id.as_str()).map(|old| changes::of_client(&old.value, record));
        tx.record(event.by(&self.caller).with_changes(changes.unwrap_or_default()));
        tx.commit().await?;

        let tenant = self.tenant.reloaded().await?;
        Ok(ClientView::new(tenant.setup.clients.find(record.id.as_str())?))
    }
}

/// Only a user who is newly named, so that one who has been deleted since blocks no other change.
async fn check_acts_as(tx: &mut Tx, setup: &Setup, client: &Client) -> Result<()> {
    let Some(user) = &client.acts_as else { return Ok(()) };
    let is_unchanged = setup.clients.get(client.id.as_str()).is_some_and(|stored| stored.acts_as == client.acts_as);
    if !is_unchanged && tx.account(user).await?.is_none() {
        return Err(Invalid::new("acts_as", "must be the ID of a user").into());
    }
    Ok(())
}
