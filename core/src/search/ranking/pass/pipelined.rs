//! The pipelined schedule of a pass, for GPUs. A GPU idles between two steps and towards the end of each, so several
//! steps run at once, each on a thread that only waits.
//!
//! ```text
//! pilot 1 ...  pilot 2 .  range 2 ..........  range 4 ..........
//! longest .......  range 1 ..........  range 3 ..........  range 5 ...
//!                         rescore    rescore  rescore   rescore   rescore
//! ```
//!
//! A step has the cutoffs of the time when it was planned. Cutoffs only rise, so an older one lets more candidates
//! through and loses no hit.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc;

use super::{FramePairProgress, Pass, PassStep, bytes_on_gpus};
use crate::database::RANGE_ALIGNMENT;
use crate::engine::{GpuCapacity, ScoredSegment};
use crate::error::{Error, Result};

/// About how many ranges the subjects are screened in.
const RANGES: usize = 8;
/// The screening steps that run at once: the second fills the gaps of the first.
const MAX_SCREENS: usize = 2;
/// No screening step starts while this many steps of any kind are running, which bounds the candidates that they hold.
const MAX_STEPS: usize = 6;
/// One step adds at most this many times its present subjects to a pilot.
const MAX_PILOT_GROWTH: u32 = 8;

/// The screening that a pipelined pass has still to plan.
struct UnscreenedSubjects {
    gpus: GpuCapacity,
    /// Whether the whole pass is hardly worth one scan, so that the pilot gets only one step.
    is_small: bool,
    /// The subjects that the pilots may cover, or `None` once the pilots have ended.
    pilot_scope: Option<Range<u32>>,
    /// The subjects from this one on are in steps that have been planned.
    end: u32,
}

/// A step that has come back from the engine.
struct FinishedStep<'a> {
    step: PassStep<'a>,
    is_first_pilot: bool,
    results: Result<Vec<Vec<ScoredSegment>>>,
}

impl<'a> Pass<'a> {
    pub fn run_pipelined(&mut self, gpus: GpuCapacity, pilot_scope: Range<u32>) -> Result<()> {
        let is_small = self.screened_rows().saturating_mul(self.residues(self.scope.clone())) <= gpus.min_cells;
        let pilot_scope = self.can_fill().then_some(pilot_scope);
        let mut remaining = UnscreenedSubjects { gpus, is_small, pilot_scope, end: self.scope.end };
        let (engine, control) = (self.engine, self.control);
        let (sender, finished) = mpsc::channel();
        std::thread::scope(|threads| {
            let start = |step: PassStep<'a>, is_first_pilot: bool| {
                let sender = sender.clone();
                let run = move || {
                    let results = catch_unwind(AssertUnwindSafe(|| step.run(engine)));
                    let results = results.unwrap_or_else(|_| Err(Error::internal()));
                    sender.send(FinishedStep { step, is_first_pilot, results }).ok();
                };
                Ok(std::thread::Builder::new().spawn_scoped(threads, run).map(drop)?)
            };
            let wait = || finished.recv().map_err(|_| Error::internal());
            // After an error, the scope still waits for the running steps, so they are cancelled.
            self.schedule(&mut remaining, start, wait).inspect_err(|_| control.cancel())
        })
    }

    /// Plans steps and takes in their results until the pass is done. `wait` gives the next step that ends.
    fn schedule(
        &mut self,
        remaining: &mut UnscreenedSubjects,
        start: impl Fn(PassStep<'a>, bool) -> Result<()>,
        wait: impl Fn() -> Result<FinishedStep<'a>>,
    ) -> Result<()> {
        // The steps that are running: those that screen, and all.
        let (mut screens, mut steps) = (0, 0);
        let mut awaits_first_pilot = false;
        if let Some((pilot, longest)) = self.first_steps(remaining) {
            screens = 1 + usize::from(longest.is_some());
            steps = screens;
            awaits_first_pilot = true;
            longest.map(|longest| start(longest, false)).transpose()?;
            start(pilot, true)?;
        }
        let mut screen_has_ended = false;
        let mut final_count = self.rescore_count().max(remaining.gpus.concurrent_pairs / self.frame_pairs.len().max(1));
        loop {
            self.control.check()?;
            let all_planned = remaining.end == self.scope.start && remaining.pilot_scope.is_none();
            if (screen_has_ended || (all_planned && steps == 0)) && self.has_candidates() {
                // Late in a pass the cutoffs hardly rise, and candidates left for its end would run on an idle GPU.
                let is_late = 4 * self.residues(self.scope.start..remaining.end) < self.residues(self.scope.clone());
                let count = if all_planned && screens == 0 {
                    final_count = final_count.saturating_mul(4);
                    final_count / 4
                } else if is_late || self.has_too_many_candidates(remaining.gpus.count) || !self.can_fill() {
                    usize::MAX
                } else {
                    3 * self.rescore_count()
                };
                start(
                    self.candidate_step(|_| true, |candidates, threshold| candidates.rescore(count, threshold)),
                    false,
                )?;
                steps += 1;
            }
            while !awaits_first_pilot && screens < MAX_SCREENS && steps < MAX_STEPS {
                let Some(step) = self.next_screen(remaining) else { break };
                start(step, false)?;
                screens += 1;
                steps += 1;
            }
            if steps == 0 {
                if self.has_candidates() {
                    continue;
                }
                return Ok(());
            }
            let FinishedStep { step, is_first_pilot, results } = wait()?;
            screen_has_ended = step.is_screen;
            screens -= usize::from(step.is_screen);
            steps -= 1;
            awaits_first_pilot &= !is_first_pilot;
            self.absorb(step, results?);
        }
    }

    /// The pilot's first step, and a step for the longest subjects to run beside it. Those are the slowest to score, so
    /// they start early. Gives `None` if the pass has no pilot.
    fn first_steps(&mut self, remaining: &mut UnscreenedSubjects) -> Option<(PassStep<'a>, Option<PassStep<'a>>)> {
        let gpus = remaining.gpus;
        let scope = remaining.pilot_scope.as_mut()?;
        if !remaining.is_small && scope.end == remaining.end {
            let residues = (gpus.min_cells / 2 / self.screened_rows()).min(self.pilot_residues());
            let subjects = self.subjects_before(remaining.end, residues).min(self.max_subjects());
            remaining.end = self.range_start(remaining.end, subjects);
            scope.end = remaining.end;
        }
        // If the database does not stay on the GPUs, all pilots take the same subjects, which are then uploaded once.
        let mut lengths = Vec::from_iter(self.frame_pairs.iter().map(FramePairProgress::rows));
        lengths.sort_unstable();
        let common_length = lengths.get(lengths.len() / 2).filter(|_| bytes_on_gpus(self.search) > gpus.cache_bytes);
        self.centre_pilots(scope.clone(), common_length.copied());
        let width = self.rescore_count().max(gpus.concurrent_pairs / 4 / lengths.len().max(1)) as u32;
        let pilot = self.widen_pilots(scope.clone(), |_| width.next_multiple_of(RANGE_ALIGNMENT));
        let longest = (remaining.end < self.scope.end).then(|| self.screen_range(remaining.end..self.scope.end));
        remaining.pilot_scope.take_if(|_| remaining.is_small);
        Some((pilot.unwrap_or(PassStep { is_screen: true, ..PassStep::default() }), longest))
    }

    /// The next step of the pilot, or else the next range of subjects.
    fn next_screen(&mut self, remaining: &mut UnscreenedSubjects) -> Option<PassStep<'a>> {
        let search = self.search;
        let (pilot_residues, max_subjects) = (self.pilot_residues(), self.max_subjects());
        let width = |pilot: Range<u32>| {
            // The subjects that a finished pilot would have, if the new ones are as long as the present ones.
            let wanted =
                (pilot_residues * pilot.len()).checked_div(search.columns(pilot.clone()) as usize).unwrap_or(0);
            let added = wanted.saturating_sub(pilot.len()).min(max_subjects) as u32;
            let width = added.min(MAX_PILOT_GROWTH.saturating_mul(pilot.len() as u32)) / 2;
            if width as usize > pilot.len() / 2 { width.next_multiple_of(RANGE_ALIGNMENT) } else { 0 }
        };
        if let Some(step) = remaining.pilot_scope.clone().and_then(|scope| self.widen_pilots(scope, width)) {
            return Some(step);
        }
        remaining.pilot_scope = None;

        let end = Some(remaining.end).filter(|&end| end > self.scope.start)?;
        // A high cutoff leaves the screen little to compute, and a range must then be longer to be worth a scan.
        let cells_per_residue = |pair: &FramePairProgress| {
            let share = pair.candidates.screener.computed_share(self.hit_lists[pair.query].cutoff());
            (pair.rows() as f64 * share.powi(2)) as usize
        };
        let cells_per_residue: usize =
            self.frame_pairs.iter().filter(|pair| !pair.has_shortlist).map(cells_per_residue).sum();
        let min_residues = remaining.gpus.min_cells / cells_per_residue.max(1);
        let max_residues = self.engine.scan_limits().cells / self.screened_rows().max(1);
        let residues = (self.residues(self.scope.clone()) / RANGES).max(min_residues).min(max_residues);
        remaining.end = self.range_start(end, self.subjects_before(end, residues).min(max_subjects));
        Some(self.screen_range(remaining.end..end))
    }

    /// The most subjects in one step, which must have room for all of them to pass the screen.
    fn max_subjects(&self) -> usize {
        self.engine.scan_limits().pairs / self.frame_pairs.len().max(1)
    }
}
