//! One pass of some queries over the database.
//!
//! 1. The pilot. Close relatives have about the query's length, so each query first visits the
//!    subjects nearest in length, in growing rings. That brings its cutoff near the final one early.
//! 2. Rounds. All queries visit the other subjects together, longest first.
//! 3. Settling. Candidates are scored exactly in falling order of bound: a few now and then, to
//!    raise the cutoff, and at the end all that still reach it.

use std::ops::Range;

use super::Search;
use super::pursuit::Pursuit;
use super::ranking::{Ranking, Standing};
use crate::control::Control;
use crate::engine::{Engine, Task, Work};
use crate::error::Result;
use crate::sequence::{Strand, reverse_complement};

/// Rings and rounds end at multiples of this, so that they split no vector of subjects.
const GRID: u32 = 64;
/// The pilot stops at this share of the residues, and cutoffs are renewed after each such share.
const SHARES: usize = 32;
/// The most scores that one round may give.
const MAX_PAIRS: usize = 1 << 20;

pub fn run(
    search: &Search,
    engine: &dyn Engine,
    queries: &[(&[u8], &Control)],
    scope: Range<u32>,
    cutoffs: &[u32],
) -> Result<Vec<Standing>> {
    let control = &Control::all(queries.iter().map(|&(_, control)| control));
    let has_minus = search.strands().contains(&Strand::Minus);
    let reversed: Vec<Vec<u8>> =
        queries.iter().filter(|_| has_minus).map(|(query, _)| reverse_complement(query)).collect();
    let mut pursuits = Vec::new();
    for (owner, &(query, _)) in queries.iter().enumerate() {
        for &strand in search.strands() {
            let residues = if strand == Strand::Plus { query } else { &reversed[owner] };
            pursuits.push(Pursuit::new(search, search.work(strand, control), residues, owner, strand));
        }
    }
    let known = cutoffs.iter().copied().chain(std::iter::repeat(0));
    let rankings =
        queries.iter().zip(known).map(|((query, _), cutoff)| Ranking::new(search, query.len(), cutoff)).collect();
    // The scope's own subjects may hold no relative, so a pilot that starts from nothing looks beyond it.
    let pilot_scope = if cutoffs.is_empty() { search.everything() } else { scope.clone() };
    Pass {
        search,
        engine,
        work: search.work(Strand::Plus, control),
        scope,
        pursuits,
        rankings,
        controls: queries.iter().map(|query| query.1).collect(),
    }
    .run(pilot_scope)
}

struct Pass<'a> {
    search: &'a Search,
    engine: &'a dyn Engine,
    work: Work<'a>,
    scope: Range<u32>,
    /// One for each strand of each query.
    pursuits: Vec<Pursuit<'a>>,
    /// One for each query.
    rankings: Vec<Ranking<'a>>,
    controls: Vec<&'a Control>,
}

impl<'a> Pass<'a> {
    fn run(mut self, pilot_scope: Range<u32>) -> Result<Vec<Standing>> {
        if self.can_fill() {
            self.pilot(pilot_scope)?;
        }
        let (mut end, mut unsettled) = (self.scope.end, 0);
        while end > self.scope.start {
            let round = self.round_before(end);
            let outside_pilot = |pursuit: &Pursuit| {
                let clamp = |subject: u32| subject.clamp(round.start, round.end);
                [round.start..clamp(pursuit.pilot.start), clamp(pursuit.pilot.end)..round.end]
            };
            self.visit(self.pursuits.iter().map(outside_pilot).collect())?;
            unsettled += self.residues(round.clone());
            if self.pursuits.iter().any(Pursuit::is_crowded) {
                self.settle_all()?;
            } else if self.can_fill() && unsettled >= self.share() {
                self.settle(self.helping())?;
                unsettled = 0;
            }
            end = round.start;
        }
        self.settle_all()?;
        for Pursuit { query, tally, .. } in &self.pursuits {
            tracing::debug!(length = query.len(), tally.visited, tally.screened, tally.rescored, "ranked");
        }
        Ok(self.rankings.into_iter().map(|ranking| ranking.finish(&self.scope)).collect())
    }

    /// Whether enough hits can be found to raise the cutoff.
    fn can_fill(&self) -> bool {
        self.search.options.top.count() < self.work.database.summary().records as usize
    }

    fn residues(&self, subjects: Range<u32>) -> usize {
        self.work.database.run(subjects).len()
    }

    fn share(&self) -> usize {
        self.residues(self.scope.clone()) / SHARES
    }

    /// How many candidates are settled at a time.
    fn helping(&self) -> usize {
        self.search.options.top.count().clamp(GRID as usize, MAX_PAIRS)
    }

    /// Its hits outside the pass's scope only raise the cutoff.
    fn pilot(&mut self, Range { start, end }: Range<u32>) -> Result<()> {
        let database = self.work.database;
        for pursuit in &mut self.pursuits {
            let length = pursuit.query.len();
            let centre = (database.first_subject(|subject| database.residues(subject).len() >= length) / GRID * GRID)
                .clamp(start, end);
            pursuit.pilot = centre..centre;
        }
        let (mut width, share) = ((self.helping() as u32).next_multiple_of(GRID), self.share());
        loop {
            let widen = |pursuit: &mut Pursuit| {
                let old = pursuit.pilot.clone();
                if database.run(old.clone()).len() <= share {
                    pursuit.pilot = old.start.saturating_sub(width).max(start)..old.end.saturating_add(width).min(end);
                }
                [pursuit.pilot.start..old.start, old.end..pursuit.pilot.end]
            };
            let rings: Vec<_> = self.pursuits.iter_mut().map(widen).collect();
            if rings.iter().flatten().all(Range::is_empty) {
                return Ok(());
            }
            self.visit(rings)?;
            self.settle(self.helping())?;
            width = width.saturating_mul(3).min(MAX_PAIRS as u32 / 64);
        }
    }

    /// Large enough to keep the engine busy, and small enough for progress to show and cutoffs to rise.
    fn round_before(&self, end: u32) -> Range<u32> {
        let (appetite, queries) = (self.engine.appetite(), self.pursuits.len().max(1));
        let rows: usize = self.pursuits.iter().map(|pursuit| pursuit.query.len()).sum();
        let residues = (appetite.cells / rows.max(1)).min(self.share());
        let start = self.work.database.first_subject(|start| start >= end || self.residues(start..end) <= residues);
        let subjects = ((end - start) as usize).max(appetite.pairs / queries).clamp(1, MAX_PAIRS / queries);
        (end.saturating_sub(subjects as u32) / GRID * GRID).max(self.scope.start)..end
    }

    /// Has each query visit two ranges of subjects.
    fn visit(&mut self, ranges: Vec<[Range<u32>; 2]>) -> Result<()> {
        let (mut tasks, mut visits) = (Vec::new(), Vec::new());
        for ((index, pursuit), ranges) in self.pursuits.iter_mut().enumerate().zip(ranges) {
            for range in ranges.into_iter().filter(|range| !range.is_empty()) {
                let inside = |subject: u32| subject.clamp(self.scope.start, self.scope.end);
                let residues = self.work.database.run(inside(range.start)..inside(range.end)).len();
                visits.push((pursuit.owner, (pursuit.query.len() as u64).saturating_mul(residues as u64)));
                let floor = self.rankings[pursuit.owner].floor(range.clone());
                tasks.extend(pursuit.visit(range, floor).map(|task| (index, task)));
            }
        }
        self.ask(tasks)?;
        visits.into_iter().for_each(|(owner, cells)| self.controls[owner].advance(cells));
        Ok(())
    }

    /// Whether there was anything to settle.
    fn settle(&mut self, count: usize) -> Result<bool> {
        let mut tasks = Vec::new();
        for (index, pursuit) in self.pursuits.iter_mut().enumerate() {
            tasks.extend(
                pursuit.settle(count, self.rankings[pursuit.owner].cutoff()).into_iter().map(|task| (index, task)),
            );
        }
        let any = !tasks.is_empty();
        self.ask(tasks).map(|()| any)
    }

    fn settle_all(&mut self) -> Result<()> {
        let mut count = self.helping();
        while self.settle(count)? {
            count = count.saturating_mul(4);
        }
        Ok(())
    }

    fn ask(&mut self, mut tasks: Vec<(usize, Task<'a>)>) -> Result<()> {
        self.work.control.check()?;
        tasks.retain(|&(index, _)| self.controls[self.pursuits[index].owner].check().is_ok());
        let (whole, can_fill) = (self.residues(self.scope.clone()) as f64, self.can_fill());
        // The strands share a scan unless the matrix treats a letter and its complement differently.
        let (plus, minus): (Vec<_>, Vec<_>) =
            tasks.into_iter().partition(|&(index, _)| std::ptr::eq(self.pursuits[index].work.scheme, self.work.scheme));
        for tasks in [plus, minus].into_iter().filter(|tasks| !tasks.is_empty()) {
            let (indices, tasks): (Vec<usize>, Vec<Task>) = tasks.into_iter().unzip();
            let found = self.engine.scan(self.pursuits[indices[0]].work, &tasks)?;
            for ((index, task), scores) in indices.into_iter().zip(&tasks).zip(found) {
                let pursuit = &mut self.pursuits[index];
                let ranking = &mut self.rankings[pursuit.owner];
                let may_rise = can_fill && task.floor <= ranking.cutoff();
                pursuit.absorb(
                    task,
                    scores,
                    ranking,
                    if may_rise { (whole / pursuit.tally.visited as f64).max(1.0) } else { 1.0 },
                );
            }
        }
        Ok(())
    }
}
