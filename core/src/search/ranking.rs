//! The best hits of one query so far, in the one order of hits: by score, then by record.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use super::Search;
use super::query::Query;
use crate::database::Segment;
use crate::engine::ScoredSegment;
use crate::sequence::{Frame, FramePair};

/// Further alignments are looked for by scanning the kept subjects again, down to their own floor. If
/// that could be over one part in this many of the database, the pass itself goes down to that floor,
/// and gathers the spots in subjects that are longer than `LONG`.
const RESCANNED_SHARE: usize = 8;
const LONG: usize = 16 << 10;

/// A piece of a subject's bank, and its score in one pairing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FrameScore {
    pub score: u32,
    pub frame_pair: FramePair,
    pub segment: Segment,
}

impl FrameScore {
    /// Of equal pieces, the first along the subject's frame holds the alignment that ends first.
    #[inline]
    pub fn order(&self) -> (Reverse<u32>, FramePair, u32) {
        let place = if self.frame_pair.subject == Frame::REVERSE { !self.segment.end } else { self.segment.start };
        (Reverse(self.score), self.frame_pair, place)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PrelimHit {
    pub record: u32,
    /// It saves searching a chromosome again for the alignment.
    pub best: FrameScore,
    /// If they were gathered: all that may hold further alignments.
    pub secondary: Option<Arc<[FrameScore]>>,
    /// Under a soft mask, the score that it was chosen by. Its spots are those without the mask.
    pub masked_score: Option<u32>,
    /// Whether a record with the same score has had no place.
    pub is_tied: bool,
}

/// Of hits from several rankings, keeps so many, in the order of their ranks.
pub fn keep_best(hits: &mut Vec<PrelimHit>, top: usize) {
    hits.sort_by_key(PrelimHit::ranking_key);
    let lost = hits.get(top).map(|first| first.ranking_key().0);
    hits.truncate(top);
    hits.iter_mut().for_each(|hit| hit.is_tied |= Some(hit.ranking_key().0) == lost);
}

impl PrelimHit {
    /// Its place when hits are chosen.
    pub fn ranking_key(&self) -> (Reverse<u32>, u32) {
        (Reverse(self.masked_score.unwrap_or(self.best.score)), self.record)
    }

    /// Its place among the chosen hits.
    #[inline]
    pub fn output_key(&self) -> (Reverse<i32>, u32) {
        (Reverse(self.best.score as i32), self.record)
    }
}

/// A query's hits among some subjects, best first.
pub struct RankedHits {
    pub hits: Vec<PrelimHit>,
    /// No lower score is in the answer for the whole database.
    pub cutoff: u32,
}

struct Gathering {
    /// The first long subject.
    start: u32,
    /// No further alignment in one has a lower score.
    floor: u32,
    spots: HashMap<u32, Vec<FrameScore>>,
}

impl Gathering {
    fn new(search: &Search, query: &Query) -> Option<Self> {
        let (database, count) = (&search.database, search.database.subject_count());
        let start = database.first_where(|subject| database.length(subject) > LONG);
        let longest = start.max(count.saturating_sub(search.max_hits() as u32))..count;
        if !search.options.needs_secondary_hsps()
            || search.options.soft_mask
            || search.options.require_word.is_some()
            || database.total_length(longest) * RESCANNED_SHARE <= database.total_length(0..count)
        {
            return None;
        }
        let floor = |pairing: &FramePair| {
            let (rows, bank) = (query.scanned(*pairing)?.len(), search.bank(pairing.subject));
            let lengths = (start..count).map(|subject| bank.length(subject));
            Some(search.hsp_builder().secondary_min_score(rows, lengths))
        };
        Some(Self { start, floor: search.frames.pairs.iter().filter_map(floor).min()?, spots: HashMap::new() })
    }
}

/// All of a query's strands and frames share one, and so its cutoff.
pub struct Ranking<'a> {
    search: &'a Search,
    hits: Vec<PrelimHit>,
    cutoff: u32,
    /// The highest score that has had no place.
    lost: Option<u32>,
    /// From this subject on, a record may be among the hits more than once: for several pairings, or several pieces.
    repeats_from: u32,
    gathering: Option<Gathering>,
}

impl<'a> Ranking<'a> {
    pub fn new(search: &'a Search, query: &Query, cutoff: u32) -> Self {
        Self {
            search,
            hits: Vec::new(),
            cutoff: cutoff.max(search.options.min_score),
            lost: None,
            repeats_from: if search.frames.pairs.len() > 1 { 0 } else { u32::MAX },
            gathering: Gathering::new(search, query),
        }
    }

    /// No lower score is wanted. An equal one can be in the answer, if its record comes earlier.
    pub fn cutoff(&self) -> u32 {
        self.gathering.as_ref().map_or(self.cutoff, |gathering| gathering.floor.min(self.cutoff))
    }

    /// The cutoff, or the lowest score that passes the E-value cut for any of these lengths if that is higher.
    pub fn floor(&self, rows: usize, lengths: impl Iterator<Item = usize>) -> u32 {
        self.search.floor(self.cutoff(), rows, lengths)
    }

    /// Whether a score reaches the floor for one length.
    pub fn wants(&self, score: u32, rows: usize, length: usize) -> bool {
        score >= self.cutoff() && self.search.is_significant(score, rows, length)
    }

    /// Whether most places would stay free with some more hits.
    pub fn is_far_from_full(&self, more: usize) -> bool {
        self.hits.len() + more < self.search.options.top.get() / 4
    }

    /// Takes exact scores of a table with this many rows.
    pub fn add(&mut self, scores: &[ScoredSegment], frame_pair: FramePair, rows: usize) {
        let Search { database, filter, options, .. } = self.search;
        let (top, before, bank) = (options.top.get(), self.hits.len(), self.search.bank(frame_pair.subject));
        for &ScoredSegment { segment, score } in scores {
            let (best, length) = (FrameScore { score, frame_pair, segment }, bank.length(segment.subject));
            if let Some(gathering) = &mut self.gathering
                && segment.subject >= gathering.start
                && score >= gathering.floor
            {
                gathering.spots.entry(segment.subject).or_default().push(best);
            }
            if score >= self.cutoff && self.search.is_significant(score, rows, length) {
                let records = database
                    .records(segment.subject)
                    .iter()
                    .filter(|&&record| filter.as_ref().is_none_or(|filter| filter.allows(record)));
                self.hits.extend(records.take(top.saturating_add(1)).map(|&record| PrelimHit {
                    record,
                    best,
                    secondary: None,
                    masked_score: None,
                    is_tied: false,
                }));
                if segment.len() < length {
                    self.repeats_from = self.repeats_from.min(segment.subject);
                }
            }
        }
        // Without a cutoff to raise, repeats are dropped only to bound memory.
        if self.hits.len() >= top.min(2 * self.search.max_hits()) && self.hits.len() > before {
            self.drop_repeats();
            if self.hits.len() >= top {
                self.cutoff = self.hits.select_nth_unstable_by_key(top - 1, PrelimHit::output_key).1.best.score;
                self.lost = self.hits.drain(top..).map(|hit| hit.best.score).max().max(self.lost);
            }
        }
    }

    fn drop_repeats(&mut self) {
        let mut repeated =
            Vec::from_iter(self.hits.extract_if(.., |hit| hit.best.segment.subject >= self.repeats_from));
        repeated.sort_unstable_by_key(|hit| (hit.record, hit.best.order()));
        repeated.dedup_by_key(|hit| hit.record);
        self.hits.append(&mut repeated);
    }

    pub fn finish(mut self, scope: &Range<u32>) -> RankedHits {
        self.drop_repeats();
        self.hits.retain(|hit| scope.contains(&hit.best.segment.subject));
        self.hits.sort_unstable_by_key(PrelimHit::output_key);
        self.hits.iter_mut().for_each(|hit| hit.is_tied = Some(hit.best.score) == self.lost);
        if let Some(Gathering { start, spots, .. }) = self.gathering {
            let spots: HashMap<u32, Arc<[FrameScore]>> =
                spots.into_iter().map(|(subject, spots)| (subject, spots.into())).collect();
            for hit in self.hits.iter_mut().filter(|hit| hit.best.segment.subject >= start) {
                hit.secondary = Some(spots.get(&hit.best.segment.subject).cloned().unwrap_or_default());
            }
        }
        RankedHits { hits: self.hits, cutoff: self.cutoff }
    }
}
