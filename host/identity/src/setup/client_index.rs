//! What requests ask about all clients together. It is kept up one client at a time, so no answer needs a scan.

use mortise_model::origin::on_any_loopback_port;
use mortise_model::{Client, GrantType};
use rpds::{HashTrieMapSync, HashTrieSetSync};

#[derive(Clone, Default)]
pub(super) struct ClientIndex {
    /// How often each origin is named.
    origins: HashTrieMapSync<String, usize>,
    password_clients: usize,
    second_factor_clients: usize,
    /// The ids of those that a person can open and sign in to.
    launchable: HashTrieSetSync<String>,
    /// The ids of those with each SAML entity ID.
    entity_ids: HashTrieMapSync<String, Vec<String>>,
}

impl ClientIndex {
    pub(super) fn has_origin(&self, origin: &str) -> bool {
        self.origins.contains_key(origin)
            || on_any_loopback_port(origin).is_some_and(|any| self.origins.contains_key(&any))
    }

    pub(super) fn has_password_client(&self) -> bool {
        self.password_clients > 0
    }

    pub(super) fn has_second_factor_client(&self) -> bool {
        self.second_factor_clients > 0
    }

    pub(super) fn launchable(&self) -> impl Iterator<Item = &str> {
        self.launchable.iter().map(String::as_str)
    }

    pub(super) fn with_entity_id(&self, entity_id: &str) -> &[String] {
        self.entity_ids.get(entity_id).map(Vec::as_slice).unwrap_or_default()
    }

    pub(super) fn add(&mut self, client: &Client) {
        if !client.enabled {
            return;
        }
        for origin in client.origins() {
            let count = self.origins.get(&origin).copied().unwrap_or(0);
            self.origins.insert_mut(origin, count + 1);
        }
        if client.may_use(GrantType::Password) {
            self.password_clients += 1;
        }
        if client.require_second_factor {
            self.second_factor_clients += 1;
        }
        if let Some(app) = &client.saml {
            let mut ids = self.with_entity_id(&app.entity_id).to_vec();
            ids.push(client.id.to_string());
            self.entity_ids.insert_mut(app.entity_id.clone(), ids);
        }
        if client.is_launchable() {
            self.launchable.insert_mut(client.id.to_string());
        }
    }

    /// Undoes an `add` of the same client.
    pub(super) fn remove(&mut self, client: &Client) {
        if !client.enabled {
            return;
        }
        for origin in client.origins() {
            let count = self.origins.get(&origin).copied().unwrap_or(0);
            if count > 1 {
                self.origins.insert_mut(origin, count - 1);
            } else {
                self.origins.remove_mut(&origin);
            }
        }
        if client.may_use(GrantType::Password) {
            self.password_clients -= 1;
        }
        if client.require_second_factor {
            self.second_factor_clients -= 1;
        }
        if let Some(app) = &client.saml {
            let mut ids = self.with_entity_id(&app.entity_id).to_vec();
            ids.retain(|id| id != client.id.as_str());
            if ids.is_empty() {
                self.entity_ids.remove_mut(&app.entity_id);
            } else {
                self.entity_ids.insert_mut(app.entity_id.clone(), ids);
            }
        }
        self.launchable.remove_mut(client.id.as_str());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_origin_stays_until_its_last_enabled_client_goes() {
        let client = Client { redirect_uris: vec!["https://a.example/cb".to_owned()], ..Client::default() };
        let disabled = Client { enabled: false, ..client.clone() };
        let mut index = ClientIndex::default();
        index.add(&client);
        index.add(&client);
        index.add(&disabled);

        index.remove(&client);
        assert!(index.has_origin("https://a.example"));
        index.remove(&client);
        assert!(!index.has_origin("https://a.example"));
    }
}
