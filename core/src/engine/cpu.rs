//! The CPU engine, which runs the scans of ranking on `swoop_simd`'s kernels.
//!
//! Each vector lane holds one subject. Lanes are 8 bits wide, and exact scores that overflow are computed again in 16
//! and then 32. Subjects that would leave a vector mostly empty go to the tile kernel, whose lanes run along the query.
//! The tile kernel also gives row scores.

mod plan;

use std::cell::RefCell;

use rayon::prelude::*;
use swoop_simd::sweep::{InterSequenceSweep, SweepKernel, SweepScore, SweepScratch};
use swoop_simd::{ProfileSlice, SimdLevel, VectorScratch};

use super::{Engine, GpuCapacity, ScanContext, ScanLimits, ScanTask, ScoredSegment, UNBOUNDED};
use crate::database::Segment;
use crate::error::{Error, Result};
use crate::pair::PairScorer;
use plan::{CpuPlanner, PlannedCpuTask, UnitKernel, WorkUnit};

thread_local! {
    static SCRATCH: RefCell<SweepScratch> = RefCell::default();
}

/// The engine that scans with one instruction set, on the threads of the current rayon pool.
pub struct CpuEngine {
    pub level: SimdLevel,
}

/// The results of some work units, each with the index of its task.
#[derive(Default)]
struct UnitResults {
    scores: Vec<(usize, ScoredSegment)>,
    overflows: Vec<(usize, Segment)>,
}

impl Engine for CpuEngine {
    fn describe(&self) -> String {
        format!("the CPU ({}, {} thread(s))", self.level, rayon::current_num_threads())
    }

    fn scan_limits(&self) -> ScanLimits {
        // Some 100 ms, in enough units that the threads finish together.
        let threads = rayon::current_num_threads();
        ScanLimits { cells: threads << 33, pairs: threads << 10 }
    }

    fn supports_bundles(&self) -> bool {
        true
    }

    fn gpu_capacity(&self) -> Option<GpuCapacity> {
        None
    }

    fn level(&self) -> SimdLevel {
        self.level
    }

    fn scan(&self, context: ScanContext, tasks: &[ScanTask]) -> Result<Vec<Vec<ScoredSegment>>> {
        let mut planned: Vec<PlannedCpuTask> = tasks.iter().map(PlannedCpuTask::new).collect();
        let mut scores = vec![Vec::new(); tasks.len()];
        let mut units = CpuPlanner { level: self.level, context, planned: &planned }.initial_units();
        while !units.is_empty() {
            // `par_bridge` hands units out in order, costliest first, so the small ones even out the threads' ends.
            let run = |units: &[WorkUnit]| {
                let mut results = UnitResults::default();
                units.iter().try_for_each(|unit| self.run_unit(context, &planned, unit, &mut results)).map(|()| results)
            };
            let results: Vec<UnitResults> = plan::coalesce(&units).par_bridge().map(run).collect::<Result<_>>()?;
            let mut overflows = vec![Vec::new(); tasks.len()];
            for results in results {
                results.scores.into_iter().for_each(|(task, scored)| scores[task].push(scored));
                results.overflows.into_iter().for_each(|(task, segment)| overflows[task].push(segment));
            }
            planned.iter_mut().for_each(|task| task.widen());
            units = CpuPlanner { level: self.level, context, planned: &planned }.overflow_units(overflows);
        }
        scores.iter_mut().for_each(|scores| scores.sort_unstable());
        Ok(scores)
    }

    fn row_scores(&self, context: ScanContext, query: ProfileSlice, subjects: &[u32]) -> Result<Vec<Vec<u32>>> {
        let rows = |scratch: &mut VectorScratch, &subject: &u32| {
            self.pair_scorer(context).row_scores(query, context.sequences.residues(subject)?, scratch)
        };
        subjects.par_iter().map_init(VectorScratch::default, rows).collect()
    }
}

impl CpuEngine {
    fn pair_scorer<'a>(&self, context: ScanContext<'a>) -> PairScorer<'a> {
        PairScorer { level: self.level, gaps: context.gaps, control: context.control }
    }

    fn run_unit(
        &self,
        context: ScanContext,
        planned: &[PlannedCpuTask],
        unit: &WorkUnit,
        results: &mut UnitResults,
    ) -> Result<()> {
        let segments = unit.segments(context.sequences);
        let subjects = &mut Vec::with_capacity(segments.len());
        for &segment in segments.iter() {
            subjects.push(context.sequences.segment_residues(segment)?);
        }
        let queries = Vec::from_iter(unit.tasks.iter().map(|&task| planned[task].sweep_query()));
        let passed = SCRATCH.with_borrow_mut(|scratch| match unit.kernel {
            UnitKernel::Pair => {
                let score = self.pair_scorer(context).score(queries[0].rows, subjects[0], &mut scratch.edges)?;
                let score = score.saturating_add(queries[0].slack);
                Ok(Vec::from_iter((score >= queries[0].min_score).then_some(SweepScore {
                    query: 0,
                    subject: 0,
                    score: Some(score),
                })))
            }
            UnitKernel::Sweep(kernel) => {
                let is_cancelled = &|| context.control.check().is_err();
                let holds_bundles = context.sequences.holds_bundles;
                let sweep = InterSequenceSweep {
                    kernel,
                    gaps: context.gaps,
                    subjects,
                    holds_bundles,
                    queries: &queries,
                    is_cancelled,
                    scratch,
                };
                sweep.fill(self.level).ok_or_else(Error::cancelled)
            }
        })?;

        for SweepScore { query, subject, score } in passed {
            let task = unit.tasks[query];
            let segment = segments[subject];
            match score.or(matches!(unit.kernel, UnitKernel::Sweep(SweepKernel::Screen(_))).then_some(UNBOUNDED)) {
                _ if !unit.is_wanted(planned[task].task, segment.subject) => {}
                Some(score) => results.scores.push((task, ScoredSegment { segment, score })),
                None => results.overflows.push((task, segment)),
            }
        }
        Ok(())
    }
}
