//! Where a server's computing is done.

use swoop_core::internal::error::Result;

use crate::cluster::Master;
use crate::engine_selector::EngineSelector;

pub enum ComputeBackend {
    Local(EngineSelector),
    Cluster(Master),
}

impl ComputeBackend {
    /// Fails once only a new process can compute.
    pub fn check(&self) -> Result<()> {
        if let Self::Local(engines) = self { engines.check() } else { Ok(()) }
    }
}
