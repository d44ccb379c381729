use mortise_model::permission::{CLIENTS_READ, CLIENTS_WRITE};
use mortise_model::{Client, Invalid, JsonObject, Secret, Timestamp};
use mortise_store::Tx;
use serde::Serialize;
use utoipa::ToSchema;

use super::{Listing, Page, Provenance, find, patched, require_same_id};
use crate::crypto::{new_id, random_token};
use crate::setup::{ClientRecord, ClientSecret, Defined, Definition, Setup};
use crate::{Caller, Error, ErrorKind, Result, Tenant};

const SECRETS: usize = 10;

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

fn view(record: &Defined<ClientRecord>) -> ClientView {
    let secrets =
        record.secrets.iter().map(|secret| SecretView { id: secret.id.clone(), created_at: secret.created_at });
    ClientView { client: record.client.clone(), secrets: secrets.collect(), secret: None, provenance: record.into() }
}

/// Whoever edits a client can have its tokens sent to them, so one that opens Mortise itself takes an admin.
fn check_editor(caller: &Caller, client: &Client) -> Result<()> {
    if client.is_privileged() || !client.exchange_instances.is_empty() { caller.require_admin() } else { Ok(()) }
}

impl Tenant {
    pub fn list_clients(&self, caller: &Caller, listing: &Listing) -> Result<Page<ClientView>> {
        caller.require(CLIENTS_READ)?;
        Ok(listing.page_of(&self.setup.clients, |client| client.name.as_ref())?.map(|record| view(record)))
    }

    pub fn get_client(&self, caller: &Caller, id: &str) -> Result<ClientView> {
        caller.require(CLIENTS_READ)?;
        Ok(view(find(&self.setup.clients, id, "client")?))
    }

    /// A client that is not public and brings no credentials gets a generated secret.
    pub async fn create_client(&self, caller: &Caller, mut client: Client) -> Result<ClientView> {
        caller.require(CLIENTS_WRITE)?;
        if client.id.is_empty() {
            client.id = new_id(self.now())?;
        }
        let generated =
            (!client.public && client.secret.is_none() && !client.has_keys()).then(random_token).transpose()?;
        client.secret = client.secret.or(generated.clone().map(Secret::from));
        client.check()?;
        let (mut tx, setup) = self.begin_management().await?;
        if !tx.claim_subject(&client.id).await? {
            return Err(ErrorKind::Conflict.because("That id is, or has been, a client's or a user's.").in_field("id"));
        }
        let record = ClientRecord::new(client, caller.rights.is_operator(), Some(self.now()));
        Ok(ClientView { secret: generated, ..self.save_client(tx, &setup, caller, &record, "client.created").await? })
    }

    pub async fn change_client(&self, caller: &Caller, id: &str, patch: JsonObject) -> Result<ClientView> {
        let (tx, setup, old) = self.begin_client_change(caller, id).await?;
        let client: Client = patched(&old.client, patch)?;
        require_same_id(id, &client.id)?;
        client.check()?;
        let keeps_urls =
            (&client.jwks_uri, &client.backchannel_logout_uri) == (&old.jwks_uri, &old.backchannel_logout_uri);
        let private_network = if keeps_urls { old.private_network } else { caller.rights.is_operator() };
        let mut record = ClientRecord::new(client, private_network, Some(self.now()));
        if record.secrets.is_empty() && !record.public {
            record.secrets = old.secrets;
        }
        record.shared_key = record.shared_key.or(old.shared_key);
        self.save_client(tx, &setup, caller, &record, "client.updated").await
    }

    pub async fn delete_client(&self, caller: &Caller, id: &str) -> Result<()> {
        let (mut tx, ..) = self.begin_client_change(caller, id).await?;
        ErrorKind::Conflict.unless(id != Client::APP, "The built-in client cannot be deleted, only disabled.")?;
        tx.delete_definition(ClientRecord::KIND, id).await?;
        tx.forget_client(id).await?;
        tx.record(self.act("client.deleted", caller).with("client", id));
        Ok(tx.commit().await?)
    }

    pub async fn add_client_secret(&self, caller: &Caller, id: &str) -> Result<NewSecret> {
        let (tx, setup, mut record) = self.begin_client_change(caller, id).await?;
        Invalid::unless(record.secrets.len() < SECRETS, "secrets", "must be at most 10; delete one first")?;
        let new = NewSecret { id: new_id(self.now())?, secret: random_token()? };
        record.secrets.push(ClientSecret::new(new.id.clone(), &new.secret.clone().into(), Some(self.now())));
        self.save_client(tx, &setup, caller, &record, "client.secret_added").await.map(|_| new)
    }

    pub async fn delete_client_secret(&self, caller: &Caller, id: &str, secret: &str) -> Result<()> {
        let (tx, setup, mut record) = self.begin_client_change(caller, id).await?;
        let place =
            record.secrets.iter().position(|held| held.id == secret).ok_or_else(|| Error::not_found("secret"))?;
        record.secrets.remove(place);
        self.save_client(tx, &setup, caller, &record, "client.secret_deleted").await.map(drop)
    }

    async fn begin_client_change(&self, caller: &Caller, id: &str) -> Result<(Tx, Setup, ClientRecord)> {
        caller.require(CLIENTS_WRITE)?;
        let (tx, setup) = self.begin_management().await?;
        let record = find(&setup.clients, id, "client")?.editable()?.clone();
        check_editor(caller, &record)?;
        Ok((tx, setup, record))
    }

    async fn save_client(
        &self,
        mut tx: Tx,
        setup: &Setup,
        caller: &Caller,
        record: &ClientRecord,
        event: &str,
    ) -> Result<ClientView> {
        check_editor(caller, record)?;
        record.check()?;
        setup.check_roles_exist("roles", &record.roles)?;
        setup.check_roles_exist("require_roles", &record.require_roles)?;
        self.core.define(&mut tx, self.id(), record, false).await?;
        tx.allow_token_lifetime(record.longest_token()).await?;
        tx.record(self.act(event, caller).with("client", &*record.id));
        tx.commit().await?;
        Ok(view(find(&self.reloaded().await?.setup.clients, &record.id, "client")?))
    }
}
