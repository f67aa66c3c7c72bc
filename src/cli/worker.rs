use swoop_core::internal::error::Result;

use super::daemon::{BrokerFlags, DaemonFlags};
use crate::cluster;
use crate::signals::StartupSignalGuard;

#[derive(clap::Args)]
pub struct WorkerArgs {
    /// The cluster's broker
    #[arg(long, value_name = "URL", hide_env_values = true)]
    nats: String,
    #[command(flatten)]
    pub daemon: DaemonFlags,
    #[command(flatten)]
    broker: BrokerFlags,
}

pub fn run(WorkerArgs { nats, daemon, broker }: WorkerArgs) -> Result<()> {
    let runtime = tokio::runtime::Runtime::new()?;
    let (starting, engines, catalog) =
        (StartupSignalGuard::new(&runtime)?, daemon.engine.open()?, daemon.load_catalog()?);
    let result = runtime.block_on(cluster::run_worker(broker.into_broker(nats), catalog, engines, starting));
    runtime.shutdown_background();
    result
}
