//! Screens some query bundles against the database, each with one merged profile.
//!
//! A row of the merged profile has the highest score that any member has there, letter by letter. So even the exact
//! score of that profile is only an upper bound for the members, and the results here are all bounds.

use std::cmp::Reverse;
use std::ops::Range;

use swoop_simd::{LETTERS, QueryProfile};

use super::symmetry::SymmetryCache;
use crate::bundle::Bundle;
use crate::database::{RANGE_ALIGNMENT, SubjectPartitions};
use crate::engine::{Engine, ScoredSegment, UNBOUNDED};
use crate::error::Result;
use crate::scoring::Significance;
use crate::search::Search;
use crate::search::screen::{self, Candidates, ScanRequest, ScreenThreshold, Screener};
use crate::sequence::{Frame, Query};
use crate::threads::SearchControl;

/// A bundle is screened only if the lowest wanted score is at least this many perfect matches of one letter.
const MIN_THRESHOLD_MATCHES: f64 = 14.0;
/// Up to this many loose bounds fill too few lanes to be worth a rescreen.
const FEW_CANDIDATES: usize = 32;
/// On the CPU, a bound above this sends the members straight to the 16-bit kernel, as an overflow would.
const HIGH_SCORE: u32 = 150;
/// The subjects are screened in about this many ranges or more, so that each screen can be tuned along the way.
const RANGES: usize = 10;

/// One screen of some query bundles against a range of subjects.
pub struct QueryBundleScreen<'a> {
    pub search: &'a Search,
    pub queries: &'a [Query],
    pub scope: &'a Range<u32>,
    pub symmetry: Option<&'a SymmetryCache>,
    /// Each bundle, with whether it skips the subjects that have already shared their bounds through `symmetry`.
    pub bundles: Vec<(&'a Bundle, bool)>,
    /// The most candidates that all the bundles together may have.
    pub max_candidates: usize,
}

/// The progress of one query bundle through its screen.
struct QueryBundleProgress<'a> {
    candidates: Candidates<'a>,
    threshold: &'a QueryBundleThreshold,
    /// The exact scores of the merged profile that matter.
    scores: Vec<ScoredSegment>,
}

impl QueryBundleScreen<'_> {
    /// For each bundle, a bound for every subject that can be a hit of a member, in order of subject. A bundle gets
    /// `None` if too many subjects would pass.
    pub fn run(&self, engine: &dyn Engine, control: &SearchControl) -> Result<Vec<Option<Vec<ScoredSegment>>>> {
        let Self { search, scope, .. } = *self;
        let database = &*search.database;
        let all = self.bundles.iter().any(|&(_, skips)| !skips).then(|| search.partitions(scope));
        let unshared = self.symmetry.filter(|_| self.bundles.iter().any(|&(_, skips)| skips)).map(|symmetry| {
            SubjectPartitions::new(database, scope.clone(), |subject| {
                search.allows(subject) && !symmetry.is_shared(subject)
            })
        });
        let profiles = Vec::from_iter(self.bundles.iter().map(|(bundle, _)| {
            let threshold = self.threshold(bundle);
            let profile = self.merged_profile(bundle, &threshold)?;
            let for_bundles =
                screen::bundle_profile(database, profile.as_slice()).filter(|_| engine.supports_bundles());
            Some((threshold, profile, for_bundles))
        }));
        let mut states = Vec::from_iter(profiles.iter().zip(&self.bundles).map(|(profiles, &(_, skips))| {
            let (threshold, profile, for_bundles) = profiles.as_ref()?;
            let context = search.screen_context(engine, if skips { unshared.as_ref() } else { all.as_deref() });
            let scan = search.scan_context(Frame::FORWARD, control);
            let screener = Screener::new(context, scan, profile.as_slice(), for_bundles.as_ref());
            Some(QueryBundleProgress {
                candidates: Candidates::new(screener, Vec::new()),
                threshold,
                scores: Vec::new(),
            })
        }));

        let max_candidates = (self.max_candidates / states.len()).min(RANGE_ALIGNMENT as usize + scope.len() / 3);
        let rows = self.bundles.iter().map(|(bundle, _)| bundle.span).sum::<usize>();
        let min_residues = engine.gpu_capacity().map_or(0, |gpus| gpus.min_cells / rows);
        let residues = (database.total_length(scope.clone()) / RANGES).max(min_residues);
        let residues = residues.min(engine.scan_limits().cells / rows);
        let mut end = scope.end;
        while end > scope.start {
            let start = database.first_where(|start| start >= end || database.total_length(start..end) <= residues);
            let range = start.min(end.saturating_sub(RANGE_ALIGNMENT)).max(scope.start)..end;
            run_step(engine, &mut states, |candidates, threshold| {
                candidates.screener.screen(range.clone(), threshold)
            })?;
            for state in &mut states {
                state.take_if(|state| state.candidates.count() + state.scores.len() > max_candidates);
            }
            end = range.start;
        }
        // A subject that these two steps rule out is ruled out for every member, and for the symmetry cache.
        run_step(engine, &mut states, |candidates, threshold| {
            candidates.skip_rescreen_up_to(FEW_CANDIDATES);
            Vec::from_iter(candidates.rescreen(threshold))
        })?;
        run_step(engine, &mut states, |candidates, threshold| candidates.rescore(usize::MAX, threshold))?;

        let sum = |count: fn(&QueryBundleProgress) -> usize| states.iter().flatten().map(count).sum::<usize>();
        tracing::debug!(
            bundles = sum(|_| 1),
            screened = sum(|state| state.candidates.screener.counts.screened),
            rescreened = sum(|state| state.candidates.screener.counts.rescreened),
            listed = sum(|state| state.scores.len()),
            "screened query bundles"
        );
        let on_cpu = engine.gpu_capacity().is_none();
        let as_bound = |ScoredSegment { segment, score }| ScoredSegment {
            segment: database.sequences().whole_segment(segment.subject),
            score: if on_cpu && score > HIGH_SCORE { UNBOUNDED } else { score },
        };
        let bounds = |state: QueryBundleProgress| highest_per_segment(state.scores.into_iter().map(as_bound).collect());
        Ok(states.into_iter().map(|state| state.map(bounds)).collect())
    }

    fn threshold(&self, bundle: &Bundle) -> QueryBundleThreshold {
        let lengths = bundle.members.iter().map(|member| self.queries[member.sequence as usize].residues.len());
        QueryBundleThreshold {
            significance: self.search.significance,
            cutoff: self.search.options.min_score,
            shortest_member: lengths.clone().fold(usize::MAX, usize::min),
            member_lengths: lengths.collect(),
            is_symmetric: self.symmetry.is_some(),
        }
    }

    /// Gives `None` if the lowest wanted score is too low for the screen to pay.
    fn merged_profile(&self, bundle: &Bundle, threshold: &QueryBundleThreshold) -> Option<QueryProfile> {
        let mut rows = vec![[i8::MIN; LETTERS]; bundle.span];
        for member in &bundle.members {
            let profile = self.search.frames.for_ranking.build((&self.queries[member.sequence as usize]).into());
            let profile = profile.as_slice();
            for (row, &row_id) in rows[member.offset as usize..].iter_mut().zip(profile.row_ids) {
                let scores = &profile.unique_rows.rows()[usize::from(row_id)];
                *row = std::array::from_fn(|letter| row[letter].max(scores[letter]));
            }
        }
        let min_score = f64::from(threshold.min_score(&mut [bundle.span].into_iter()));
        QueryProfile::from_rows(rows).filter(|profile| {
            min_score >= MIN_THRESHOLD_MATCHES * profile.as_slice().max_score() as f64 / bundle.span as f64
        })
    }
}

/// Sends the engine the requests that `plan` makes for each bundle that is still screened, and takes in the results.
fn run_step<'a>(
    engine: &dyn Engine,
    states: &mut [Option<QueryBundleProgress<'a>>],
    plan: impl Fn(&mut Candidates<'a>, &QueryBundleThreshold) -> Vec<ScanRequest<'a>>,
) -> Result<()> {
    let requests =
        Vec::from_iter(states.iter_mut().flatten().map(|state| plan(&mut state.candidates, state.threshold)));
    let mut results = screen::run_requests(engine, requests.iter().flatten())?.into_iter();
    for (state, requests) in states.iter_mut().flatten().zip(&requests) {
        let sequences = state.candidates.screener.scan_context.sequences;
        let matters =
            |exact: &ScoredSegment| state.threshold.accepts(exact.score, sequences.length(exact.segment.subject));
        for (request, scores) in requests.iter().zip(&mut results) {
            state.scores.extend(state.candidates.absorb(request, scores, 1.0).into_iter().filter(matters));
        }
    }
    Ok(())
}

/// The scores that matter to a query bundle: those that pass the search's thresholds for some member.
struct QueryBundleThreshold {
    significance: Significance,
    cutoff: u32,
    /// A score's E-value is lowest for the shortest query.
    shortest_member: usize,
    member_lengths: Vec<usize>,
    /// Whether a score also matters if it would pass with the subject as the query, and a member as the subject.
    is_symmetric: bool,
}

impl ScreenThreshold for QueryBundleThreshold {
    fn cutoff(&self) -> u32 {
        self.cutoff
    }

    fn min_score(&self, lengths: &mut dyn Iterator<Item = usize>) -> u32 {
        let mut shortest_subject = usize::MAX;
        let lengths = lengths.inspect(|&length| shortest_subject = shortest_subject.min(length));
        let as_query = self.significance.min_score(self.cutoff, self.shortest_member, lengths);
        if !self.is_symmetric {
            return as_query;
        }
        as_query.min(self.significance.min_score(self.cutoff, shortest_subject, self.member_lengths.iter().copied()))
    }

    fn accepts(&self, score: u32, length: usize) -> bool {
        let passes = |rows, columns| self.significance.passes(score, rows, columns);
        let passes_as_subject = || self.member_lengths.iter().any(|&member| passes(length, member));
        score >= self.cutoff && (passes(self.shortest_member, length) || (self.is_symmetric && passes_as_subject()))
    }
}

/// Keeps the highest bound of each segment, in order of subject.
pub fn highest_per_segment(mut bounds: Vec<ScoredSegment>) -> Vec<ScoredSegment> {
    bounds.sort_unstable_by_key(|bound| (bound.segment, Reverse(bound.score)));
    bounds.dedup_by_key(|bound| bound.segment);
    bounds
}
