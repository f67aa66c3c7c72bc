//! The serial schedule of a pass, for the CPU: one step saturates the CPU, so each starts from the latest cutoffs.

use std::ops::Range;

use super::{FramePairProgress, MAX_PAIRS, Pass, PassStep};
use crate::database::RANGE_ALIGNMENT;
use crate::error::Result;

/// With fewer candidates, most vectors of a rescreen would have empty lanes.
const MIN_CANDIDATES: usize = 1024;

impl<'a> Pass<'a> {
    pub fn run_serial(&mut self, pilot_scope: Range<u32>) -> Result<()> {
        if self.can_fill() {
            self.run_pilot(pilot_scope)?;
        }
        let mut end = self.scope.end;
        let mut residues_since_rescore = 0;
        while end > self.scope.start {
            let start = self.next_start(end);
            let step = self.screen_range(start..end);
            self.run_step(step)?;
            residues_since_rescore += self.residues(start..end);
            if self.has_too_many_candidates(1) {
                self.rescore_all()?;
            } else if self.can_fill() && residues_since_rescore >= self.pilot_residues() {
                self.raise_cutoffs()?;
                residues_since_rescore = 0;
            }
            end = start;
        }
        self.rescore_all()
    }

    fn run_pilot(&mut self, scope: Range<u32>) -> Result<()> {
        self.centre_pilots(scope.clone(), None);
        let (search, max_residues) = (self.search, self.pilot_residues());
        let has_room = |pilot| search.columns(pilot) as usize <= max_residues;
        let mut width = (self.rescore_count() as u32).next_multiple_of(RANGE_ALIGNMENT);
        while let Some(step) = self.widen_pilots(scope.clone(), |pilot| if has_room(pilot) { width } else { 0 }) {
            self.run_step(step)?;
            self.raise_cutoffs()?;
            width = width.saturating_mul(3).min(MAX_PAIRS as u32 / 64);
        }
        Ok(())
    }

    /// The start of the next range to screen. A range is large enough to keep the threads busy, and small enough for
    /// progress to show and cutoffs to rise.
    fn next_start(&self, end: u32) -> u32 {
        let limits = self.engine.scan_limits();
        // Each sequence set has a scan of its own, and the limits are for one scan.
        let scans = self.search.frames.set_count();
        let profiles = (self.frame_pairs.len() / scans).max(1);
        let Some(residues) = (limits.cells * scans).checked_div(self.screened_rows()) else { return self.scope.start };
        let subjects = self.subjects_before(end, residues.min(self.pilot_residues())).max(limits.pairs / profiles);
        self.range_start(end, subjects.min(MAX_PAIRS / profiles / scans))
    }

    /// Rescores the best candidates, except where they are few and unlikely to raise the cutoff.
    fn raise_cutoffs(&mut self) -> Result<()> {
        let is_worthwhile = |FramePairProgress { candidates, query, .. }: &FramePairProgress| {
            candidates.count() >= MIN_CANDIDATES
                || !self.hit_lists[*query].is_far_from_full(candidates.overflow_count())
        };
        let selected = Vec::from_iter(self.frame_pairs.iter().map(is_worthwhile));
        self.rescore(self.rescore_count(), &|index| selected[index])
    }

    /// For each selected frame pair, rescreens all its candidates, and rescores the best `count`.
    fn rescore(&mut self, count: usize, is_selected: &dyn Fn(usize) -> bool) -> Result<()> {
        let step = self.candidate_step(is_selected, |candidates, threshold| candidates.rescreen(threshold));
        self.run_step(step)?;
        let step = self.candidate_step(is_selected, |candidates, threshold| candidates.rescore(count, threshold));
        self.run_step(step)
    }

    fn rescore_all(&mut self) -> Result<()> {
        let mut count = self.rescore_count();
        while self.has_candidates() {
            self.rescore(count, &|_| true)?;
            count = count.saturating_mul(4);
        }
        Ok(())
    }

    fn run_step(&mut self, step: PassStep<'a>) -> Result<()> {
        self.control.check()?;
        let results = step.run(self.engine)?;
        self.absorb(step, results);
        Ok(())
    }
}
