//! Which tenant each `Host` header stands for.

use mortise_model::TenantId;
use mortise_store::Store;
use rpds::HashTrieMapSync;

use super::Outdated;
use crate::Result;

/// The tenants that have an issuer of their own. All are held, so that an unknown host costs no query.
#[derive(Clone, Default)]
pub(crate) struct Hosts {
    by_host: HashTrieMapSync<String, TenantId>,
    by_tenant: HashTrieMapSync<TenantId, String>,
}

impl Hosts {
    pub(crate) async fn load(store: &Store, outdated: Outdated<Self, TenantId>) -> Result<Self> {
        let Some(earlier) = outdated.value else {
            let mut hosts = Self::default();
            for (host, tenant) in store.tenant_hosts().await? {
                hosts.set(tenant, Some(host));
            }
            return Ok(hosts);
        };

        let mut hosts = (*earlier).clone();
        for tenant in outdated.stale {
            let host = store.read(&tenant).tenant_host().await?;
            hosts.set(tenant, host);
        }
        Ok(hosts)
    }

    pub(crate) fn tenant_at(&self, host: &str) -> Option<TenantId> {
        if self.by_host.is_empty() {
            return None;
        }
        self.by_host.get(&host.to_ascii_lowercase()).cloned()
    }

    fn set(&mut self, tenant: TenantId, host: Option<String>) {
        // Its old host may have gone to another tenant, which was read first.
        if let Some(old) = self.by_tenant.get(&tenant)
            && self.by_host.get(old) == Some(&tenant)
        {
            self.by_host.remove_mut(old);
        }
        self.by_tenant.remove_mut(&tenant);

        if let Some(host) = host {
            self.by_host.insert_mut(host.clone(), tenant.clone());
            self.by_tenant.insert_mut(tenant, host);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_can_pass_to_a_tenant_that_is_read_first() {
        let mut hosts = Hosts::default();
        hosts.set("a".into(), Some("id.example".to_owned()));
        hosts.set("b".into(), Some("id.example".to_owned()));
        hosts.set("a".into(), None);
        assert_eq!(hosts.tenant_at("ID.example"), Some("b".into()));

        hosts.set("b".into(), None);
        assert_eq!(hosts.tenant_at("id.example"), None);
    }
}
