//! The Prometheus metrics at `GET /metrics`. `runner` records each request as it ends.

use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use swoop_core::internal::error::ErrorKind;

use super::admission::QueueLoad;
use super::backend::ServerBackend;

type MetricLabels = Vec<(&'static str, String)>;

/// A server's counters, gauges and histograms.
pub struct Metrics {
    registry: Registry,
    requests: Family<MetricLabels, Counter>,
    seconds: Family<MetricLabels, Histogram>,
    cells: Counter,
    /// In order: admitted requests, their cells, a cluster's workers, its tasks, the bytes of translated databases, and
    /// the bytes that are reserved of the memory budget.
    gauges: [Gauge; 6],
    gpus: Gauge,
    /// A single series whose label names the device. The label changes if the GPUs are lost.
    device: Family<MetricLabels, Gauge>,
    pub shared_passes: Counter,
    pub fallbacks: Counter,
}

impl Metrics {
    pub fn new(backend: &ServerBackend) -> Self {
        let mut metrics = Self {
            registry: Registry::with_prefix("swoop"),
            requests: Family::default(),
            seconds: Family::new_with_constructor(|| Histogram::new(exponential_buckets(0.01, 2.0, 20))),
            cells: Counter::default(),
            gauges: Default::default(),
            gpus: Gauge::default(),
            device: Family::default(),
            shared_passes: Counter::default(),
            fallbacks: Counter::default(),
        };
        let Self { registry, requests, seconds, cells, gauges, gpus, device, shared_passes, fallbacks } = &mut metrics;
        registry.register("requests", "Requests by method and outcome", requests.clone());
        registry.register(
            "request_seconds",
            "Time from the end of the upload to the last result, of requests that were done",
            seconds.clone(),
        );
        registry.register("cells", "Matrix cells of the full problem, of requests that were done", cells.clone());
        registry.register("queue_requests", "Requests that are waiting or running", gauges[0].clone());
        registry.register("queue_cells", "Matrix cells of the requests that are waiting or running", gauges[1].clone());
        registry.register("request_bytes", "Memory that requests and connections have claimed", gauges[5].clone());
        match backend {
            ServerBackend::Local(_) => {
                registry.register("device_info", "What searches run on", device.clone());
                registry.register("gpus", "The GPUs that searches run on", gpus.clone());
                registry.register(
                    "device_fallbacks",
                    "Requests that a GPU failed and the CPU finished",
                    fallbacks.clone(),
                );
                registry.register(
                    "shared_passes",
                    "Passes that joined those of another request",
                    shared_passes.clone(),
                );
                registry.register("translated_bytes", "Memory set aside for translated databases", gauges[4].clone());
            }
            ServerBackend::Cluster(_) => {
                registry.register("cluster_workers", "Live workers; with none, requests wait", gauges[2].clone());
                registry.register("cluster_tasks", "Tasks that are waiting or running", gauges[3].clone());
            }
        }
        metrics
    }

    /// Counts a request that has ended. `cells` is its work if it succeeded.
    pub fn record(&self, method: &'static str, seconds: f64, cells: Result<u64, ErrorKind>) {
        let method = ("method", method.to_owned());
        let outcome = cells.map_or_else(|kind| format!("{kind:?}").to_lowercase(), |_| "done".to_owned());
        self.requests.get_or_create(&vec![method.clone(), ("outcome", outcome)]).inc();
        if let Ok(cells) = cells {
            self.seconds.get_or_create(&vec![method]).observe(seconds);
            self.cells.inc_by(cells);
        }
    }

    /// Sets the gauges to the current state, and returns all metrics as OpenMetrics text.
    pub fn render(
        &self,
        load: QueueLoad,
        translated_bytes: usize,
        reserved_bytes: usize,
        backend: &ServerBackend,
    ) -> String {
        let (workers, tasks) = if let ServerBackend::Cluster(master) = backend { master.counts() } else { (0, 0) };
        for (gauge, value) in self.gauges.iter().zip([
            load.requests as u64,
            load.cells,
            workers as u64,
            tasks as u64,
            translated_bytes as u64,
            reserved_bytes as u64,
        ]) {
            gauge.set(value.try_into().unwrap_or(i64::MAX));
        }
        if let ServerBackend::Local(engines) = backend {
            let (device, gpus) = engines.status();
            let labels = vec![("device", device.replace(['"', '\\', '\n'], " "))];
            if self.device.get(&labels).is_none() {
                self.device.clear();
                self.device.get_or_create(&labels).set(1);
            }
            self.gpus.set(gpus as i64);
        }
        let mut text = String::new();
        encode(&mut text, &self.registry).ok();
        text
    }
}
