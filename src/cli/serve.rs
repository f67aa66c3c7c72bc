//! `swoop serve`: loads the databases, and runs the gRPC and HTTP service on local engines or as a cluster's master.

use std::path::PathBuf;
use std::time::Duration;

use swoop_core::internal::error::Result;
use swoop_core::internal::taxonomy::Taxonomy;

use super::daemon::{BrokerFlags, DaemonFlags};
use super::flags::{TaxonomyFolderFlag, bytes, cells};
use crate::cluster::Master;
use crate::service::{self, AccessControl, AccessFiles, ServerBackend, ServerLimits, ServerState};
use crate::signals::StartupSignalGuard;

/// By default the queue holds the cells of this many query letters (four human proteomes) against the largest database.
const QUEUE_LETTERS: u64 = 50_000_000;
/// The lowest default of `--max-queue-cells`, however small the databases. It fits one bacterial genome against
/// another.
const MIN_QUEUE_CELLS: u64 = 100_000_000_000_000;

// The arguments of `swoop serve`.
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
    taxonomy: TaxonomyFolderFlag,
    #[command(flatten)]
    limits: LimitFlags,
    #[command(flatten)]
    access: AccessFlags,
    /// Run as a cluster's master on this NATS broker, and leave all computing to the workers
    #[arg(long, value_name = "URL", hide_env_values = true, help_heading = "Cluster")]
    nats: Option<String>,
    #[command(flatten)]
    broker: BrokerFlags,
}

// The flags that become `ServerLimits`.
#[derive(clap::Args)]
#[command(next_help_heading = "Limits")]
struct LimitFlags {
    /// The largest size of a request, both before and after decompression
    #[arg(long, value_name = "BYTES", default_value = "128M", value_parser = bytes)]
    max_request_bytes: usize,
    /// The most letters in one sequence of a request
    #[arg(long, value_name = "N", default_value_t = 10_000_000)]
    max_query_length: usize,
    /// The most sequences in one request
    #[arg(long, value_name = "N", default_value_t = 500_000)]
    max_queries: usize,
    /// The most hits that a request may ask for, for each query
    #[arg(long, value_name = "N", default_value_t = 1_000_000)]
    max_hits: usize,
    /// The most requests that may be waiting or running
    #[arg(long, value_name = "N", default_value_t = 256)]
    max_queue_requests: usize,
    /// The most matrix cells (query letters × database letters) in all waiting and running requests [default: 50
    /// million query letters against the largest database, and at least 1e14]
    #[arg(long, value_name = "N", value_parser = cells)]
    max_queue_cells: Option<u64>,
    /// The most memory for all requests that are being read, queued or answered
    #[arg(long, value_name = "BYTES", default_value = "4G", value_parser = bytes)]
    max_memory: usize,
    /// The most open connections; a further one displaces the one that has been idle longest
    #[arg(long, value_name = "N", default_value_t = 1024)]
    max_connections: usize,
    /// Close a connection whose client sends or reads nothing for this long, or for 10 s while memory or the queue is
    /// running out
    #[arg(long, value_name = "SECONDS", default_value_t = 600)]
    stall_timeout: u32,
}

// The flags that become `AccessControl`.
#[derive(clap::Args)]
#[command(next_help_heading = "Security")]
struct AccessFlags {
    /// A file of bearer tokens, one to a line; every request must carry one of them
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// The server's certificate chain, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The private key of --tls-cert
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Require client certificates, signed by the authority whose certificate is in this file
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_client_ca: Option<PathBuf>,
    /// Host names by which browsers may reach the server, as through a proxy [default: localhost if listening on
    /// loopback, and otherwise any]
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
    let signal_guard = StartupSignalGuard::new(&runtime)?;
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
            (daemon.load_catalog()?, ServerBackend::Local(engines))
        }
        Some(url) => {
            daemon.engine.cpu.start_threads()?;
            let catalog = daemon.load_master_catalog()?;
            (
                catalog.clone(),
                ServerBackend::Cluster(runtime.block_on(Master::start(broker.into_broker(url), catalog))?),
            )
        }
    };
    let max_residues = catalog.all().iter().map(|(_, database)| database.summary().subject_residues).fold(0, u64::max);
    let limits = ServerLimits {
        request_bytes: limits.max_request_bytes,
        query_length: limits.max_query_length,
        queries: limits.max_queries,
        hits: limits.max_hits,
        queue_requests: limits.max_queue_requests,
        queue_cells: limits.max_queue_cells.unwrap_or(max_residues.saturating_mul(QUEUE_LETTERS).max(MIN_QUEUE_CELLS)),
        memory: limits.max_memory,
        connections: limits.max_connections,
        stall_timeout: Duration::from_secs(limits.stall_timeout.into()),
    };
    let result = runtime.block_on(service::serve(
        &listen,
        ServerState::new(catalog, backend, limits, taxonomy)?,
        access,
        signal_guard.into_signals(),
        Duration::from_secs(drain_timeout.into()),
    ));
    runtime.shutdown_background();
    result
}
