//! The host's side of each capability.

mod check;
mod clock;
mod convert;
mod empty;
mod log;
mod management;
mod messages;
mod outbound;
mod own_key;
mod services;
mod signing;
mod tcp;

use std::sync::Arc;

pub use check::CheckServices;
pub(crate) use clock::WallClock;
pub use empty::EmptyServices;
pub use management::ManagementRequest;
use mortise_net::{EgressPolicy, Network};
pub use services::{ServiceError, Services};
use tokio::sync::OnceCell;

use crate::call::CallState;
use crate::contract::generated::mortise::{diagnostics, ims, plugin, signin};
use crate::output::Output;
use crate::places::{CallKind, Lane};
use crate::{Capability, DirectorySink, Fault, Limits, OwnKey, Runner, secrets};

/// What the host's capabilities need during one call, and how many uses of them are left.
pub(crate) struct CallContext {
    runner: Arc<Runner>,
    kind: CallKind,
    services: Arc<dyn Services>,
    secrets: Arc<[String]>,
    own_key: OnceCell<OwnKey>,
    outbound_calls_left: usize,
    service_calls_left: usize,
    log_lines_left: usize,
}

impl CallContext {
    pub(crate) fn new(
        runner: Arc<Runner>,
        kind: CallKind,
        services: Arc<dyn Services>,
        secrets: Arc<[String]>,
    ) -> Self {
        let outbound_calls_left =
            if kind == CallKind::Listing { Limits::LISTING_OUTBOUND_CALLS } else { Limits::OUTBOUND_CALLS };
        Self {
            runner,
            kind,
            services,
            secrets,
            own_key: OnceCell::new(),
            outbound_calls_left,
            service_calls_left: Limits::SERVICE_CALLS,
            log_lines_left: Limits::LOG_LINES,
        }
    }

    pub(crate) fn lane(&self) -> Lane {
        Lane::new(self.runner.instance.clone(), self.kind)
    }

    /// What collects the call's standard output and error.
    pub(crate) fn new_output(&self) -> Output {
        Output::new(Some(self.runner.clone()), self.secrets.clone())
    }

    pub(crate) fn sink(&self) -> Option<Arc<dyn DirectorySink>> {
        self.runner.sink.clone()
    }

    pub(crate) fn routes_url(&self) -> Option<String> {
        self.services.routes_url()
    }

    /// The services, for what only a route may do.
    pub(crate) fn use_in_route(&mut self) -> Result<Arc<dyn Services>, Fault> {
        if !matches!(self.kind, CallKind::Route | CallKind::InternalRoute) {
            return Err(Fault::NotServing);
        }
        self.count_use(Capability::Accounts)?;
        Ok(self.services.clone())
    }

    pub(crate) fn mask(&self, text: &str) -> String {
        secrets::mask(text, &self.secrets)
    }

    /// A guest's text with its secrets masked, cut to the length of a log line.
    fn loggable(&self, text: &str) -> String {
        self.mask(text).chars().take(Limits::LOG_LINE_CHARS).collect()
    }

    fn network(&self) -> &Arc<Network> {
        &self.runner.plugin.sandbox.network
    }

    fn egress_policy(&self) -> &EgressPolicy {
        &self.runner.egress_policy
    }

    fn count_use(&mut self, capability: Capability) -> Result<(), Fault> {
        let uses_left = match capability {
            Capability::Log => &mut self.log_lines_left,
            Capability::Http | Capability::Tcp | Capability::Jwt => &mut self.outbound_calls_left,
            Capability::Mail
            | Capability::Sms
            | Capability::Throttle
            | Capability::Storage
            | Capability::Accounts
            | Capability::Passwords
            | Capability::Users
            | Capability::OwnKey
            | Capability::Signing => &mut self.service_calls_left,
        };
        if *uses_left == 0 {
            return Err(match capability {
                Capability::Log => Fault::LogFlood,
                _ => Fault::Overuse(capability),
            });
        }
        *uses_left -= 1;
        Ok(())
    }
}

impl CallState {
    /// Every import begins with this. It fails unless the call has a context, the manifest declares the capability,
    /// and the call has uses of it left.
    fn use_capability(&mut self, capability: Capability) -> Result<&CallContext, Fault> {
        let Some(context) = &mut self.context else {
            return Err(Fault::CapabilityUnavailable(capability));
        };
        if !context.runner.plugin.manifest.needs(capability) {
            return Err(Fault::CapabilityNotDeclared(capability));
        }
        context.count_use(capability)?;
        Ok(context)
    }
}

impl plugin::types::Host for CallState {}

impl signin::types::Host for CallState {}

impl ims::types::Host for CallState {}

impl diagnostics::types::Host for CallState {}
