//! Which hooks know a network or a device.
//!
//! A hook with `clients` knows only those from which it has let the person in. Otherwise whoever has the password
//! would make theirs known by signing in to another client first.

use mortise_model::{HookId, Span};
use mortise_store::Tx;

use super::machine::Machine;
use super::{Completion, Proven};
use crate::plugins::hooks::{self, HookPoint, HookRequest};
use crate::{Result, remembered_devices};

/// For how long a network from which someone has signed in is known, and has a lockout count of its own.
const KNOWN_NETWORK_LIFETIME: Span = Span::days(90);

/// What a network is stored as, beside its plain name, once a hook with `clients` knows it.
fn network_for_hook(network: &str, hook: &HookId) -> String {
    format!("{network} for hook:{hook}")
}

impl<C: Completion> Machine<'_, C> {
    /// None if there is no hook to tell, so that nothing is looked up.
    pub(super) async fn hook_request(&self, proven: &Proven) -> Result<Option<HookRequest>> {
        let tenant = self.tenant;
        if !tenant.setup.hooks.values().any(|record| record.hook.enabled) {
            return Ok(None);
        }

        let device = &self.visitor.device;
        let mut request = HookRequest { second_factor: proven.second_factor, ..HookRequest::from_device(device) };
        if let Some(network) = device.network() {
            let known = tenant.read().known_networks(&proven.identity).await?;
            request.known_network = known.contains(&network);
            request.network_known_to = self.hooks_with_clients();
            request.network_known_to.retain(|hook| known.contains(&network_for_hook(&network, hook)));
        }
        if let Some(remembered) = remembered_devices::find(tenant, &proven.user, self.visitor).await? {
            request.known_device = true;
            request.device_known_to = remembered.known_to;
        }
        Ok(Some(request))
    }

    /// Call it in the transaction that completes the sign-in, with the user locked.
    pub(super) async fn note_network_and_device(&self, tx: &mut Tx, proven: &Proven) -> Result<()> {
        let tenant = self.tenant;
        let hooks = self.hooks_with_clients();

        // Only a fresh first factor makes a network a known one; a session's cookie does not.
        if proven.session.is_none()
            && let Some(network) = self.visitor.device.network()
        {
            let until = tenant.now() + KNOWN_NETWORK_LIFETIME;
            tx.remember_network(&proven.identity, &network, until).await?;
            for hook in &hooks {
                tx.remember_network(&proven.identity, &network_for_hook(&network, hook), until).await?;
            }
        }

        if hooks.is_empty() {
            return Ok(());
        }
        let token = &self.attempt().token;
        Box::pin(remembered_devices::make_known_to(tenant, tx, &proven.user, token, self.visitor, &hooks)).await
    }

    /// The hooks that run before this sign-in, but not before every one.
    fn hooks_with_clients(&self) -> Vec<HookId> {
        let records = hooks::applicable(self.tenant, HookPoint::SignIn, self.plan().client());
        records.iter().filter(|record| !record.hook.clients.is_empty()).map(|record| record.hook.id.clone()).collect()
    }
}
