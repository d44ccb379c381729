//! Metrics for Prometheus, on a listener of their own so that they are never published with the rest.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use mortise_identity::Core;
use mortise_identity::plugins::availability;
use mortise_sandbox::CallStats;
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, NoLabelSet, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use tokio::net::TcpListener;

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub struct Metrics {
    registry: Registry,
    requests: Family<[(&'static str, String); 3], Histogram>,
}

impl Metrics {
    pub fn serve(core: Arc<Core>, listener: TcpListener) -> Arc<Self> {
        let requests = Family::new_with_constructor(duration_histogram as fn() -> Histogram);
        let mut registry = Registry::default();
        registry.register("mortise_request_duration_seconds", "Requests, by route and status", requests.clone());
        registry.register_collector(Box::new(CoreCollector(core)));
        let metrics = Arc::new(Self { registry, requests });

        let router = Router::new().route("/metrics", axum::routing::get(scrape)).with_state(metrics.clone());
        tokio::spawn(axum::serve(listener, router).into_future());
        metrics
    }

    pub(super) fn record(&self, method: &str, route: &str, status: u16, took: Duration) {
        let labels = [("method", method.to_owned()), ("route", route.to_owned()), ("status", status.to_string())];
        self.requests.get_or_create(&labels).observe(took.as_secs_f64());
    }
}

/// Nine buckets, from 0.25 ms to about 16 s.
fn duration_histogram() -> Histogram {
    Histogram::new(exponential_buckets(0.00025, 4.0, 9))
}

async fn scrape(State(metrics): State<Arc<Metrics>>) -> Response {
    let mut body = String::new();
    match text::encode(&mut body, &metrics.registry) {
        Ok(()) => ([(CONTENT_TYPE, OPEN_METRICS)], body).into_response(),
        Err(_) => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
}

/// Reads what the core counts anyway, at each scrape.
struct CoreCollector(Arc<Core>);

impl fmt::Debug for CoreCollector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("CoreCollector")
    }
}

impl Collector for CoreCollector {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        let encoder = &mut encoder;
        let ready = u64::from(self.0.is_ready());
        let load_errors = self.0.plugins.files().values().filter(|file| file.error.is_some()).count() as u64;
        encode_gauge(encoder, "mortise_ready", "Whether this node can read its database.", ready)?;
        encode_gauge(encoder, "mortise_plugin_load_errors", "Plugin files that are not loaded.", load_errors)?;
        let lineups = self.0.plugins.versions.decided().unwrap_or_default();
        let held = lineups.values().filter(|lineup| lineup.problem.is_some()).count() as u64;
        encode_gauge(encoder, "mortise_plugin_upgrades_held", "Plugins whose wanted version does not serve.", held)?;
        self.encode_unavailable(encoder)?;
        super::listener_metrics::encode(&self.0, encoder)?;

        self.encode_counter(encoder, "mortise_plugin_calls", "Calls.", |stats| stats.calls as f64)?;
        self.encode_counter(encoder, "mortise_plugin_failures", "Failures.", |stats| stats.failures as f64)?;
        self.encode_counter(encoder, "mortise_plugin_seconds", "Time in calls.", |stats| stats.time.as_secs_f64())
    }
}

fn encode_gauge(encoder: &mut DescriptorEncoder<'_>, name: &str, help: &str, value: u64) -> fmt::Result {
    encoder.encode_descriptor(name, help, None, MetricType::Gauge)?.encode_gauge(&value)
}

impl CoreCollector {
    fn encode_unavailable(&self, encoder: &mut DescriptorEncoder<'_>) -> fmt::Result {
        let help = "An enabled record that cannot run on this node.";
        let mut metric = encoder.encode_descriptor("mortise_plugin_unavailable", help, None, MetricType::Gauge)?;
        for (tenant, instance, plugin) in availability::unavailable(&self.0) {
            // The plugin need not exist, so its name may be any text.
            let plugin = plugin.replace(['"', '\\', '\n'], "_");
            let labels = [("tenant", tenant.as_str()), ("plugin", plugin.as_str()), ("instance", instance.as_str())];
            metric.encode_family(&labels)?.encode_gauge(&1_i64)?;
        }
        Ok(())
    }

    /// A counter with one series for each instance of each plugin.
    fn encode_counter(
        &self,
        encoder: &mut DescriptorEncoder<'_>,
        name: &str,
        help: &str,
        value: fn(CallStats) -> f64,
    ) -> fmt::Result {
        let mut metric = encoder.encode_descriptor(name, help, None, MetricType::Counter)?;
        for (_, plugin) in self.0.plugins.serving() {
            // The plugin chooses its version's text, and the encoder escapes nothing.
            let version = plugin.manifest.version.replace(['"', '\\'], "_");
            for (instance, stats) in plugin.usage.by_instance() {
                let labels = [("plugin", &*plugin.manifest.name), ("version", &version), ("instance", &instance)];
                metric.encode_family(&labels)?.encode_counter::<NoLabelSet, _, f64>(&value(stats), None)?;
            }
        }
        Ok(())
    }
}
