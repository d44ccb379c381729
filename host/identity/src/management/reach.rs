//! What an edit may do to the reach of an instance, a hook or an IMS.

use std::collections::BTreeSet;

use mortise_model::sync::Ims;
use mortise_model::{Hook, HostPattern, Instance, Invalid, JsonObject, urls_in};
use serde_json::Value;
use url::Position;

use crate::{Caller, Result, Tenant};

/// Where a plugin's secrets can go: to its code, to the origins in its configuration, and to its further hosts.
pub(super) struct Reach<'a> {
    plugin: &'a str,
    config: &'a JsonObject,
    allow_hosts: &'a [HostPattern],
}

impl<'a> From<&'a Instance> for Reach<'a> {
    fn from(instance: &'a Instance) -> Self {
        Self { plugin: &instance.plugin, config: &instance.config, allow_hosts: &instance.allow_hosts }
    }
}

impl<'a> From<&'a Hook> for Reach<'a> {
    fn from(hook: &'a Hook) -> Self {
        Self { plugin: &hook.plugin, config: &hook.config, allow_hosts: &hook.allow_hosts }
    }
}

impl<'a> From<&'a Ims> for Reach<'a> {
    fn from(ims: &'a Ims) -> Self {
        Self { plugin: &ims.plugin, config: &ims.config, allow_hosts: &ims.allow_hosts }
    }
}

impl Reach<'_> {
    /// The scheme counts too, since it decides whether secrets go in the clear.
    fn origins(&self) -> BTreeSet<String> {
        urls_in(self.config).map(|url| url[..Position::AfterPort].to_owned()).collect()
    }
}

pub(super) struct Edit<'a> {
    pub old: Reach<'a>,
    pub new: Reach<'a>,
    /// The part of the configuration that the editor sent.
    pub entered: &'a Value,
    pub had_private_network: bool,
}

impl Edit<'_> {
    fn settle(&self, secret_keys: &[String], by_operator: bool, at_own_host: bool) -> Result<bool, Invalid> {
        let (old, new) = (&self.old, &self.new);
        let keeps_reach =
            old.plugin == new.plugin && old.allow_hosts == new.allow_hosts && old.origins() == new.origins();
        // Otherwise an editor could have a secret that they may not read sent to a host of their own.
        for key in secret_keys {
            let holds = keeps_reach || new.config.get(key).is_none_or(|value| *value == self.entered[key]);
            let rule = "must be entered again when the plugin or its hosts change";
            Invalid::unless(holds, &format!("config.{key}"), rule)?;
        }
        // The operator's edit does not vouch for URLs that a tenant's own admin may have written.
        let is_vouched_for = by_operator && (self.had_private_network || !at_own_host);
        Ok(is_vouched_for || (self.had_private_network && keeps_reach && new.config == old.config))
    }
}

impl Tenant {
    /// Refuses an edit that takes a stored secret elsewhere. Returns whether private addresses are open after it.
    pub(super) fn settle_reach(&self, caller: &Caller, edit: Edit<'_>) -> Result<bool> {
        let secret_keys = self.secret_keys(edit.old.plugin, edit.old.config);
        Ok(edit.settle(&secret_keys, caller.rights.is_operator(), self.setup.record.issuer.is_some())?)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn settle(entered: Value, had_private_network: bool, by_operator: bool, at_own_host: bool) -> Result<bool, String> {
        let old = json!({ "url": "https://a.example", "token": "stored" }).as_object().unwrap().clone();
        let mut new = old.clone();
        new.extend(entered.as_object().unwrap().clone());
        let edit = Edit {
            old: Reach { plugin: "p", config: &old, allow_hosts: &[] },
            new: Reach { plugin: "p", config: &new, allow_hosts: &[] },
            entered: &entered,
            had_private_network,
        };
        edit.settle(&["token".to_owned()], by_operator, at_own_host).map_err(|invalid| invalid.field)
    }

    #[test]
    fn a_secret_is_entered_again_for_another_origin() {
        for url in ["https://b.example", "http://a.example", "https://a.example:8443"] {
            assert_eq!(settle(json!({ "url": url }), false, true, false), Err("config.token".to_owned()));
            assert!(settle(json!({ "url": url, "token": "typed" }), false, true, false).is_ok());
        }
        assert!(settle(json!({ "url": "https://a.example/v2" }), false, true, false).is_ok());
    }

    #[test]
    fn the_operator_opens_nothing_that_a_tenants_admin_may_have_written() {
        assert_eq!(settle(json!({}), false, true, true), Ok(false));
        assert_eq!(settle(json!({}), false, true, false), Ok(true));
        assert_eq!(settle(json!({ "token": "typed" }), true, true, true), Ok(true));
    }

    #[test]
    fn anyone_elses_change_of_the_configuration_closes_private_addresses() {
        assert_eq!(settle(json!({}), true, false, true), Ok(true));
        assert_eq!(settle(json!({ "url": "https://a.example/v2" }), true, false, true), Ok(false));
    }
}
