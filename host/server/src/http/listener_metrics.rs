//! The gauges of listeners. Every node reports all of them, as it last read them.

use std::fmt;

use mortise_identity::{Core, listeners};
use mortise_store::ListenerProgress;
use prometheus_client::encoding::DescriptorEncoder;
use prometheus_client::metrics::MetricType;

pub(super) fn encode(core: &Core, encoder: &mut DescriptorEncoder<'_>) -> fmt::Result {
    let all = listeners::last_known_progress(core);
    encode_gauge(encoder, &all, "mortise_listener_lag", "Entries of the audit log ahead of it.", |one| one.lag)?;
    encode_gauge(encoder, &all, "mortise_listener_lost", "Entries purged too early for it.", |one| one.cursor.lost)?;
    encode_gauge(encoder, &all, "mortise_listener_failed_attempts", "Attempts at the event that is stuck.", |one| {
        one.cursor.failure.as_ref().map_or(0, |failure| failure.attempts)
    })
}

fn encode_gauge(
    encoder: &mut DescriptorEncoder<'_>,
    all: &[ListenerProgress],
    name: &str,
    help: &str,
    value: fn(&ListenerProgress) -> i64,
) -> fmt::Result {
    let mut metric = encoder.encode_descriptor(name, help, None, MetricType::Gauge)?;
    for progress in all {
        let labels = [("tenant", progress.tenant.as_str()), ("listener", progress.cursor.listener.as_str())];
        metric.encode_family(&labels)?.encode_gauge(&value(progress))?;
    }
    Ok(())
}
