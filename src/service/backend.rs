//! The choice between computing on the server itself and on a cluster. `runner` sends each admitted job to it.

use swoop_core::internal::error::Result;

use crate::cluster::Master;
use crate::engine_selector::EngineSelector;

/// Where a server's jobs run: on this machine's CPU or GPUs, or on the workers of a cluster.
pub enum ServerBackend {
    Local(EngineSelector),
    Cluster(Master),
}

impl ServerBackend {
    /// Fails if the server has lost GPUs that it cannot do without, which only a restart can repair.
    pub fn check(&self) -> Result<()> {
        if let Self::Local(engines) = self { engines.check() } else { Ok(()) }
    }
}
