//! Where the two stages of a search run: in this thread's pool, in a server's queues, or on a cluster's workers.

use std::ops::Range;
use std::sync::Arc;

use crate::engine::{Engine, GpuCapacity};
use crate::error::Result;
use crate::results::Hit;
use crate::search::{PrelimHit, PrelimResults, Search};
use crate::sequence::Query;

/// The functions that rank and trace back for [`Search::run_with`].
///
/// Each is given the search to run, because an iterated search has another one for its earlier rounds.
#[derive(Clone, Copy)]
pub struct SearchExecutor<'a> {
    pub rank: &'a RankFn<'a>,
    pub traceback: &'a TracebackFn<'a>,
    /// `None` on a cluster's master, which has no engine.
    pub local: Option<InProcessEngine<'a>>,
}

/// Access to an engine in this process, which a batch screen needs.
#[derive(Clone, Copy)]
pub struct InProcessEngine<'a> {
    /// The subjects that are searched.
    pub subjects: &'a Range<u32>,
    /// From [`Search::gpu_capacity`].
    pub gpus: Option<GpuCapacity>,
    pub with_engine: &'a EngineTurnFn<'a>,
}

/// A query, and the preliminary hits that will make one result chunk.
pub type PrelimChunk<'a> = (&'a Query, &'a [PrelimHit]);

/// Ranks the queries of one pass.
type RankFn<'a> = dyn Fn(&Arc<Search>, &[Query]) -> Result<PrelimResults> + Sync + 'a;

/// Gives the hits of each of some chunks.
type TracebackFn<'a> = dyn Fn(&Search, &[PrelimChunk]) -> Result<Vec<Vec<Hit>>> + Sync + 'a;

/// Runs a function that ranks with the engine, when it is the request's turn and on the right threads.
pub type EngineTurnFn<'a> =
    dyn Fn(&mut (dyn FnMut(&dyn Engine) -> Result<PrelimResults> + Send)) -> Result<PrelimResults> + Sync + 'a;
