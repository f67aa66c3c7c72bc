//! A pass on the CPU, which one step fills. So each can use all that the steps before it have found.

use std::ops::Range;

use super::{MAX_PAIRS, Pass, Step};
use crate::database::RANGE_ALIGNMENT;
use crate::error::Result;
use crate::search::errand;
use crate::search::pursuit::Pursuit;

impl<'a> Pass<'a> {
    pub fn in_turn(&mut self, pilot_scope: Range<u32>) -> Result<()> {
        if self.can_fill() {
            self.pilot(pilot_scope)?;
        }
        let (mut end, mut unsettled) = (self.scope.end, 0);
        while end > self.scope.start {
            let start = self.next_start(end);
            let round = self.round(start..end);
            self.ask(round)?;
            unsettled += self.residues(start..end);
            if self.is_crowded(1) {
                self.settle_all()?;
            } else if self.can_fill() && unsettled >= self.share() {
                self.raise_cutoffs()?;
                unsettled = 0;
            }
            end = start;
        }
        self.settle_all()
    }

    fn pilot(&mut self, scope: Range<u32>) -> Result<()> {
        self.centre(scope.clone(), None);
        let (mut width, share, search) =
            ((self.helping() as u32).next_multiple_of(RANGE_ALIGNMENT), self.share(), self.search);
        while let Some(ring) = self.ring(scope.clone(), |old| width * u32::from(search.columns(old) as usize <= share))
        {
            self.ask(ring)?;
            self.raise_cutoffs()?;
            width = width.saturating_mul(3).min(MAX_PAIRS as u32 / 64);
        }
        Ok(())
    }

    /// A round is large enough to keep the threads busy, and small enough for progress to show and cutoffs to rise.
    fn next_start(&self, end: u32) -> u32 {
        // Each bank has a scan of its own.
        let (appetite, banks) = (self.engine.scan_limits(), self.search.frames.banks());
        let queries = (self.pursuits.len() / banks).max(1);
        let Some(residues) = (appetite.cells * banks).checked_div(self.rows()) else { return self.scope.start };
        let subjects = self.subjects_before(end, residues.min(self.share())).max(appetite.pairs / queries);
        self.start_before(end, subjects.min(MAX_PAIRS / queries / banks))
    }

    fn raise_cutoffs(&mut self) -> Result<()> {
        let is_due = |pursuit: &Pursuit| !pursuit.can_wait(&self.rankings[pursuit.owner]);
        let due = Vec::from_iter(self.pursuits.iter().map(is_due));
        self.settle(self.helping(), &|index| due[index])
    }

    fn settle(&mut self, count: usize, due: &dyn Fn(usize) -> bool) -> Result<()> {
        let step = self.for_each(due, Pursuit::refine);
        self.ask(step)?;
        let step = self.for_each(due, |pursuit, ranking| pursuit.settle(count, ranking));
        self.ask(step)
    }

    fn settle_all(&mut self) -> Result<()> {
        let mut count = self.helping();
        while self.has_candidates() {
            self.settle(count, &|_| true)?;
            count = count.saturating_mul(4);
        }
        Ok(())
    }

    fn ask(&mut self, step: Step<'a>) -> Result<()> {
        self.control.check()?;
        let found = errand::run(self.engine, step.errands.iter().map(|(_, errand)| errand))?;
        self.absorb(step, found);
        Ok(())
    }
}
