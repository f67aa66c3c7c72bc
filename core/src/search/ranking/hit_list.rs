//! One query's best hits so far during a pass. The lowest score of a full list is the screen's cutoff.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use super::{FrameScore, PrelimHit, RankedHits};
use crate::engine::ScoredSegment;
use crate::results::TopHits;
use crate::scoring::Significance;
use crate::search::Search;
use crate::search::prepared::PreparedQuery;
use crate::search::screen::ScreenThreshold;
use crate::sequence::FramePair;

/// See [`SecondaryHspSegments`].
const MAX_RESCANNED_SHARE: usize = 8;
const LONG_SUBJECT: usize = 16 << 10;

/// The segments of long subjects that may hold secondary HSPs, collected during the pass.
///
/// Traceback normally finds such segments by scanning the hits again. If that could be more than one part in
/// [`MAX_RESCANNED_SHARE`] of the database, as with a few chromosomes, the pass collects them instead, for subjects
/// longer than [`LONG_SUBJECT`].
struct SecondaryHspSegments {
    first_long_subject: u32,
    /// No secondary HSP in a long subject has a lower score.
    min_score: u32,
    by_subject: HashMap<u32, Vec<FrameScore>>,
}

impl SecondaryHspSegments {
    fn new(search: &Search, query: &PreparedQuery) -> Option<Self> {
        let Search { database, options, .. } = search;
        let count = database.subject_count();
        let first_long_subject = database.first_where(|subject| database.length(subject) > LONG_SUBJECT);
        let longest_hits = first_long_subject.max(count.saturating_sub(search.max_hits() as u32))..count;
        if !options.needs_secondary_hsps()
            || options.soft_mask
            || options.require_word.is_some()
            || database.total_length(longest_hits) * MAX_RESCANNED_SHARE <= database.total_length(0..count)
        {
            return None;
        }
        let min_score = |frame_pair: &FramePair| {
            let rows = query.scan_profile(*frame_pair)?.len();
            let sequences = search.sequences(frame_pair.subject);
            let lengths = (first_long_subject..count).map(|subject| sequences.length(subject));
            Some(search.hsp_builder(query).secondary_min_score(rows, lengths))
        };
        let min_score = search.frames.pairs.iter().filter_map(min_score).min()?;
        Some(Self { first_long_subject, min_score, by_subject: HashMap::new() })
    }
}

/// A query's best preliminary hits so far. All its strands and frames share one list, and so one cutoff.
pub struct HitList<'a> {
    search: &'a Search,
    significance: Significance,
    best: TopHits<PrelimHit>,
    cutoff: u32,
    /// From this subject on, a record may be in the list more than once: for several frame pairs, or several segments.
    first_duplicated_subject: u32,
    secondary: Option<SecondaryHspSegments>,
}

impl<'a> HitList<'a> {
    pub fn new(search: &'a Search, query: &PreparedQuery, cutoff: u32) -> Self {
        Self {
            search,
            significance: query.significance,
            best: TopHits::new(search.options.top.get()),
            cutoff: cutoff.max(search.options.min_score),
            first_duplicated_subject: if search.frames.pairs.len() > 1 { 0 } else { u32::MAX },
            secondary: SecondaryHspSegments::new(search, query),
        }
    }

    /// The lowest score that is still wanted. A score equal to the last hit's can replace it, if its record is earlier.
    pub fn cutoff(&self) -> u32 {
        self.secondary.as_ref().map_or(self.cutoff, |secondary| secondary.min_score.min(self.cutoff))
    }

    /// Tells the screen which scores this list wants of a profile with so many rows.
    pub fn threshold(&self, rows: usize) -> HitListThreshold<'_> {
        HitListThreshold { cutoff: self.cutoff(), significance: &self.significance, rows }
    }

    /// Whether the list would be under a quarter full even with so many more hits.
    pub fn is_far_from_full(&self, more: usize) -> bool {
        self.best.hits.len() + more < self.search.options.top.get() / 4
    }

    /// Takes the exact scores of a profile with so many rows.
    pub fn add(&mut self, scores: &[ScoredSegment], frame_pair: FramePair, rows: usize) {
        let Search { database, filter, options, .. } = self.search;
        let top = options.top.get();
        let before = self.best.hits.len();
        let sequences = self.search.sequences(frame_pair.subject);
        for &ScoredSegment { segment, score } in scores {
            let best = FrameScore { score, frame_pair, segment };
            let length = sequences.length(segment.subject);
            if let Some(secondary) = &mut self.secondary
                && segment.subject >= secondary.first_long_subject
                && score >= secondary.min_score
            {
                secondary.by_subject.entry(segment.subject).or_default().push(best);
            }
            if score >= self.cutoff && self.significance.passes(score, rows, length) {
                let is_allowed = |&&record: &&u32| filter.as_ref().is_none_or(|filter| filter.allows(record));
                // One record more than the list holds is enough to show a tie.
                let records = database.records(segment.subject).iter().filter(is_allowed).take(top.saturating_add(1));
                let hit = |&record| PrelimHit { record, best, secondary: None, masked_score: None, is_tied: false };
                self.best.hits.extend(records.map(hit));
                if segment.len() < length {
                    self.first_duplicated_subject = self.first_duplicated_subject.min(segment.subject);
                }
            }
        }
        // If the list can never fill, duplicates are dropped here only to bound memory.
        if self.best.hits.len() >= top.min(2 * self.search.max_hits()) && self.best.hits.len() > before {
            self.drop_duplicates();
            self.cutoff = self.best.truncate().map_or(self.cutoff, |lowest| lowest as u32);
        }
    }

    /// Keeps each record's best entry.
    fn drop_duplicates(&mut self) {
        let may_be_duplicate = |hit: &mut PrelimHit| hit.best.segment.subject >= self.first_duplicated_subject;
        let mut hits = Vec::from_iter(self.best.hits.extract_if(.., may_be_duplicate));
        hits.sort_unstable_by_key(|hit| (hit.record, hit.best.sort_key()));
        hits.dedup_by_key(|hit| hit.record);
        self.best.hits.append(&mut hits);
    }

    /// Gives the hits among these subjects. Others, which a pilot may have found, have served only to raise the cutoff.
    pub fn finish(mut self, subjects: &Range<u32>) -> RankedHits {
        self.drop_duplicates();
        self.best.hits.retain(|hit| subjects.contains(&hit.best.segment.subject));
        let mut hits = self.best.into_marked();
        if let Some(SecondaryHspSegments { first_long_subject, by_subject, .. }) = self.secondary {
            let by_subject: HashMap<u32, Arc<[FrameScore]>> =
                by_subject.into_iter().map(|(subject, scores)| (subject, scores.into())).collect();
            for hit in hits.iter_mut().filter(|hit| hit.best.segment.subject >= first_long_subject) {
                hit.secondary = Some(by_subject.get(&hit.best.segment.subject).cloned().unwrap_or_default());
            }
        }
        RankedHits { hits, cutoff: self.cutoff }
    }
}

impl TopHits<PrelimHit> {
    /// The hits in the order of output, with `is_tied` set on those whose score a dropped hit had too.
    pub fn into_marked(self) -> Vec<PrelimHit> {
        let is_tied = self.tie_test();
        let mut hits = self.into_sorted();
        hits.iter_mut().for_each(|hit| hit.is_tied |= is_tied(hit));
        hits
    }
}

/// The scores that a hit list wants of one profile: those that reach its cutoff and pass the E-value threshold.
pub struct HitListThreshold<'a> {
    cutoff: u32,
    significance: &'a Significance,
    rows: usize,
}

impl ScreenThreshold for HitListThreshold<'_> {
    fn cutoff(&self) -> u32 {
        self.cutoff
    }

    fn min_score(&self, lengths: &mut dyn Iterator<Item = usize>) -> u32 {
        self.significance.min_score(self.cutoff, self.rows, lengths)
    }

    fn accepts(&self, score: u32, length: usize) -> bool {
        score >= self.cutoff && self.significance.passes(score, self.rows, length)
    }
}
