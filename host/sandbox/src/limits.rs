use mortise_model::{Invalid, Span};
use serde::Deserialize;

use crate::TrustedKeys;

pub(crate) const MIB: usize = 1024 * 1024;

/// The limits that an operator sets: on each call, and on which plugins may come in.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    pub memory_mib: usize,
    pub cpu_time: Span,
    pub wall_time: Span,
    /// Calls of one kind in progress at one instance.
    pub calls_per_instance: usize,
    /// Calls in progress in one tenant.
    pub calls_per_tenant: usize,
    /// Whether a plugin may come from anywhere but the folder.
    pub allow_install: bool,
    pub trusted_keys: TrustedKeys,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            memory_mib: 64,
            cpu_time: Span::secs(1),
            wall_time: Span::secs(10),
            calls_per_instance: 32,
            calls_per_tenant: 128,
            allow_install: false,
            trusted_keys: TrustedKeys::default(),
        }
    }
}

impl Limits {
    /// Calls in progress on one node.
    pub const CALLS: usize = 256;
    /// Calls waiting for their turn on one node. Each holds up a request, so together with [`Self::CALLS`] they must
    /// stay below the server's default `max_requests`.
    pub const WAITING_CALLS: usize = 1536;
    /// Calls of one kind waiting for their turn at one instance.
    pub const WAITING_CALLS_PER_INSTANCE: usize = 128;
    /// The same for the steps of sign-ins, of which a whole office may send one at the same moment.
    pub const WAITING_STEPS_PER_INSTANCE: usize = 512;
    /// The same for requests to its routes, which anyone can send.
    pub const WAITING_ROUTES_PER_INSTANCE: usize = 32;
    pub const FILE_BYTES: usize = 64 * MIB;
    /// What a plugin may hand to the host at once, as a reply or as the arguments of a capability.
    pub const REPLY_BYTES: usize = 4 * MIB;
    /// Requests, connections and key set lookups in one call.
    pub const OUTBOUND_CALLS: usize = 100;
    /// Uses of the other capabilities in one call.
    pub const SERVICE_CALLS: usize = 100;
    pub const LOG_LINES: usize = 100;
    pub const LOG_LINE_CHARS: usize = 2000;
    /// Listings of directories in progress on one node. An instance has one at a time.
    pub const LISTINGS: usize = 4;
    /// A listing's [`Self::OUTBOUND_CALLS`], since each page of a web API is a request.
    pub const LISTING_OUTBOUND_CALLS: usize = 20_000;
    pub const PEOPLE_PER_BATCH: usize = 1000;

    /// The limits on the listing of a directory. The time that its sink takes counts too.
    pub(crate) fn for_listing(&self) -> Self {
        Self { cpu_time: Span::minutes(10), wall_time: Span::minutes(60), ..self.clone() }
    }

    pub fn check(&self) -> Result<(), Invalid> {
        Invalid::unless((1..=4095).contains(&self.memory_mib), "memory_mib", "must be 1 to 4095")?;
        Invalid::unless(self.cpu_time >= Span::millis(10), "cpu_time", "must be at least 10ms")?;

        let wall_times = Span::millis(100)..=Span::minutes(1);
        Invalid::unless(wall_times.contains(&self.wall_time), "wall_time", "must be 100ms to 1m")?;

        Invalid::unless((1..=Self::CALLS).contains(&self.calls_per_tenant), "calls_per_tenant", "must be 1 to 256")?;
        let fits_in_tenant = (1..=self.calls_per_tenant).contains(&self.calls_per_instance);
        Invalid::unless(fits_in_tenant, "calls_per_instance", "must be 1 to `calls_per_tenant`")
    }
}
