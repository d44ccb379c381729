//! What an edit may do to where a plugin sends its secrets, and to which addresses it can reach.

use std::collections::BTreeSet;

use mortise_identity::setup::NetworkAccess;
use mortise_model::{Invalid, JsonObject, PluginBinding, urls_in};
use serde_json::Value;
use url::Position;

pub(super) struct Edit<'a> {
    pub old: PluginBinding<'a>,
    pub new: PluginBinding<'a>,
    /// The part of the configuration that the editor sent.
    pub entered: &'a Value,
    pub old_network: NetworkAccess,
    pub by_operator: bool,
    /// Whether the tenant has an issuer of its own, where its own admins may edit too.
    pub has_own_issuer: bool,
}

impl Edit<'_> {
    /// Refuses an edit that takes a stored secret elsewhere. Otherwise an editor could have a secret that they may not
    /// read sent to a host of their own.
    pub fn check_secrets(&self, secret_keys: &[String]) -> Result<(), Invalid> {
        if self.keeps_destinations() {
            return Ok(());
        }
        for key in secret_keys {
            if let Some(secret) = self.new.config.get(key)
                && *secret != self.entered[key]
            {
                let problem = "must be entered again when the plugin or its hosts change";
                return Err(Invalid::new(format!("config.{key}"), problem));
            }
        }
        Ok(())
    }

    /// Which addresses the plugin may reach after the edit.
    pub fn new_network(&self) -> NetworkAccess {
        let was_private = self.old_network.is_private();
        // The operator's edit does not vouch for URLs that a tenant's own admin may have written.
        if self.by_operator && (was_private || !self.has_own_issuer) {
            return NetworkAccess::Private;
        }
        if self.keeps_destinations() && self.new.config == self.old.config {
            return self.old_network;
        }
        NetworkAccess::Public
    }

    /// Secrets can go to the plugin's code, to the origins in its configuration, and to its further hosts.
    fn keeps_destinations(&self) -> bool {
        self.old.plugin == self.new.plugin
            && self.old.allow_hosts == self.new.allow_hosts
            && origins_in(self.old.config) == origins_in(self.new.config)
    }
}

/// The scheme counts too, since it decides whether secrets go in the clear.
fn origins_in(config: &JsonObject) -> BTreeSet<String> {
    urls_in(config).map(|url| url[..Position::AfterPort].to_owned()).collect()
}

#[cfg(test)]
mod tests {
    use NetworkAccess::{Private, Public};
    use serde_json::json;

    use super::*;

    #[derive(Clone, Copy, PartialEq)]
    enum Editor {
        OperatorAtSharedIssuer,
        OperatorAtOwnIssuer,
        TenantAdmin,
    }

    /// The network access after the edit, or the field that is refused.
    fn edit(entered: Value, old_network: NetworkAccess, editor: Editor) -> Result<NetworkAccess, String> {
        let old = json!({ "url": "https://a.example", "token": "stored" }).as_object().unwrap().clone();
        let mut new = old.clone();
        new.extend(entered.as_object().unwrap().clone());
        let edit = Edit {
            old: PluginBinding { plugin: "p", config: &old, sha256: None, allow_hosts: &[], permissions: &[] },
            new: PluginBinding { plugin: "p", config: &new, sha256: None, allow_hosts: &[], permissions: &[] },
            entered: &entered,
            old_network,
            by_operator: editor != Editor::TenantAdmin,
            has_own_issuer: editor != Editor::OperatorAtSharedIssuer,
        };
        edit.check_secrets(&["token".to_owned()]).map_err(|invalid| invalid.field)?;
        Ok(edit.new_network())
    }

    #[test]
    fn a_secret_is_entered_again_for_another_origin() {
        let editor = Editor::OperatorAtSharedIssuer;
        for url in ["https://b.example", "http://a.example", "https://a.example:8443"] {
            assert_eq!(edit(json!({ "url": url }), Public, editor), Err("config.token".to_owned()));
            assert!(edit(json!({ "url": url, "token": "typed" }), Public, editor).is_ok());
        }
        assert!(edit(json!({ "url": "https://a.example/v2" }), Public, editor).is_ok());
    }

    #[test]
    fn the_operator_opens_nothing_that_a_tenants_admin_may_have_written() {
        assert_eq!(edit(json!({}), Public, Editor::OperatorAtOwnIssuer), Ok(Public));
        assert_eq!(edit(json!({}), Public, Editor::OperatorAtSharedIssuer), Ok(Private));
        assert_eq!(edit(json!({ "token": "typed" }), Private, Editor::OperatorAtOwnIssuer), Ok(Private));
    }

    #[test]
    fn anyone_elses_change_of_the_configuration_closes_private_addresses() {
        assert_eq!(edit(json!({}), Private, Editor::TenantAdmin), Ok(Private));
        assert_eq!(edit(json!({ "url": "https://a.example/v2" }), Private, Editor::TenantAdmin), Ok(Public));
    }
}
