//! Sends the screen's requests to an engine, as one scan for each sequence set.

use std::collections::BTreeMap;

use rayon::prelude::*;

use crate::database::SubjectPartition;
use crate::engine::{Engine, ScanContext, ScanTask, ScoredSegment};
use crate::error::Result;
use crate::threads::map_on_threads;

/// What a request asks the engine to look at.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScanTarget {
    /// Subjects that have not been seen yet. If they come from a partition, they have that partition's numbers.
    NewSubjects(Option<SubjectPartition>),
    /// Segments that have passed the screen.
    Candidates,
}

/// A task for the engine, with the sequence set that it reads.
pub struct ScanRequest<'a> {
    pub task: ScanTask<'a>,
    pub context: ScanContext<'a>,
    pub target: ScanTarget,
}

/// The requests that read one sequence set: their indices among all requests, and their tasks.
struct ScanRequestGroup<'a> {
    context: ScanContext<'a>,
    indices: Vec<usize>,
    tasks: Vec<ScanTask<'a>>,
}

/// Gives the scores of each request, in the order of the requests.
pub fn run_requests<'a>(
    engine: &dyn Engine,
    requests: impl Iterator<Item = &'a ScanRequest<'a>>,
) -> Result<Vec<Vec<ScoredSegment>>> {
    let mut groups = BTreeMap::new();
    let mut results = Vec::new();
    for (index, &ScanRequest { ref task, context, .. }) in requests.enumerate() {
        context.control.check()?;
        let new_group = ScanRequestGroup { context, indices: Vec::new(), tasks: Vec::new() };
        let group = groups.entry(context.sequences.id).or_insert(new_group);
        group.indices.push(index);
        group.tasks.push(task.clone());
        results.push(Vec::new());
    }
    let scan = |(_, group): (u64, ScanRequestGroup)| {
        Ok(group.indices.into_iter().zip(engine.scan(group.context, &group.tasks)?))
    };
    // The scans run at once, so that the start of one fills the engine while another ends.
    let scanned: Result<Vec<_>> = match engine.gpu_capacity() {
        Some(_) if groups.len() > 1 => map_on_threads(groups, scan),
        Some(_) => groups.into_iter().map(scan).collect(),
        None => groups.into_par_iter().map(scan).collect(),
    };
    scanned?.into_iter().flatten().for_each(|(index, scores)| results[index] = scores);
    Ok(results)
}
