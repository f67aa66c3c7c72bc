//! A pass on GPUs, which idle between two steps and towards the end of each. So several steps are under way at once.
//!
//! ```text
//! ring 1 ....  ring 2 ..  round 2 ..........  round 4 ..........
//! longest .......  round 1 ..........  round 3 ..........  round 5 ...
//!                         settle .    settle .  settle .  settle .  settle .
//! ```
//!
//! A step's floors are those of the time when it was planned. Cutoffs only rise, so an older floor passes more and loses nothing.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc;

use super::{Pass, Step, bytes_on_cards};
use crate::database::RANGE_ALIGNMENT;
use crate::engine::{GpuCapacity, ScoredSegment};
use crate::error::{Error, Result};
use crate::search::errand;
use crate::search::pursuit::Pursuit;

const ROUNDS: usize = 8;
/// The visits that are under way at once: one runs, and the next fills its gaps.
const VISITS: usize = 2;
/// No visit starts while this many steps are under way, which bounds the candidates in them.
const STEPS: usize = 6;
const RING_GROWTH: u32 = 8;

/// The visits that are still to be planned.
struct Route {
    cards: GpuCapacity,
    /// Whether all the visits together are hardly worth one wait.
    is_small: bool,
    /// Where the pilots may go, until they have ended.
    pilot: Option<Range<u32>>,
    /// The subjects from here on have had their round.
    end: u32,
}

impl<'a> Pass<'a> {
    pub fn overlap(&mut self, cards: GpuCapacity, pilot_scope: Range<u32>) -> Result<()> {
        let is_small = self.rows().saturating_mul(self.residues(self.scope.clone())) <= cards.min_cells;
        let mut route = Route { cards, is_small, pilot: self.can_fill().then_some(pilot_scope), end: self.scope.end };
        let (engine, control, (sender, landings)) = (self.engine, self.control, mpsc::channel());
        std::thread::scope(|scope| {
            let start = |step: Step<'a>, is_first_ring: bool| {
                let (sender, errands) =
                    (sender.clone(), |step: &Step| errand::run(engine, step.errands.iter().map(|(_, errand)| errand)));
                let flight = move || {
                    let found = catch_unwind(AssertUnwindSafe(|| errands(&step)));
                    sender.send((step, is_first_ring, found.unwrap_or_else(|_| Err(Error::internal())))).ok();
                };
                Ok(std::thread::Builder::new().spawn_scoped(scope, flight).map(drop)?)
            };
            let land = || {
                let (step, is_first_ring, found) = landings.recv().map_err(|_| Error::internal())?;
                Ok((step, is_first_ring, found?))
            };
            // The scope waits for the steps that are still under way.
            self.fly(&mut route, start, land).inspect_err(|_| control.cancel())
        })
    }

    fn fly(
        &mut self,
        route: &mut Route,
        start: impl Fn(Step<'a>, bool) -> Result<()>,
        land: impl Fn() -> Result<(Step<'a>, bool, Vec<Vec<ScoredSegment>>)>,
    ) -> Result<()> {
        let (mut visits, mut steps, mut awaits_cutoffs) = (0, 0, false);
        if let Some((ring, longest)) = self.opening(route) {
            (visits, awaits_cutoffs) = (1 + usize::from(longest.is_some()), true);
            longest.map(|longest| start(longest, false)).transpose()?;
            start(ring, true)?;
            steps = visits;
        }
        let (mut is_due, mut last_count) =
            (false, self.helping().max(route.cards.concurrent_pairs / self.pursuits.len().max(1)));
        loop {
            self.control.check()?;
            let is_last = route.end == self.scope.start && route.pilot.is_none();
            if (is_due || (is_last && steps == 0)) && self.has_candidates() {
                // Late in a pass the cutoffs will hardly rise, and what is left for its end runs on an empty card.
                let is_late = 4 * self.residues(self.scope.start..route.end) < self.residues(self.scope.clone());
                let count = match () {
                    _ if is_last && visits == 0 => {
                        last_count = last_count.saturating_mul(4);
                        last_count / 4
                    }
                    _ if is_late || self.is_crowded(route.cards.count) || !self.can_fill() => usize::MAX,
                    _ => 3 * self.helping(),
                };
                start(self.for_each(|_| true, |pursuit, ranking| pursuit.settle(count, ranking)), false)?;
                steps += 1;
            }
            while !awaits_cutoffs && visits < VISITS && steps < STEPS {
                let Some(visit) = self.next_visit(route) else { break };
                start(visit, false)?;
                (visits, steps) = (visits + 1, steps + 1);
            }
            if steps == 0 {
                if self.has_candidates() {
                    continue;
                }
                return Ok(());
            }
            let (step, is_first_ring, found) = land()?;
            is_due = step.is_visit;
            (visits, steps) = (visits - usize::from(step.is_visit), steps - 1);
            awaits_cutoffs &= !is_first_ring;
            self.absorb(step, found);
        }
    }

    /// The first ring, and a round of the longest subjects to run beside it. Those have the slowest pairs, which would
    /// otherwise come back last.
    fn opening(&mut self, route: &mut Route) -> Option<(Step<'a>, Option<Step<'a>>)> {
        let scope = route.pilot.as_mut()?;
        if !route.is_small && scope.end == route.end {
            let residues = (route.cards.min_cells / 2 / self.rows()).min(self.share());
            route.end =
                self.start_before(route.end, self.subjects_before(route.end, residues).min(self.most_subjects()));
            scope.end = route.end;
        }
        // If the subjects must be sent, then once for all queries.
        let mut lengths = Vec::from_iter(self.pursuits.iter().map(Pursuit::rows));
        lengths.sort_unstable();
        let common = lengths.get(lengths.len() / 2).filter(|_| bytes_on_cards(self.search) > route.cards.cache_bytes);
        self.centre(scope.clone(), common.copied());
        let width = self.helping().max(route.cards.concurrent_pairs / 4 / lengths.len().max(1)) as u32;
        let ring = self.ring(scope.clone(), |_| width.next_multiple_of(RANGE_ALIGNMENT));
        let longest = (route.end < self.scope.end).then(|| self.round(route.end..self.scope.end));
        route.pilot.take_if(|_| route.is_small);
        Some((ring.unwrap_or(Step { is_visit: true, ..Step::default() }), longest))
    }

    fn next_visit(&mut self, route: &mut Route) -> Option<Step<'a>> {
        let (search, share, most) = (self.search, self.share(), self.most_subjects());
        let width = |old: Range<u32>| {
            // As many as would bring the pilot to its share, if they were as long as those that it has.
            let wanted = (share * old.len()).checked_div(search.columns(old.clone()) as usize).unwrap_or(0);
            let width = (wanted.saturating_sub(old.len()).min(most) as u32)
                .min(RING_GROWTH.saturating_mul(old.len() as u32))
                / 2;
            if width as usize > old.len() / 2 { width.next_multiple_of(RANGE_ALIGNMENT) } else { 0 }
        };
        if let Some(ring) = route.pilot.clone().and_then(|scope| self.ring(scope, width)) {
            return Some(ring);
        }
        route.pilot = None;
        let (end, rows) = (Some(route.end).filter(|&end| end > self.scope.start)?, self.rows().max(1));
        // A high cutoff leaves the screen little to compute.
        let computed = self.pursuits.iter().map(|pursuit| pursuit.computed_rows(&self.rankings[pursuit.owner]));
        let least = route.cards.min_cells / computed.sum::<usize>().max(1);
        let residues = (self.residues(self.scope.clone()) / ROUNDS).max(least);
        let subjects = self.subjects_before(end, residues.min(self.engine.scan_limits().cells / rows));
        route.end = self.start_before(end, subjects.min(most));
        Some(self.round(route.end..end))
    }

    /// In one visit. All of them may be reported.
    fn most_subjects(&self) -> usize {
        self.engine.scan_limits().pairs / self.pursuits.len().max(1)
    }
}
