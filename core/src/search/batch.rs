//! The batch screen: screens many queries ahead of their passes, where that takes fewer cells than each on its own.
//!
//! Similar queries are bundled as subjects are, and screened together with one merged profile. Each query's pass then
//! scores only the subjects that passed. If the queries are the database itself, each pair is screened only once.
//!
//! A bundle is screened before any of its members has a hit list, so no cutoff can rise meanwhile. A batch screen
//! therefore pays only under an E-value or score threshold that few subjects pass.

mod bundle_screen;
mod symmetry;

use std::cmp::Reverse;
use std::ops::Range;

use bundle_screen::{QueryBundleScreen, highest_per_segment};
pub use symmetry::SymmetryCache;

use super::ranking::PriorScores;
use super::{PrelimResults, Search};
use crate::bundle::{self, Bundle, BundleMember};
use crate::engine::{Engine, ScoredSegment};
use crate::error::Result;
use crate::sequence::{Alphabet, Query};
use crate::threads::SearchControl;

/// Without symmetry, a bundle needs this many query letters for each row of its profile. It must make up for the slack
/// that a rising cutoff would give its members on their own.
const MIN_LETTERS_PER_ROW: f64 = 1.7;
/// The most entries in all shortlists, at 16 bytes each. Past that, queries are screened in their own passes.
const MAX_LISTED: usize = 4 << 20;
/// Queries that equal the database's first records, for this many letters, are taken to begin an all-against-all
/// search.
const MIN_DATABASE_PREFIX: usize = 1 << 20;

/// Similar queries that are screened as one, or a single query.
struct QueryBundle {
    bundle: Bundle,
    /// Bounds for all the subjects that can be hits of a member. It is `None` before the screen, if too many subjects
    /// passed, and once every member has been ranked.
    shortlist: Option<Vec<ScoredSegment>>,
}

/// Screens a batch of queries in bundles, and ranks each query from its bundle's shortlist.
pub struct BatchScreen<'a> {
    search: &'a Search,
    queries: &'a [Query],
    scope: Range<u32>,
    /// In the order in which they are screened.
    bundles: Vec<QueryBundle>,
    screened_bundles: usize,
    /// For each query, the index of its bundle; `None` if it is searched alone.
    bundle_of: Vec<Option<usize>>,
    /// For each query, the subject with the same sequence; `None` if there is none, or the scores are not symmetric.
    subject_of: Vec<Option<u32>>,
    symmetry: &'a mut Option<SymmetryCache>,
    /// The entries in all shortlists.
    listed: usize,
}

impl<'a> BatchScreen<'a> {
    /// Gives `None` if a batch screen would not pay. `symmetry` carries over between batches of the same scope.
    pub fn new(
        search: &'a Search,
        queries: &'a [Query],
        scope: Range<u32>,
        symmetry: &'a mut Option<SymmetryCache>,
    ) -> Option<Self> {
        let Search { options, database, .. } = search;
        let is_plain_protein_search =
            database.alphabet() == Alphabet::Protein && options.translate.is_none() && search.earlier_rounds.is_none();
        let has_threshold = options.evalue.is_some() || options.min_score > 1;
        if !is_plain_protein_search || !has_threshold || options.no_screen || queries.len() < 2 {
            return None;
        }
        let is_symmetric = options.mask.is_none() && !options.composition && search.scheme.matrix.is_symmetric();
        let find_subject =
            |query: &Query| (is_symmetric && query.pssm.is_none()).then(|| database.find_subject(&query.residues))?;
        let subject_of = Vec::from_iter(queries.iter().map(find_subject));
        if symmetry.is_none() && is_all_against_all(search, &subject_of) {
            let is_searched = |subject| scope.contains(&subject) && search.allows(subject);
            let max_bounds = search.thresholds.max_pending_bounds;
            *symmetry = Some(SymmetryCache::new(database.subject_count(), is_searched, max_bounds));
        }

        let mut bundles = bundle_queries(queries);
        bundles.retain(|Bundle { span, members }| {
            let gains_by_symmetry = |member: &BundleMember| {
                let cached = symmetry.as_ref().zip(subject_of[member.sequence as usize]);
                cached.is_some_and(|(symmetry, subject)| symmetry.is_waiting(subject))
            };
            let letters: usize = members.iter().map(|member| queries[member.sequence as usize].residues.len()).sum();
            // Members that fill each other's hit lists have high cutoffs, and gain more from those on their own.
            options.top.get() > members.len()
                && (letters as f64 / *span as f64 >= MIN_LETTERS_PER_ROW || members.iter().all(gains_by_symmetry))
        });
        bundles.sort_unstable_by_key(|bundle| (Reverse(bundle.span), bundle.members[0]));
        let longest = if symmetry.is_some() { search.thresholds.longest_bundles_first.min(bundles.len()) } else { 0 };
        bundles[longest..].sort_unstable_by_key(|bundle| bundle.members[0]);

        let mut bundle_of = vec![None; queries.len()];
        for (index, bundle) in bundles.iter().enumerate() {
            bundle.members.iter().for_each(|member| bundle_of[member.sequence as usize] = Some(index));
        }
        let bundles = Vec::from_iter(bundles.into_iter().map(|bundle| QueryBundle { bundle, shortlist: None }));
        let batch =
            Self { search, queries, scope, bundles, screened_bundles: 0, bundle_of, subject_of, symmetry, listed: 0 };
        (!batch.bundles.is_empty()).then_some(batch)
    }

    /// Whether any of these queries is in a bundle.
    pub fn has_any(&self, queries: Range<usize>) -> bool {
        self.bundle_of[queries].iter().any(Option::is_some)
    }

    /// Ranks the queries of the next pass. Their bundles are screened first, if they have not been.
    pub fn rank(&mut self, engine: &dyn Engine, pass: Range<usize>, control: &SearchControl) -> Result<PrelimResults> {
        let bundle_of = self.bundle_of[pass.clone()].to_vec();
        while bundle_of.iter().flatten().any(|&bundle| bundle >= self.screened_bundles) {
            let mut rows = 0;
            let has_room = |next: &&QueryBundle| {
                rows += next.bundle.span;
                rows - next.bundle.span < self.search.thresholds.query_bundle_rows
            };
            let first = self.screened_bundles;
            self.screened_bundles += self.bundles[first..].iter().take_while(has_room).count();
            self.screen(engine, first..self.screened_bundles, control)?;
        }

        let queries = Vec::from_iter(self.queries[pass.clone()].iter().map(|query| (query, control)));
        let shortlist = |query: usize| self.bundles[bundle_of[query]?].shortlist.as_deref();
        let prior = |query| PriorScores { cutoff: None, shortlist: shortlist(query) };
        let ranked = self.search.rank_with_priors(engine, &queries, self.scope.clone(), &prior)?;
        for index in bundle_of.into_iter().flatten() {
            let QueryBundle { bundle, shortlist } = &mut self.bundles[index];
            let is_done = bundle.members.iter().rev().all(|member| (member.sequence as usize) < pass.end);
            self.listed -= shortlist.take_if(|_| is_done).map_or(0, |shortlist| shortlist.len());
        }
        Ok(ranked.into_iter().map(|ranked| ranked.hits).collect())
    }

    /// Gives some bundles their shortlists.
    fn screen(&mut self, engine: &dyn Engine, indices: Range<usize>, control: &SearchControl) -> Result<()> {
        let search = self.search;
        // For each bundle: its members' subjects that were waiting, and if all were, the bounds that they had received.
        let mut cached = Vec::new();
        for QueryBundle { bundle, .. } in &self.bundles[indices.clone()] {
            let mut subjects =
                Vec::from_iter(bundle.members.iter().map(|member| self.subject_of[member.sequence as usize]));
            subjects.sort_unstable();
            subjects.dedup();
            let take = |&subject: &Option<u32>| Some((subject?, self.symmetry.as_mut()?.take_pending(subject?)?));
            let (waiting, pending): (Vec<u32>, Vec<_>) = subjects.iter().filter_map(take).unzip();
            let pending = (waiting.len() == subjects.len()).then(|| pending.concat());
            cached.push((waiting, pending));
        }
        let bundles = self.bundles[indices.clone()].iter().zip(&cached);
        let screen = QueryBundleScreen {
            search,
            queries: self.queries,
            scope: &self.scope,
            symmetry: self.symmetry.as_ref(),
            bundles: bundles.map(|(next, (_, pending))| (&next.bundle, pending.is_some())).collect(),
            max_candidates: MAX_LISTED.saturating_sub(self.listed),
        };
        let results = screen.run(engine, control)?;

        for ((bundle, bounds), (waiting, pending)) in self.bundles[indices].iter_mut().zip(results).zip(cached) {
            let Some(mut bounds) = bounds else { continue };
            if let Some(symmetry) = &mut *self.symmetry {
                for subject in waiting {
                    symmetry.share_bounds(subject, search.database.length(subject), &bounds, &search.significance);
                }
            }
            let sequences = search.database.sequences();
            let as_bound = |(subject, score)| ScoredSegment { segment: sequences.whole_segment(subject), score };
            bounds.extend(pending.into_iter().flatten().map(as_bound));
            self.listed += bundle.shortlist.insert(highest_per_segment(bounds)).len();
        }
        Ok(())
    }
}

/// Bundles the similar queries, and gives each other query a bundle of its own.
fn bundle_queries(queries: &[Query]) -> Vec<Bundle> {
    let mut bundles = bundle::find_bundles(&Vec::from_iter(queries.iter().map(|query| &query.residues[..])));
    let mut is_alone = vec![true; queries.len()];
    bundles.iter().flat_map(|bundle| &bundle.members).for_each(|member| is_alone[member.sequence as usize] = false);
    for ((sequence, query), is_alone) in (0..).zip(queries).zip(is_alone) {
        if is_alone && !query.residues.is_empty() {
            bundles.push(Bundle { span: query.residues.len(), members: vec![BundleMember { sequence, offset: 0 }] });
        }
    }
    bundles
}

/// Whether the queries, given as the subjects with their sequences, are half of the database or seem to be its start.
fn is_all_against_all(search: &Search, subject_of: &[Option<u32>]) -> bool {
    let database = &search.database;
    let letters = subject_of.iter().flatten().map(|&subject| database.length(subject)).sum::<usize>();
    let is_record = |(subject, record): (&Option<u32>, u32)| {
        subject.is_some_and(|subject| database.records(subject).binary_search(&record).is_ok())
    };
    2 * letters as u64 >= database.summary().residues
        || (letters >= MIN_DATABASE_PREFIX && subject_of.iter().zip(0..).all(is_record))
}
