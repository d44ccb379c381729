//! Notices a proxy that is missing from `trusted_proxies`, behind which all visitors count as one.

use std::net::IpAddr;
use std::sync::{Mutex, PoisonError};

use mortise_model::{Span, Timestamp};

/// So many forwarded requests from one address, with none from another between them, are taken for all requests.
const IN_A_ROW: u32 = 50;
const WARN_EVERY: Span = Span::days(1);

#[derive(Default)]
pub(super) struct ProxyWatch(Mutex<Run>);

/// The latest requests, as far back as they came from one address.
#[derive(Default)]
struct Run {
    address: Option<IpAddr>,
    forwarded: u32,
    quiet_until: Option<Timestamp>,
}

impl ProxyWatch {
    /// `is_forwarded` says that `address` claims to pass the request on, and is not believed.
    pub(super) fn observe(&self, address: IpAddr, is_forwarded: bool, now: Timestamp) {
        let is_due = self.0.lock().unwrap_or_else(PoisonError::into_inner).add(address, is_forwarded, now);
        if is_due {
            tracing::warn!(
                %address,
                "all requests seem to come through one proxy that is not in `trusted_proxies`, so all visitors share \
                 its rate limits and lockouts; if the proxy is yours, list its address there"
            );
        }
    }
}

impl Run {
    /// Returns whether a warning is due.
    fn add(&mut self, address: IpAddr, is_forwarded: bool, now: Timestamp) -> bool {
        if self.address != Some(address) {
            self.address = Some(address);
            self.forwarded = 0;
        }
        if !is_forwarded {
            return false;
        }

        self.forwarded = self.forwarded.saturating_add(1);
        if self.forwarded < IN_A_ROW || self.quiet_until.is_some_and(|until| now < until) {
            return false;
        }
        self.quiet_until = Some(now + WARN_EVERY);
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: Timestamp = Timestamp::from_secs(0);

    fn warnings(run: &mut Run, hosts: &[u8], is_forwarded: bool, now: Timestamp) -> usize {
        let requests = hosts.iter().cycle().take(1000);
        requests.filter(|host| run.add(IpAddr::from([10, 0, 0, **host]), is_forwarded, now)).count()
    }

    #[test]
    fn one_untrusted_proxy_is_named_once_a_day() {
        let mut run = Run::default();
        assert_eq!(warnings(&mut run, &[1], true, START), 1);
        assert_eq!(warnings(&mut run, &[1], true, START + Span::hours(23)), 0);
        assert_eq!(warnings(&mut run, &[1], true, START + Span::days(1)), 1);
    }

    #[test]
    fn neither_an_office_nor_one_sender_among_others_is_taken_for_it() {
        assert_eq!(warnings(&mut Run::default(), &[1], false, START), 0);
        assert_eq!(warnings(&mut Run::default(), &[1, 1, 2], true, START), 0);
    }
}
