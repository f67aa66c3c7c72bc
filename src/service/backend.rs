//! Where a server's computing is done.

use crate::cluster::Master;
use crate::search::Engines;

pub enum Backend {
    Local(Engines),
    Cluster(Master),
}
