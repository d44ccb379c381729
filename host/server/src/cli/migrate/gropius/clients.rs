//! The service's clients, with their secrets and the users that they act as.

use mortise_admin::import::installation::{MovingClient, Notes, place_of};
use mortise_identity::hashing::PasswordHash;
use mortise_model::scope::{BACKEND, OPENID};
use mortise_model::{Client, GrantType, Secret, UserId};
use url::{Host, Url};

use super::BackendUsers;
use super::rows::{ClientRow, Database, shown_name};

/// The service keeps this many characters of a secret in the clear.
const PREFIX_LENGTH: usize = 5;

const UNREADABLE_SECRET: &str = "One of its secrets cannot be read, and stays behind. Add a new one in the console.";
const PUBLIC: &str = "It needed no secret, so it is public here, and its secrets and its user stay behind. It must \
                      send no secret; or give it one in the console.";
const LOST_USER: &str = "Its user stays behind, so it gets no tokens by `client_credentials`. Choose another user.";
const PLAIN_HTTP: &str = "It redirects over plain HTTP, so it gets `allow_http`. Turn that off once it uses HTTPS.";
const FEWER_SCOPES: &str = "Of its scopes only `backend` moves. If it needs `login`, which manages a person's account, \
                            add that in the console.";

pub(super) fn translate(database: &Database, backend: &BackendUsers, notes: &mut Notes) -> Vec<MovingClient> {
    let mut clients = Vec::new();
    for row in &database.clients {
        let place = place_of("client", row.name.as_deref().unwrap_or(&row.id), &row.id);
        let mut client = settings(row);
        if client.allow_http {
            notes.add(PLAIN_HTTP, &place);
        }
        if row.valid_scopes.iter().any(|scope| scope != BACKEND) {
            notes.add(FEWER_SCOPES, &place);
        }

        if client.public {
            if !row.client_secrets.is_empty() || row.client_credential_flow_user_id.is_some() {
                notes.add(PUBLIC, &place);
            }
            clients.push(MovingClient { client, secrets: Vec::new() });
            continue;
        }

        if let Some(user) = &row.client_credential_flow_user_id {
            client.acts_as = backend_id(database, backend, user);
            match client.acts_as {
                Some(_) => client.grants.push(GrantType::ClientCredentials),
                None => notes.add(LOST_USER, &place),
            }
        }
        let secrets: Vec<_> = row.client_secrets.iter().map(String::as_str).filter_map(secret).collect();
        if secrets.len() < row.client_secrets.len() {
            notes.add(UNREADABLE_SECRET, &place);
        }
        clients.push(MovingClient { client, secrets });
    }
    clients
}

fn settings(row: &ClientRow) -> Client {
    let mut client = Client {
        id: row.id.as_str().into(),
        name: shown_name(row.name.as_deref()),
        enabled: row.is_valid,
        public: !row.requires_secret,
        redirect_uris: row.redirect_urls.clone(),
        allow_http: row.redirect_urls.iter().any(|url| is_plain_http(url)),
        scopes: [OPENID].into_iter().collect(),
        // The service asks too, for every client but its own.
        consent: true,
        ..Client::default()
    };
    // The backend reads only the audience, so a client that could not ask for the scope must not have it.
    if row.valid_scopes.iter().any(|scope| scope == BACKEND) {
        client.scopes = [BACKEND].into_iter().collect();
        client.audience = vec![BACKEND.to_owned()];
    }
    client
}

fn is_plain_http(url: &str) -> bool {
    let Ok(url) = Url::parse(url) else { return false };
    let is_loopback = match url.host() {
        Some(Host::Domain(name)) => name == "localhost" || name.ends_with(".localhost"),
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    };
    url.scheme() == "http" && !is_loopback
}

fn backend_id(database: &Database, backend: &BackendUsers, row_id: &str) -> Option<UserId> {
    let user = database.users.iter().find(|user| user.id == row_id)?;
    user.backend_id.as_deref().filter(|id| backend.contains_key(*id)).map(UserId::from)
}

/// Reads `PREFIX;HASH`. The prefix keeps strangers' guesses from costing a hash, so a shorter one is refused.
fn secret(stored: &str) -> Option<(String, PasswordHash)> {
    let (prefix, hash) = stored.split_once(';')?;
    if prefix.len() != PREFIX_LENGTH || !prefix.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
        return None;
    }
    Some((prefix.to_owned(), PasswordHash::import(&Secret::from(hash.to_owned())).ok()?))
}
