//! Screens bundles of queries, each with one table that bounds all its members.

use std::cmp::Reverse;
use std::ops::Range;

use swoop_simd::{LETTERS, QueryProfile};

use super::Search;
use super::errand::{self, Errand};
use super::mirror::SymmetryCache;
use super::screener::{self, Extras, Quality, Screener};
use crate::bundle::Bundle;
use crate::database::{Partitions, RANGE_ALIGNMENT, Segment};
use crate::engine::{Engine, Precision, ScoredSegment, UNBOUNDED};
use crate::error::Result;
use crate::sequence::{Frame, Sequence};
use crate::threads::SearchControl;

/// The lowest floor that is worth it, in the table's mean score for a perfect match of one letter.
const MIN_FLOOR: f64 = 14.0;
/// Up to this many loose bounds fill too little of a vector to be screened again.
const FEW: usize = 32;
const HIGH: u32 = 150;
/// At least, so that each kin can adjust its screen on the way.
const ROUNDS: usize = 10;

pub struct Batch<'a> {
    pub search: &'a Search,
    pub queries: &'a [Sequence],
    pub scope: &'a Range<u32>,
    pub mirror: Option<&'a SymmetryCache>,
    /// Each with whether it leaves out the mirrored subjects.
    pub kin: Vec<(&'a Bundle, bool)>,
    /// For the bounds of all.
    pub room: usize,
}

struct Run<'a> {
    screener: Screener<'a>,
    loose: Vec<ScoredSegment>,
    tight: Vec<ScoredSegment>,
}

impl Batch<'_> {
    /// For each kin, the whole subjects that can reach its floor, in order; or `None` if too many would.
    pub fn bounds(&self, engine: &dyn Engine, control: &SearchControl) -> Result<Vec<Option<Vec<ScoredSegment>>>> {
        let (search, scope, database) = (self.search, self.scope, &self.search.database);
        let (on_cpu, takes_bundles) = (engine.gpu_capacity().is_none(), engine.supports_bundles());
        let all = self.kin.iter().any(|kin| !kin.1).then(|| search.shelves(scope));
        let rest = self.mirror.filter(|_| self.kin.iter().any(|kin| kin.1)).map(|mirror| {
            Partitions::new(database, scope.clone(), |subject| search.allows(subject) && !mirror.is_mirrored(subject))
        });
        let tables = Vec::from_iter(self.kin.iter().map(|(bundle, _)| {
            self.table(bundle)
                .map(|table| (screener::for_bundles(search, table.as_slice()).filter(|_| takes_bundles), table))
        }));
        let mut runs = Vec::from_iter(tables.iter().zip(&self.kin).map(|(tables, &(_, skips))| {
            let (recoded, table) = tables.as_ref()?;
            let shelves = if skips { rest.as_ref() } else { all.as_deref() };
            let extras = Extras { grains: on_cpu, shelves, recoded: recoded.as_ref() };
            let screener = Screener::new(search, search.work(Frame::FORWARD, control), table.as_slice(), extras);
            Some(Run { screener, loose: Vec::new(), tight: Vec::new() })
        }));

        let most = (self.room / runs.len()).min(RANGE_ALIGNMENT as usize + scope.len() / 3);
        let rows = self.kin.iter().map(|(bundle, _)| bundle.span).sum::<usize>();
        let least = engine.gpu_capacity().map_or(0, |cards| cards.min_cells / rows);
        let residues =
            (engine.scan_limits().cells / rows).min(least.max(database.total_length(scope.clone()) / ROUNDS));
        let mut end = scope.end;
        while end > scope.start {
            let start = database.first_where(|start| start >= end || database.total_length(start..end) <= residues);
            let round = start.min(end.saturating_sub(RANGE_ALIGNMENT)).max(scope.start)..end;
            self.ask(engine, &mut runs, |run, bundle| {
                run.screener.visit(round.clone(), &|lengths| self.floor(bundle, lengths))
            })?;
            runs.iter_mut().for_each(|run| drop(run.take_if(|run| run.loose.len() + run.tight.len() > most)));
            end = round.start;
        }
        // Whatever is ruled out here is ruled out for every member, and for the mirror.
        self.ask(engine, &mut runs, |run, bundle| {
            let (pieces, floor) =
                self.wanted(bundle, if run.loose.len() > FEW { &mut run.loose } else { return Vec::new() });
            run.screener.refine(pieces, floor).into_iter().collect()
        })?;
        self.ask(engine, &mut runs, |run, bundle| {
            run.loose.append(&mut run.tight);
            let (pieces, floor) = self.wanted(bundle, &mut run.loose);
            run.screener.revisit(pieces, floor, Precision::Exact).into_iter().collect()
        })?;

        let sum = |count: fn(&Run) -> usize| runs.iter().flatten().map(count).sum::<usize>();
        let (screened, refined) = (sum(|run| run.screener.tally.screened), sum(|run| run.screener.tally.refined));
        tracing::debug!(kin = sum(|_| 1), screened, refined, listed = sum(|run| run.tight.len()), "sieved");
        // On the CPU the members of a kin with a high score go straight to the wider kernel, as after an overflow.
        let whole = |ScoredSegment { segment, score }| ScoredSegment {
            segment: database.sequences().whole_segment(segment.subject),
            score: if on_cpu && score > HIGH { UNBOUNDED } else { score },
        };
        Ok(runs.into_iter().map(|run| Some(highest_of_each(run?.tight.into_iter().map(whole).collect()))).collect())
    }

    fn ask<'a>(
        &self,
        engine: &dyn Engine,
        runs: &mut [Option<Run<'a>>],
        plan: impl Fn(&mut Run<'a>, &Bundle) -> Vec<Errand<'a>>,
    ) -> Result<()> {
        let plans = runs.iter_mut().zip(&self.kin).map(|(run, (bundle, _))| run.as_mut().map(|run| plan(run, bundle)));
        let errands = Vec::from_iter(plans.map(Option::unwrap_or_default));
        let mut found = errand::run(engine, errands.iter().flatten())?.into_iter();
        for (run, errands) in runs.iter_mut().zip(&errands).filter_map(|(run, errands)| Some((run.as_mut()?, errands)))
        {
            for (errand, scores) in errands.iter().zip(&mut found) {
                match run.screener.absorb(errand, scores, 1.0) {
                    (Quality::Loose, bounds) => run.loose.extend(bounds),
                    (_, bounds) => run.tight.extend(bounds),
                }
            }
        }
        Ok(())
    }

    /// Each row is the best of the members' rows there, letter by letter. There is none if its floor is too low to pay.
    fn table(&self, bundle: &Bundle) -> Option<QueryProfile> {
        let mut rows = vec![[i8::MIN; LETTERS]; bundle.span];
        for member in &bundle.members {
            let own = self.search.frames.for_ranking.build((&self.queries[member.sequence as usize]).into());
            let own = own.as_slice();
            for (row, &kind) in rows[member.offset as usize..].iter_mut().zip(own.row_ids) {
                let scores = &own.unique_rows.rows()[usize::from(kind)];
                *row = std::array::from_fn(|letter| row[letter].max(scores[letter]));
            }
        }
        let floor = f64::from(self.floor(bundle, &mut [bundle.span].into_iter()));
        QueryProfile::from_rows(rows)
            .filter(|table| floor >= MIN_FLOOR * table.as_slice().max_score() as f64 / bundle.span as f64)
    }

    fn lengths(&self, bundle: &Bundle) -> impl Iterator<Item = usize> + Clone {
        bundle.members.iter().map(|member| self.queries[member.sequence as usize].residues.len())
    }

    /// The lowest score that a member can want of subjects with these lengths, or with a mirror, that those can want of it.
    fn floor(&self, bundle: &Bundle, lengths: &mut dyn Iterator<Item = usize>) -> u32 {
        let (search, least, mut shortest) = (self.search, self.search.options.min_score, usize::MAX);
        let lengths = lengths.inspect(|&length| shortest = shortest.min(length));
        let floor = search.floor(least, self.lengths(bundle).fold(usize::MAX, usize::min), lengths);
        if self.mirror.is_some() { floor.min(search.floor(least, shortest, self.lengths(bundle))) } else { floor }
    }

    /// Takes the bounds, and gives the pieces that reach that floor for their own lengths, and the floor for them all.
    fn wanted(&self, bundle: &Bundle, bounds: &mut Vec<ScoredSegment>) -> (Vec<Segment>, u32) {
        let (length, shortest) =
            (|piece: &Segment| self.search.database.length(piece.subject), self.lengths(bundle).min());
        let is_wanted = |ScoredSegment { segment, score }: &ScoredSegment| {
            let passes = |rows, columns| self.search.is_significant(*score, rows, columns);
            shortest.is_some_and(|rows| passes(rows, length(segment)))
                || (self.mirror.is_some() && self.lengths(bundle).any(|own| passes(length(segment), own)))
        };
        bounds.sort_unstable();
        let pieces = Vec::from_iter(bounds.drain(..).filter(is_wanted).map(|bound| bound.segment));
        let floor = self.floor(bundle, &mut pieces.iter().map(length));
        (pieces, floor)
    }
}

/// In order of subject.
pub fn highest_of_each(mut bounds: Vec<ScoredSegment>) -> Vec<ScoredSegment> {
    bounds.sort_unstable_by_key(|bound| (bound.segment, Reverse(bound.score)));
    bounds.dedup_by_key(|bound| bound.segment);
    bounds
}
