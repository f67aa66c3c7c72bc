//! One pass of some queries over the database.
//!
//! 1. The pilot. Close relatives have about the query's length, so each query first visits the
//!    subjects nearest in length, in growing rings. That brings its cutoff near the final one early.
//! 2. Rounds. All queries visit the other subjects together, longest first.
//! 3. Settling. Loose bounds are made tight, and candidates are then scored exactly in falling order
//!    of bound: a few now and then, to raise the cutoff, and at the end all that still reach it.
//!
//! This file has the steps. The CPU takes them `in_turn`, and GPUs several at once, in `overlap`.

mod in_turn;
mod overlap;

use std::ops::Range;

use super::Search;
use super::errand::Errand;
use super::pursuit::Pursuit;
use super::ranking::{RankedHits, Ranking};
use super::screener::{self, Extras, Screener, Tally};
use crate::database::RANGE_ALIGNMENT;
use crate::engine::{Engine, GpuCapacity, ScoredSegment};
use crate::error::Result;
use crate::sequence::Sequence;
use crate::threads::SearchControl;

/// The pilot stops at this share of the residues, and cutoffs are renewed after each such share.
const SHARES: usize = 32;
/// The most scores that one round may give.
const MAX_PAIRS: usize = 1 << 20;

/// With this many candidates for one pairing, or 32 times as many in all for each card, they are settled before going on.
const MAX_CANDIDATES: usize = 64 << 10;

/// With fewer rows for each thread, bundles save less than it takes to shelve and to read them.
const BUNDLED_FROM: usize = if cfg!(test) { 0 } else { 20 };

/// A GPU is sent shelves that it cannot keep only for this many rows, whose work hides the copy.
const STREAMED_FROM: usize = if cfg!(test) { 1 } else { 8000 };

/// What is known of a query beforehand.
#[derive(Clone, Copy, Default)]
pub struct Known<'a> {
    /// From other subjects.
    pub cutoff: Option<u32>,
    /// Bounds for all subjects that it can want.
    pub shortlist: Option<&'a [ScoredSegment]>,
}

pub fn run<'k>(
    search: &Search,
    engine: &dyn Engine,
    queries: &[(&Sequence, &SearchControl)],
    scope: Range<u32>,
    known: &dyn Fn(usize) -> Known<'k>,
) -> Result<Vec<RankedHits>> {
    let control = &SearchControl::shared_by(queries.iter().map(|&(_, control)| control));
    let views: Vec<_> =
        queries.iter().map(|(query, _)| search.frames.query(query, &search.frames.for_ranking)).collect();
    let mut tables = Vec::new();
    for (owner, query) in views.iter().enumerate() {
        let pairings = search.frames.pairs.iter();
        tables.extend(pairings.filter_map(|&pairing| Some((owner, pairing, query.scanned(pairing)?))));
    }
    let (cards, rows) = (engine.gpu_capacity(), tables.iter().map(|(_, _, rows)| rows.len()).sum::<usize>());
    let grains = cards.is_none() && !search.options.no_screen;
    let bundles_pay = engine.supports_bundles() && bundles_pay(search, cards, &scope, rows);
    let visits = |owner: usize| bundles_pay && known(owner).shortlist.is_none();
    let shelves = (0..queries.len()).any(visits).then(|| search.shelves(&scope));
    let recoded = Vec::from_iter(
        tables.iter().map(|&(owner, _, rows)| visits(owner).then(|| screener::for_bundles(search, rows))?),
    );
    let mut pursuits = Vec::new();
    for ((owner, pairing, rows), recoded) in tables.into_iter().zip(&recoded) {
        let extras = Extras { grains, shelves: shelves.as_deref(), recoded: recoded.as_ref() };
        let screener = Screener::new(search, search.work(pairing.subject, control), rows, extras);
        pursuits.push(Pursuit::new(screener, owner, pairing, known(owner).shortlist));
    }
    let ranking = |(owner, query)| Ranking::new(search, query, known(owner).cutoff.unwrap_or(0));
    let rankings = views.iter().enumerate().map(ranking).collect();
    // The scope's own subjects may hold no relative, so a pilot that starts from nothing looks beyond it.
    let pilot_scope = if known(0).cutoff.is_none() { search.all_subjects() } else { scope.clone() };
    let controls = queries.iter().map(|query| query.1).collect();
    let mut pass = Pass { search, engine, control, scope, pursuits, rankings, controls };
    match cards {
        Some(cards) => pass.overlap(cards, pilot_scope)?,
        None => pass.in_turn(pilot_scope)?,
    }
    for pursuit in &pass.pursuits {
        let Tally { visited, screened, refined, rescored } = pursuit.screener.tally;
        tracing::debug!(length = pursuit.rows(), visited, screened, refined, rescored, "ranked");
    }
    Ok(pass.rankings.into_iter().map(|ranking| ranking.finish(&pass.scope)).collect())
}

fn bundles_pay(search: &Search, cards: Option<GpuCapacity>, scope: &Range<u32>, rows: usize) -> bool {
    let shelves_last = search.filter.is_none() && *scope == search.all_subjects();
    let pays = match cards {
        None => rows >= BUNDLED_FROM * rayon::current_num_threads(),
        // Queries differ in the shelves that they use, so a streamed pass would upload more than the database.
        Some(cards) if shelves_last => 3 * bytes_on_cards(search) <= cards.cache_bytes,
        Some(_) => rows >= STREAMED_FROM,
    };
    pays && !search.options.no_screen && search.database.bundles().is_some()
}

/// About what the banks take, with each subject's place and padding.
fn bytes_on_cards(search: &Search) -> usize {
    (search.columns(search.all_subjects()) as usize + 40 * search.all_subjects().len()) * search.frames.banks()
}

/// Errands that go to the engine together.
#[derive(Default)]
struct Step<'a> {
    /// Each with its pursuit.
    errands: Vec<(usize, Errand<'a>)>,
    /// The progress of queries, in cells, once they are done.
    progress: Vec<(usize, u64)>,
    is_visit: bool,
}

struct Pass<'a> {
    search: &'a Search,
    engine: &'a dyn Engine,
    /// Cancelled once all the queries are.
    control: &'a SearchControl,
    scope: Range<u32>,
    /// One for each pairing of each query.
    pursuits: Vec<Pursuit<'a>>,
    /// One for each query.
    rankings: Vec<Ranking<'a>>,
    controls: Vec<&'a SearchControl>,
}

impl<'a> Pass<'a> {
    /// Whether enough hits can be found to raise the cutoff.
    fn can_fill(&self) -> bool {
        self.search.options.top.get() < self.search.database.summary().records as usize
    }

    fn residues(&self, subjects: Range<u32>) -> usize {
        self.search.columns(subjects) as usize
    }

    fn share(&self) -> usize {
        self.residues(self.scope.clone()) / SHARES
    }

    /// How many candidates are settled at a time.
    fn helping(&self) -> usize {
        self.search.options.top.get().clamp(RANGE_ALIGNMENT as usize, MAX_PAIRS)
    }

    /// Whether the candidates must be settled to bound memory.
    fn is_crowded(&self, cards: usize) -> bool {
        let candidates = self.pursuits.iter().map(Pursuit::candidates);
        candidates.clone().any(|count| count > MAX_CANDIDATES)
            || candidates.sum::<usize>() > 32 * cards * MAX_CANDIDATES
    }

    fn has_candidates(&self) -> bool {
        self.pursuits.iter().any(|pursuit| pursuit.candidates() > 0)
    }

    /// The rows of the pursuits that visit.
    fn rows(&self) -> usize {
        self.pursuits.iter().filter(|pursuit| !pursuit.is_listed).map(Pursuit::rows).sum()
    }

    /// Starts each pilot at the subjects of its query's length, or all at one length. Hits outside the pass's scope only
    /// raise the cutoff.
    fn centre(&mut self, Range { start, end }: Range<u32>, common: Option<usize>) {
        for pursuit in &mut self.pursuits {
            let (length, bank) = (common.unwrap_or(pursuit.rows()), pursuit.screener.work.sequences);
            let centre = (bank.first_where(|subject| bank.length(subject) >= length) / RANGE_ALIGNMENT
                * RANGE_ALIGNMENT)
                .clamp(start, end);
            pursuit.pilot = centre..centre;
        }
    }

    /// Widens each pilot by the subjects on each side that `width` gives for it. `None` if that adds none.
    fn ring(&mut self, Range { start, end }: Range<u32>, width: impl Fn(Range<u32>) -> u32) -> Option<Step<'a>> {
        let widen = |pursuit: &mut Pursuit| {
            let old = pursuit.pilot.clone();
            let width = if pursuit.is_listed { 0 } else { width(old.clone()) };
            pursuit.pilot = old.start.saturating_sub(width).max(start)..old.end.saturating_add(width).min(end);
            [pursuit.pilot.start..old.start, old.end..pursuit.pilot.end]
        };
        let rings = Vec::from_iter(self.pursuits.iter_mut().map(widen));
        (!rings.iter().flatten().all(Range::is_empty)).then(|| self.visit(rings))
    }

    /// How many subjects before `end` have at most so many residues.
    fn subjects_before(&self, end: u32, residues: usize) -> usize {
        (end - self.search.database.first_where(|start| start >= end || self.residues(start..end) <= residues)) as usize
    }

    /// Where a round of about so many subjects starts.
    fn start_before(&self, end: u32, subjects: usize) -> u32 {
        (end.saturating_sub(subjects.clamp(1, u32::MAX as usize) as u32) / RANGE_ALIGNMENT * RANGE_ALIGNMENT)
            .max(self.scope.start)
    }

    /// Has each query visit those of some subjects that its pilot has not.
    fn round(&mut self, round: Range<u32>) -> Step<'a> {
        let outside_pilot = |pursuit: &Pursuit| {
            let clamp = |subject: u32| subject.clamp(round.start, round.end);
            [round.start..clamp(pursuit.pilot.start), clamp(pursuit.pilot.end)..round.end]
        };
        self.visit(self.pursuits.iter().map(outside_pilot).collect())
    }

    fn visit(&mut self, ranges: Vec<[Range<u32>; 2]>) -> Step<'a> {
        let mut step = Step { is_visit: true, ..Step::default() };
        for ((index, pursuit), ranges) in self.pursuits.iter_mut().enumerate().zip(ranges) {
            for range in ranges.into_iter().filter(|range| !range.is_empty()) {
                let inside = |subject: u32| subject.clamp(self.scope.start, self.scope.end);
                let residues = self.search.columns(inside(range.start)..inside(range.end));
                step.progress.push((pursuit.owner, (pursuit.rows() as u64).saturating_mul(residues)));
                let own = pursuit.visit(range, &self.rankings[pursuit.owner]);
                step.errands.extend(own.into_iter().map(|errand| (index, errand)));
            }
        }
        self.for_the_waiting(step)
    }

    fn for_each<T: IntoIterator<Item = Errand<'a>>>(
        &mut self,
        due: impl Fn(usize) -> bool,
        plan: impl Fn(&mut Pursuit<'a>, &Ranking) -> T,
    ) -> Step<'a> {
        let mut step = Step::default();
        for (index, pursuit) in self.pursuits.iter_mut().enumerate().filter(|&(index, _)| due(index)) {
            let ranking = &self.rankings[pursuit.owner];
            step.errands.extend(plan(pursuit, ranking).into_iter().map(|errand| (index, errand)));
        }
        self.for_the_waiting(step)
    }

    /// Leaves out the queries that have been cancelled.
    fn for_the_waiting(&self, mut step: Step<'a>) -> Step<'a> {
        step.errands.retain(|&(index, _)| self.controls[self.pursuits[index].owner].check().is_ok());
        step
    }

    /// Takes the engine's answers to a step.
    fn absorb(&mut self, step: Step<'a>, found: Vec<Vec<ScoredSegment>>) {
        let (whole, can_fill) = (self.residues(self.scope.clone()) as f64, self.can_fill());
        for ((index, errand), scores) in step.errands.iter().zip(found) {
            let pursuit = &mut self.pursuits[*index];
            let ranking = &mut self.rankings[pursuit.owner];
            let may_rise = can_fill && errand.task.min_score <= ranking.cutoff();
            let rise = if may_rise { (whole / pursuit.screener.tally.visited.max(1) as f64).max(1.0) } else { 1.0 };
            pursuit.absorb(errand, scores, ranking, rise);
        }
        step.progress.into_iter().for_each(|(owner, cells)| self.controls[owner].add_done(cells));
    }
}
