//! Tasks for several banks at once.

use std::collections::BTreeMap;

use rayon::prelude::*;

use crate::database::Partition;
use crate::engine::{Engine, ScanContext, ScanTask, ScoredSegment};
use crate::error::Result;
use crate::threads::map_on_threads;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// A first look at subjects of the bank itself, or of a shelf.
    Visit(Option<Partition>),
    /// A second, at candidates.
    Revisit,
}

pub struct Errand<'a> {
    pub task: ScanTask<'a>,
    pub work: ScanContext<'a>,
    pub purpose: Purpose,
}

/// Each errand's scores. Those for one bank share a scan.
pub fn run<'a>(engine: &dyn Engine, errands: impl Iterator<Item = &'a Errand<'a>>) -> Result<Vec<Vec<ScoredSegment>>> {
    let (mut by_bank, mut scores) = (BTreeMap::new(), Vec::new());
    for (index, Errand { task, work, .. }) in errands.enumerate() {
        work.control.check()?;
        let (_, indices, tasks) = by_bank.entry(work.sequences.id).or_insert((*work, Vec::new(), Vec::new()));
        indices.push(index);
        tasks.push(task.clone());
        scores.push(Vec::new());
    }
    let scan = |(_, (work, indices, tasks)): (u64, (ScanContext, Vec<usize>, Vec<ScanTask>))| {
        Ok(indices.into_iter().zip(engine.scan(work, &tasks)?))
    };
    // One scan's last units run beside another's first.
    let found: Result<Vec<_>> = match engine.gpu_capacity() {
        Some(_) if by_bank.len() > 1 => map_on_threads(by_bank, scan),
        Some(_) => by_bank.into_iter().map(scan).collect(),
        None => by_bank.into_par_iter().map(scan).collect(),
    };
    found?.into_iter().flatten().for_each(|(index, own)| scores[index] = own);
    Ok(scores)
}
