//! `swoop worker`: opens the engines and the databases, and runs the tasks that a cluster's master sends through NATS.

use swoop_core::internal::error::Result;

use super::daemon::{BrokerFlags, DaemonFlags};
use crate::cluster;
use crate::signals::StartupSignalGuard;

// The arguments of `swoop worker`.
#[derive(clap::Args)]
pub struct WorkerArgs {
    /// The URL of the cluster's NATS broker
    #[arg(long, value_name = "URL", hide_env_values = true)]
    nats: String,
    #[command(flatten)]
    pub daemon: DaemonFlags,
    #[command(flatten)]
    broker: BrokerFlags,
}

pub fn run(WorkerArgs { nats, daemon, broker }: WorkerArgs) -> Result<()> {
    let runtime = tokio::runtime::Runtime::new()?;
    let signal_guard = StartupSignalGuard::new(&runtime)?;
    let engines = daemon.engine.open()?;
    let catalog = daemon.load_catalog()?;
    let result = runtime.block_on(cluster::run_worker(broker.into_broker(nats), catalog, engines, signal_guard));
    runtime.shutdown_background();
    result
}
