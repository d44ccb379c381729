//! The clients whose tokens open an app's API and nothing else.

use std::sync::Arc;

use mortise_identity::crypto::{new_id, random_token};
use mortise_identity::setup::{ClientRecord, ClientSecret, Defined, NetworkAccess, Setup};
use mortise_identity::{Error, ErrorKind, Result, directory};
use mortise_model::{Client, ClientId, Event, GrantType, Invalid, Secret, UserId};
use mortise_store::Tx;
use url::Url;

use super::{AppAdmin, only_in_console};
use crate::NewSecret;
use crate::clients::{MAX_SECRETS, UNKNOWN_SECRET};

const SHOWN_SECRET_CHARS: usize = 5;

pub struct AppClient {
    pub client: Client,
    pub secret_ids: Vec<String>,
    /// False if the file declares it, or if it opens more than the app's API.
    pub is_editable: bool,
}

impl AppClient {
    /// The first characters of a secret, by which people tell it from others. Empty if it was made elsewhere.
    pub fn start_of_secret(secret_id: &str) -> &str {
        secret_id.split_once('.').map_or("", |(start, _)| start)
    }
}

/// What is none stays as it is.
pub struct AppClientChange {
    pub name: Option<String>,
    pub redirect_uris: Option<Vec<String>>,
    pub enabled: Option<bool>,
    pub public: Option<bool>,
    pub acts_as: Option<Option<UserId>>,
}

impl AppClientChange {
    fn apply(self, client: &mut Client) -> Result<(), Invalid> {
        if let Some(name) = self.name
            && name != client.display_name()
        {
            client.name = Some(name);
        }
        if let Some(uris) = self.redirect_uris {
            // The app's screens have no switch for it, so typing such an address is the choice.
            client.allow_http |= uris.iter().any(|uri| needs_allow_http(uri));
            client.redirect_uris = uris;
        }
        client.enabled = self.enabled.unwrap_or(client.enabled);
        client.public = self.public.unwrap_or(client.public);

        if let Some(user) = self.acts_as
            && user != client.acts_as
        {
            client.grants.retain(|grant| *grant != GrantType::ClientCredentials);
            if user.is_some() {
                client.grants.push(GrantType::ClientCredentials);
            }
            client.acts_as = user;
        }
        Invalid::unless(!client.public || client.acts_as.is_none(), "acts_as", "needs a client with a secret")
    }
}

fn needs_allow_http(uri: &str) -> bool {
    let Ok(url) = Url::parse(uri) else { return false };
    url.scheme() == "http" && !matches!(url.host_str(), Some("localhost" | "127.0.0.1" | "[::1]"))
}

impl AppAdmin {
    /// Those that may ask for the app's scope.
    pub fn list_clients(&self) -> Vec<AppClient> {
        let setup = &self.admin.tenant.setup;
        let own = setup.clients.values().filter(|record| record.scopes.has(self.api));
        own.map(|record| self.view_client(setup, record)).collect()
    }

    pub fn get_client(&self, id: &ClientId) -> Result<AppClient> {
        let setup = &self.admin.tenant.setup;
        Ok(self.view_client(setup, self.find_client(setup, id)?))
    }

    pub async fn create_client(&self, change: AppClientChange) -> Result<Client> {
        let mut client = Client {
            id: new_id(self.admin.tenant.now())?,
            scopes: [self.api].into_iter().collect(),
            audience: vec![self.api.to_owned()],
            // Otherwise a link would be enough to get the token of anyone who is signed in.
            consent: true,
            ..Client::default()
        };
        self.require_can_bind(change.acts_as.as_ref().and_then(Option::as_ref)).await?;
        change.apply(&mut client)?;
        client.check_added_redirects(&Client::default())?;

        let (mut tx, setup) = self.admin.tenant.begin_management().await?;
        if !tx.claim_subject(client.id.as_str()).await? {
            return Err(mortise_store::Error::Conflict.into());
        }
        let event = Event::ClientCreated { client: client.id.clone() };
        self.save_client(tx, &setup, ClientRecord::new(client, NetworkAccess::Public, None), event).await
    }

    /// A client that becomes public loses its secrets.
    pub async fn change_client(&self, id: &ClientId, change: AppClientChange) -> Result<Client> {
        self.require_can_bind(change.acts_as.as_ref().and_then(Option::as_ref)).await?;
        let (tx, setup, mut record) = self.begin_client_change(id).await?;
        let old = record.client.clone();
        change.apply(&mut record.client)?;
        record.check_added_redirects(&old)?;
        if record.public {
            record.secrets.clear();
        }
        self.save_client(tx, &setup, record, Event::ClientUpdated { client: id.clone() }).await
    }

    pub async fn delete_client(&self, id: &ClientId) -> Result<()> {
        drop(self.begin_client_change(id).await?);
        self.admin.delete_client(id).await
    }

    pub async fn add_client_secret(&self, id: &ClientId) -> Result<NewSecret> {
        let (tx, setup, mut record) = self.begin_client_change(id).await?;
        Invalid::unless(!record.public, "secret", "cannot be added until the client is saved as requiring one")?;
        record.secrets.retain(|secret| secret.id != UNKNOWN_SECRET);
        Invalid::unless(record.secrets.len() < MAX_SECRETS, "secrets", "must be at most 10; delete one first")?;

        let now = self.admin.tenant.now();
        let secret = random_token()?;
        let start: String = secret.chars().take(SHOWN_SECRET_CHARS).collect();
        let secret_id = format!("{start}.{}", new_id::<String>(now)?);
        record.secrets.push(ClientSecret::new(secret_id.clone(), &Secret::from(secret.clone()), Some(now)));
        self.save_client(tx, &setup, record, Event::ClientSecretAdded { client: id.clone() }).await?;
        Ok(NewSecret { id: secret_id, secret })
    }

    /// The last one may go too.
    pub async fn delete_client_secret(&self, id: &ClientId, secret_id: &str) -> Result<()> {
        let (tx, setup, mut record) = self.begin_client_change(id).await?;
        if secret_id == UNKNOWN_SECRET || !record.secrets.iter().any(|secret| secret.id == secret_id) {
            return Err(Error::not_found("secret"));
        }
        record.secrets.retain(|secret| secret.id != secret_id);
        self.save_client(tx, &setup, record, Event::ClientSecretDeleted { client: id.clone() }).await?;
        Ok(())
    }

    fn find_client<'a>(&self, setup: &'a Setup, id: &ClientId) -> Result<&'a Arc<Defined<ClientRecord>>> {
        let record = setup.clients.find(id.as_str())?;
        if !record.scopes.has(self.api) {
            return Err(Error::not_found("client"));
        }
        Ok(record)
    }

    fn view_client(&self, setup: &Setup, record: &Defined<ClientRecord>) -> AppClient {
        let ids = record.secrets.iter().map(|secret| secret.id.clone());
        AppClient {
            client: record.client.clone(),
            secret_ids: ids.filter(|id| id != UNKNOWN_SECRET).collect(),
            is_editable: !record.declared && self.opens_only_the_api(setup, &record.client),
        }
    }

    /// Whoever edits a client can have its tokens sent to them.
    fn opens_only_the_api(&self, setup: &Setup, client: &Client) -> bool {
        !client.scopes.opens_own_routes()
            && client.roles.is_empty()
            && client.exchange_instances.is_empty()
            && client.resources.is_empty()
            && client.audience.iter().all(|audience| audience == self.api)
            && setup.first_role_of(&client.id).is_none()
    }

    /// Apps and proxies admit a token by its user's roles and groups. The caller gains none by acting as themselves.
    async fn require_can_bind(&self, user: Option<&UserId>) -> Result<()> {
        let Some(user) = user else { return Ok(()) };
        if self.admin.caller.is_user(user) {
            return Ok(());
        }
        let account = directory::account(&self.admin.tenant, user).await?;
        if self.has_own_rights(&account) {
            return Err(only_in_console("the client's user has roles or groups in Mortise"));
        }
        Ok(())
    }

    async fn begin_client_change(&self, id: &ClientId) -> Result<(Tx, Arc<Setup>, ClientRecord)> {
        let snapshot = self.find_client(&self.admin.tenant.setup, id)?;
        match self.require_can_bind(snapshot.acts_as.as_ref()).await {
            // A client whose user has been deleted can be bound to another.
            Err(error) if error.kind == ErrorKind::NotFound => {}
            checked => checked?,
        }

        let (tx, setup, record) = self.admin.begin_client_change(id).await?;
        if record.acts_as != snapshot.acts_as {
            return Err(mortise_store::Error::Conflict.into());
        }
        if !self.opens_only_the_api(&setup, &record.client) {
            return Err(only_in_console("the client has roles, or opens more than this app"));
        }
        Ok((tx, setup, record))
    }

    async fn save_client(&self, tx: Tx, setup: &Setup, mut record: ClientRecord, event: Event) -> Result<Client> {
        if !record.public && record.secrets.is_empty() && !record.has_keys() {
            let secret = Secret::from(random_token()?);
            record.secrets.push(ClientSecret::new(UNKNOWN_SECRET.to_owned(), &secret, Some(self.admin.tenant.now())));
        }
        Ok(self.admin.save_client(tx, setup, &record, event).await?.client)
    }
}
