//! The host's side of each capability.

mod empty;
mod log;
mod outbound;
mod services;
mod tcp;

use std::sync::Arc;

pub use empty::EmptyServices;
use mortise_model::TenantId;
pub use services::{ServiceError, Services};
pub use tcp::TcpConnection;

use crate::call::CallState;
use crate::contract::generated::mortise::{ims, plugin, signin};
use crate::{Capability, Fault, Limits, Network, Runner};

/// What one call may borrow from the host, and how much of it is left.
pub(crate) struct Loan {
    runner: Arc<Runner>,
    services: Arc<dyn Services>,
    secrets: Arc<[String]>,
    outbound_calls_left: usize,
    service_calls_left: usize,
    log_lines_left: usize,
}

impl Loan {
    pub(crate) fn new(runner: Arc<Runner>, services: Arc<dyn Services>, secrets: Arc<[String]>) -> Self {
        Self {
            runner,
            services,
            secrets,
            outbound_calls_left: Limits::OUTBOUND_CALLS,
            service_calls_left: Limits::SERVICE_CALLS,
            log_lines_left: Limits::LOG_LINES,
        }
    }

    pub(crate) fn place(&self) -> &(TenantId, String) {
        &self.runner.place
    }

    pub(crate) fn mask(&self, text: &str) -> String {
        crate::runner::mask(text, &self.secrets)
    }

    /// A guest's text as the log may have it.
    fn loggable(&self, text: &str) -> String {
        self.mask(text).chars().take(Limits::LOG_LINE_CHARS).collect()
    }

    fn network(&self) -> &Arc<Network> {
        &self.runner.plugin.sandbox.network
    }
}

impl CallState {
    /// The only way to a capability: it must be lent, asked for, and not used up.
    fn borrow(&mut self, capability: Capability) -> Result<&Loan, Fault> {
        let loan = self.loan.as_mut().ok_or(Fault::CapabilityNotLent(capability))?;
        if !loan.runner.plugin.manifest.needs(capability) {
            return Err(Fault::CapabilityNotAsked(capability));
        }
        let (left, fault) = match capability {
            Capability::Log => (&mut loan.log_lines_left, Fault::LogFlood),
            Capability::Http | Capability::Tcp | Capability::Jwt => {
                (&mut loan.outbound_calls_left, Fault::Overuse(capability))
            }
            _ => (&mut loan.service_calls_left, Fault::Overuse(capability)),
        };
        *left = left.checked_sub(1).ok_or(fault)?;
        Ok(loan)
    }
}

impl plugin::types::Host for CallState {}

impl signin::types::Host for CallState {}

impl ims::types::Host for CallState {}
