//! Screens related queries together, and queries that are the database in one direction only.
//!
//! Queries are bundled as subjects are. A *kin* is such a bundle, with a table whose rows are the best of its members', or
//! one query. It is screened when the first of its members is due, and leaves a shortlist from which each is then ranked.
//! The cutoff cannot rise meanwhile, so this pays only under a cut by E-value or by score that few subjects pass.

use std::cmp::Reverse;
use std::ops::Range;

use super::kin::{Batch, highest_of_each};
use super::mirror::SymmetryCache;
use super::pass::Known;
use super::{PrelimResults, Search};
use crate::bundle::{self, Bundle, BundleMember};
use crate::engine::{Engine, ScoredSegment};
use crate::error::Result;
use crate::sequence::{Alphabet, Sequence};
use crate::threads::SearchControl;

/// Without symmetry, a kin must have this many letters for each row, since its members cut no corners.
const MIN_GAIN: f64 = 1.7;
/// Kin are screened in batches of about this many rows.
const BATCH_ROWS: usize = if cfg!(test) { 500 } else { 16 << 10 };
/// The longest kin are mirrored first. As subjects they differ most in length, and would leave lanes empty for all others.
const EARLY: usize = if cfg!(test) { 4 } else { 160 };
/// The most entries of all shortlists, at 16 bytes each. Past that, queries are ranked on their own.
const MAX_LISTED: usize = 4 << 20;
/// A file that begins as the database does, for this many letters, is taken to be the database.
const TELLING_START: usize = 1 << 20;

struct Kin {
    bundle: Bundle,
    /// If it has been screened to any purpose.
    shortlist: Option<Vec<ScoredSegment>>,
}

pub struct Sieve<'a> {
    search: &'a Search,
    queries: &'a [Sequence],
    scope: Range<u32>,
    /// In the order in which they are screened, and how many have been.
    kin: Vec<Kin>,
    screened: usize,
    /// Each query's, if it has one.
    places: Vec<Option<usize>>,
    /// Each query's twin among the subjects, where that matters.
    subjects: Vec<Option<u32>>,
    mirror: &'a mut Option<SymmetryCache>,
    listed: usize,
}

impl<'a> Sieve<'a> {
    /// `None` if it would not pay. The mirror lasts from one sieve to the next, for one scope.
    pub fn new(
        search: &'a Search,
        queries: &'a [Sequence],
        scope: Range<u32>,
        mirror: &'a mut Option<SymmetryCache>,
    ) -> Option<Self> {
        let (options, database) = (&search.options, &search.database);
        let is_plain =
            database.alphabet() == Alphabet::Protein && options.translate.is_none() && search.scout.is_none();
        if !is_plain || options.no_screen || queries.len() < 2 || (options.evalue.is_none() && options.min_score <= 1) {
            return None;
        }
        let is_symmetric = options.mask.is_none() && !options.composition && search.scheme.matrix.is_symmetric();
        let twin = |query: &Sequence| {
            (is_symmetric && query.pssm.is_none()).then(|| database.find_subject(&query.residues))?
        };
        let subjects = Vec::from_iter(queries.iter().map(twin));
        if mirror.is_none() && is_the_database(search, &subjects) {
            *mirror = Some(SymmetryCache::new(database.subject_count(), |subject| {
                scope.contains(&subject) && search.allows(subject)
            }));
        }

        let letters = &|query: u32| &queries[query as usize].residues[..];
        let mut bundles = bundle::find_bundles(&Vec::from_iter((0..queries.len() as u32).map(letters)));
        let mut is_alone = vec![true; queries.len()];
        bundles.iter().flat_map(|bundle| &bundle.members).for_each(|member| is_alone[member.sequence as usize] = false);
        let alone = (0..).zip(is_alone).filter(|&(query, is_alone)| is_alone && !letters(query).is_empty());
        bundles.extend(alone.map(|(sequence, _)| Bundle {
            span: letters(sequence).len(),
            members: vec![BundleMember { sequence, offset: 0 }],
        }));
        bundles.retain(|Bundle { span, members }| {
            let is_fresh = |member: &BundleMember| {
                mirror
                    .as_ref()
                    .zip(subjects[member.sequence as usize])
                    .is_some_and(|(mirror, subject)| mirror.is_fresh(subject))
            };
            let gain = members.iter().map(|member| letters(member.sequence).len()).sum::<usize>() as f64 / *span as f64;
            // If its members are likely to fill the list of hits, their corners gain more.
            options.top.get() > members.len() && (gain >= MIN_GAIN || members.iter().all(is_fresh))
        });
        bundles.sort_unstable_by_key(|bundle| (Reverse(bundle.span), bundle.members[0]));
        let early = if mirror.is_some() { EARLY.min(bundles.len()) } else { 0 };
        bundles[early..].sort_unstable_by_key(|bundle| bundle.members[0]);

        let mut places = vec![None; queries.len()];
        for (place, bundle) in bundles.iter().enumerate() {
            bundle.members.iter().for_each(|member| places[member.sequence as usize] = Some(place));
        }
        let kin = Vec::from_iter(bundles.into_iter().map(|bundle| Kin { bundle, shortlist: None }));
        (!kin.is_empty()).then_some(Self {
            search,
            queries,
            scope,
            kin,
            screened: 0,
            places,
            subjects,
            mirror,
            listed: 0,
        })
    }

    /// Whether any of these queries has a kin.
    pub fn concerns(&self, pass: Range<usize>) -> bool {
        self.places[pass].iter().any(Option::is_some)
    }

    /// The hits of the next queries.
    pub fn rank(&mut self, engine: &dyn Engine, pass: Range<usize>, control: &SearchControl) -> Result<PrelimResults> {
        let places = self.places[pass.clone()].to_vec();
        while places.iter().flatten().any(|&place| place >= self.screened) {
            let mut rows = 0;
            let has_room = |kin: &&Kin| {
                rows += kin.bundle.span;
                rows - kin.bundle.span < BATCH_ROWS
            };
            let batch = self.screened..self.screened + self.kin[self.screened..].iter().take_while(has_room).count();
            self.screened = batch.end;
            self.screen(engine, batch, control)?;
        }
        let queries = Vec::from_iter(self.queries[pass.clone()].iter().map(|query| (query, control)));
        let shortlist = |query: usize| self.kin[places[query]?].shortlist.as_deref();
        let known = |query| Known { cutoff: None, shortlist: shortlist(query) };
        let standings = self.search.rank_knowing(engine, &queries, self.scope.clone(), &known)?;
        for place in places.into_iter().flatten() {
            let Kin { bundle, shortlist, .. } = &mut self.kin[place];
            let is_done = bundle.members.iter().rev().all(|member| (member.sequence as usize) < pass.end);
            self.listed -= shortlist.take_if(|_| is_done).map_or(0, |shortlist| shortlist.len());
        }
        Ok(standings.into_iter().map(|standing| standing.hits).collect())
    }

    fn screen(&mut self, engine: &dyn Engine, batch: Range<usize>, control: &SearchControl) -> Result<()> {
        let search = self.search;
        // What each kin is owed, if all its members were fresh; and those that were.
        let mut debts = Vec::new();
        for kin in &self.kin[batch.clone()] {
            let mut twins =
                Vec::from_iter(kin.bundle.members.iter().map(|member| self.subjects[member.sequence as usize]));
            twins.sort_unstable();
            twins.dedup();
            let collect = |&twin: &Option<u32>| Some((twin?, self.mirror.as_mut()?.collect(twin?)?));
            let (fresh, owed): (Vec<u32>, Vec<_>) = twins.iter().filter_map(collect).unzip();
            debts.push(((fresh.len() == twins.len()).then(|| owed.concat()), fresh));
        }
        let kin = self.kin[batch.clone()].iter().zip(&debts).map(|(kin, (owed, _))| (&kin.bundle, owed.is_some()));
        let (queries, scope, mirror) = (self.queries, &self.scope, self.mirror.as_ref());
        let room = MAX_LISTED.saturating_sub(self.listed);
        let found = Batch { search, queries, scope, mirror, kin: kin.collect(), room }.bounds(engine, control)?;

        for ((kin, bounds), (owed, fresh)) in self.kin[batch].iter_mut().zip(found).zip(debts) {
            let Some(mut bounds) = bounds else { continue };
            if let Some(mirror) = &mut *self.mirror {
                fresh.into_iter().for_each(|subject| mirror.add(search, subject, &bounds));
            }
            let whole =
                |(subject, score)| ScoredSegment { segment: search.database.sequences().whole_segment(subject), score };
            bounds.extend(owed.into_iter().flatten().map(whole));
            self.listed += kin.shortlist.insert(highest_of_each(bounds)).len();
        }
        Ok(())
    }
}

/// Whether queries with these twins are much of the database, or seem to be the start of all of it.
fn is_the_database(search: &Search, twins: &[Option<u32>]) -> bool {
    let database = &search.database;
    let letters = twins.iter().flatten().map(|&subject| database.length(subject)).sum::<usize>();
    let is_in_place = |(twin, record): (&Option<u32>, u32)| {
        twin.is_some_and(|subject| database.records(subject).binary_search(&record).is_ok())
    };
    2 * letters as u64 >= database.summary().residues
        || (letters >= TELLING_START && twins.iter().zip(0..).all(is_in_place))
}
