//! A hook that demands a second factor when someone signs in from a network that is new to them.

use mortise_sdk::prelude::*;
use mortise_sdk::{Hook, HookEffects, HookEvent, Verdict};

struct NewNetwork;

impl Hook for NewNetwork {
    type Config = NoConfig;

    fn manifest() -> Manifest {
        Manifest::new("new-network", "1.0.0")
    }

    fn run(_: &NoConfig, event: &HookEvent) -> Result<Verdict> {
        if event.point != HookEvent::BEFORE_SIGN_IN {
            return Ok(Verdict::allow());
        }

        // A network becomes known only when a sign-in from it completes, so the password alone cannot make it so.
        if event.request().is_some_and(|request| request.known_network) {
            return Ok(Verdict::allow());
        }
        Ok(HookEffects::default().require_second_factor().into())
    }
}

mortise_sdk::export!(NewNetwork: Hook);
