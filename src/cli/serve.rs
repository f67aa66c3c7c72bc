use std::path::PathBuf;
use std::time::Duration;

use swoop_core::internal::error::Result;
use swoop_core::internal::taxonomy::Taxonomy;

use super::daemon::{BrokerFlags, DaemonFlags};
use super::flags::{TaxonomyFlags, bytes, cells};
use crate::cluster::Master;
use crate::service::{self, AccessControl, AccessFiles, ComputeBackend, ServerLimits, Service};
use crate::signals::StartupSignalGuard;

/// By default the queue holds this many query letters against the largest database: four human proteomes.
const QUEUE_LETTERS: u64 = 50_000_000;
/// Two bacterial genomes against each other fit a queue of this many cells, whatever the databases.
const MIN_QUEUE_CELLS: u64 = 100_000_000_000_000;

#[derive(clap::Args)]
pub struct ServeArgs {
    /// The address and port for gRPC and HTTP
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:50051")]
    listen: String,
    /// How long admitted requests get to finish after SIGTERM
    #[arg(long, value_name = "SECONDS", default_value_t = 300)]
    drain_timeout: u32,
    #[command(flatten)]
    pub daemon: DaemonFlags,
    #[command(flatten)]
    taxonomy: TaxonomyFlags,
    #[command(flatten)]
    limits: LimitFlags,
    #[command(flatten)]
    access: AccessFlags,
    /// Be a cluster's master, and leave all computing to its workers
    #[arg(long, value_name = "URL", hide_env_values = true, help_heading = "Cluster")]
    nats: Option<String>,
    #[command(flatten)]
    broker: BrokerFlags,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Limits")]
struct LimitFlags {
    /// The size of a request, also after decompression
    #[arg(long, value_name = "BYTES", default_value = "128M", value_parser = bytes)]
    max_request_bytes: usize,
    /// Letters in one sequence
    #[arg(long, value_name = "N", default_value_t = 10_000_000)]
    max_query_length: usize,
    /// Sequences in one request
    #[arg(long, value_name = "N", default_value_t = 500_000)]
    max_queries: usize,
    /// Hits for one query
    #[arg(long, value_name = "N", default_value_t = 1_000_000)]
    max_hits: usize,
    /// Requests that are waiting or running
    #[arg(long, value_name = "N", default_value_t = 256)]
    max_queue_requests: usize,
    /// Their matrix cells [default: 50 million query letters against the largest database, or 1e14]
    #[arg(long, value_name = "N", value_parser = cells)]
    max_queue_cells: Option<u64>,
    /// The memory for all requests that are being read, queued or answered
    #[arg(long, value_name = "BYTES", default_value = "4G", value_parser = bytes)]
    max_memory: usize,
    /// Open connections; past that, the one that has been idle longest is closed
    #[arg(long, value_name = "N", default_value_t = 1024)]
    max_connections: usize,
    /// How long a client may send or read nothing; 10 s while the memory or the queue is running out
    #[arg(long, value_name = "SECONDS", default_value_t = 600)]
    stall_timeout: u32,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Security")]
struct AccessFlags {
    /// Bearer tokens, one to a line, of which every request needs one
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// The server's certificate chain, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// Its private key
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Demand client certificates that this authority has signed
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_client_ca: Option<PathBuf>,
    /// Names by which browsers may reach the server, as through a proxy [default: localhost; any, beyond loopback]
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = parse_host)]
    allow_host: Vec<String>,
}

fn parse_host(text: &str) -> Result<String, &'static str> {
    let is_plain = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    is_plain.then(|| text.to_owned()).ok_or("expected a name such as swoop.lab.example, with no scheme or port")
}

pub fn run(
    ServeArgs { listen, drain_timeout, daemon, taxonomy, limits, access, nats, broker }: ServeArgs,
) -> Result<()> {
    let runtime = tokio::runtime::Runtime::new()?;
    let starting = StartupSignalGuard::new(&runtime)?;
    let files = AccessFiles {
        tokens: access.token_file,
        identity: access.tls_cert.zip(access.tls_key),
        client_ca: access.tls_client_ca,
    };
    let access = AccessControl::load(files, access.allow_host)?;
    let taxonomy = taxonomy.open()?.map(Taxonomy::preload).transpose()?;
    let (catalog, backend) = match nats {
        None => {
            let engines = daemon.engine.open()?;
            (daemon.load_catalog()?, ComputeBackend::Local(engines))
        }
        Some(url) => {
            daemon.engine.cpu.start_threads()?;
            let catalog = daemon.load_master_catalog()?;
            (
                catalog.clone(),
                ComputeBackend::Cluster(runtime.block_on(Master::start(broker.into_broker(url), catalog))?),
            )
        }
    };
    let largest = catalog.all().iter().map(|(_, database)| database.summary().subject_residues).fold(0, u64::max);
    let limits = ServerLimits {
        request_bytes: limits.max_request_bytes,
        query_length: limits.max_query_length,
        queries: limits.max_queries,
        hits: limits.max_hits,
        queue_requests: limits.max_queue_requests,
        queue_cells: limits.max_queue_cells.unwrap_or(largest.saturating_mul(QUEUE_LETTERS).max(MIN_QUEUE_CELLS)),
        memory: limits.max_memory,
        connections: limits.max_connections,
        stall_timeout: Duration::from_secs(limits.stall_timeout.into()),
    };
    let result = runtime.block_on(service::serve(
        &listen,
        Service::new(catalog, backend, limits, taxonomy)?,
        access,
        starting.into_signals(),
        Duration::from_secs(drain_timeout.into()),
    ));
    runtime.shutdown_background();
    result
}
