//! Metrics for Prometheus, on a listener of their own so that they are never published with the rest.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use mortise_identity::Core;
use mortise_sandbox::Tally;
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use tokio::net::TcpListener;

pub struct Metrics {
    registry: Registry,
    requests: Family<[(&'static str, String); 3], Histogram>,
}

impl Metrics {
    pub fn serve(core: Arc<Core>, listener: TcpListener) -> Arc<Self> {
        let requests =
            Family::new_with_constructor((|| Histogram::new(exponential_buckets(0.00025, 4.0, 9))) as fn() -> _);
        let mut registry = Registry::default();
        registry.register("mortise_request_duration_seconds", "Requests, by route and status", requests.clone());
        registry.register_collector(Box::new(OfCore(core)));
        let metrics = Arc::new(Self { registry, requests });

        let scraped = metrics.clone();
        let scrape = async move || {
            let mut body = String::new();
            text::encode(&mut body, &scraped.registry).map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?;
            Ok::<_, StatusCode>(([(CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], body))
        };
        tokio::spawn(
            axum::serve(listener, axum::Router::new().route("/metrics", axum::routing::get(scrape))).into_future(),
        );
        metrics
    }

    pub(super) fn record(&self, method: &str, route: &str, status: u16, took: Duration) {
        let labels = [("method", method.to_owned()), ("route", route.to_owned()), ("status", status.to_string())];
        self.requests.get_or_create(&labels).observe(took.as_secs_f64());
    }
}

/// What the core counts anyway, read at each scrape.
struct OfCore(Arc<Core>);

impl fmt::Debug for OfCore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("OfCore")
    }
}

impl Collector for OfCore {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        let unloaded = self.0.plugins.files().values().filter(|file| file.error.is_some()).count();
        for (name, help, value) in [
            ("mortise_ready", "Whether this node can read its database.", u64::from(self.0.is_ready())),
            ("mortise_plugin_load_errors", "Plugin files that are not loaded.", unloaded as u64),
        ] {
            encoder.encode_descriptor(name, help, None, MetricType::Gauge)?.encode_gauge(&value)?;
        }
        self.encode_tallies(&mut encoder, ("mortise_plugin_calls", "Calls."), |tally| tally.calls as f64)?;
        self.encode_tallies(&mut encoder, ("mortise_plugin_failures", "Calls that failed."), |tally| {
            tally.failures as f64
        })?;
        self.encode_tallies(&mut encoder, ("mortise_plugin_seconds", "Time in calls."), |tally| {
            tally.time.as_secs_f64()
        })
    }
}

impl OfCore {
    fn encode_tallies(
        &self,
        encoder: &mut DescriptorEncoder<'_>,
        (name, help): (&str, &str),
        value: fn(Tally) -> f64,
    ) -> fmt::Result {
        let mut metric = encoder.encode_descriptor(name, help, None, MetricType::Counter)?;
        for (_, plugin) in self.0.plugins.serving() {
            // It is the plugin's own text, and the encoder escapes nothing.
            let version = plugin.manifest.version.replace(['"', '\\'], "_");
            for (instance, tally) in plugin.usage.by_instance() {
                let labels = [("plugin", &*plugin.manifest.name), ("version", &version), ("instance", &instance)];
                metric
                    .encode_family(&labels)?
                    .encode_counter::<prometheus_client::encoding::NoLabelSet, _, f64>(&value(tally), None)?;
            }
        }
        Ok(())
    }
}
