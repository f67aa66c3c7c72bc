//! Takes the segments that passed the screen from loose bounds to tight ones, and from those to exact scores.
//!
//! A candidate is dropped only when its [`ScreenThreshold`] rejects its score or an upper bound of it. So the search is
//! exact as long as the threshold's cutoff comes only from exact scores.

use std::cmp::Reverse;

use super::ScreenThreshold;
use super::request::{ScanRequest, ScanTarget};
use super::screener::{BoundTightness, Screener};
use crate::database::Segment;
use crate::engine::{ScanPrecision, ScanTask, ScoredSegment, SubjectList, UNBOUNDED};

/// For one query profile: the segments whose bound reached the cutoff, and that have no exact score yet.
pub struct Candidates<'a> {
    pub screener: Screener<'a>,
    /// Bounds that a rescreen can lower.
    loose: Vec<ScoredSegment>,
    /// Bounds that wait for the exact score.
    tight: Vec<ScoredSegment>,
}

impl<'a> Candidates<'a> {
    /// `tight` are bounds that are known already.
    pub fn new(screener: Screener<'a>, tight: Vec<ScoredSegment>) -> Self {
        Self { screener, loose: Vec::new(), tight }
    }

    pub fn count(&self) -> usize {
        self.loose.len() + self.tight.len()
    }

    /// How many bounds overflowed their lane. Most of those candidates are homologues.
    pub fn overflow_count(&self) -> usize {
        self.loose.iter().chain(&self.tight).filter(|candidate| candidate.score == UNBOUNDED).count()
    }

    /// Takes the engine's result for a request. Bounds stay here, and exact scores are given back.
    /// `growth` is as for [`Screener::absorb`].
    pub fn absorb(&mut self, request: &ScanRequest, scores: Vec<ScoredSegment>, growth: f64) -> Vec<ScoredSegment> {
        match self.screener.absorb(request, scores, growth) {
            (BoundTightness::Exact, scores) => return scores,
            (BoundTightness::Tight, bounds) => self.tight.extend(bounds),
            (BoundTightness::Loose, bounds) => self.loose.extend(bounds),
        }
        Vec::new()
    }

    /// If there are at most so many loose bounds, has them rescored without a rescreen.
    pub fn skip_rescreen_up_to(&mut self, count: usize) {
        if self.loose.len() <= count {
            self.tight.append(&mut self.loose);
        }
    }

    /// The request that tightens all the loose bounds that still matter.
    pub fn rescreen(&mut self, threshold: &dyn ScreenThreshold) -> Option<ScanRequest<'a>> {
        let sequences = self.screener.scan_context.sequences;
        let length = |candidate: &ScoredSegment| sequences.length(candidate.segment.subject);
        self.loose.sort_unstable();
        let mut segments = Vec::new();
        let mut min_score = u32::MAX;
        // A screening task has one `min_score` for all its lengths, which for bundles can be far too low for some.
        for group in self.loose.chunk_by(|a, b| length(a) == length(b)) {
            let (length, before) = (length(&group[0]), segments.len());
            let accepted = group.iter().filter(|candidate| threshold.accepts(candidate.score, length));
            segments.extend(accepted.map(|candidate| candidate.segment));
            if segments.len() > before && threshold.accepts(min_score.saturating_sub(1), length) {
                min_score = min_score.min(threshold.min_score(&mut [length].into_iter()));
            }
        }
        self.loose.clear();
        self.screener.counts.rescreened += segments.iter().map(|segment| segment.len()).sum::<usize>();
        self.request(segments, min_score, self.screener.tightest_bound(min_score))
    }

    /// The requests that give the exact scores for the `count` highest tight bounds, and for all that overflowed.
    pub fn rescore(&mut self, count: usize, threshold: &dyn ScreenThreshold) -> Vec<ScanRequest<'a>> {
        let cutoff = threshold.cutoff();
        let sequences = self.screener.scan_context.sequences;
        self.tight.retain(|candidate| candidate.score >= cutoff);
        self.tight.sort_unstable_by_key(|candidate| (candidate.score, Reverse(candidate.segment)));
        let bounded = self.tight.partition_point(|candidate| candidate.score < UNBOUNDED);
        let overflowed = self.tight.split_off(bounded);
        let highest = self.tight.split_off(bounded.saturating_sub(count));
        let matters = |candidate: &&ScoredSegment| {
            threshold.accepts(candidate.score, sequences.length(candidate.segment.subject))
        };
        let mut requests = Vec::new();
        for (candidates, precision) in [(overflowed, ScanPrecision::ExactHigh), (highest, ScanPrecision::Exact)] {
            let segments = Vec::from_iter(candidates.iter().filter(matters).map(|candidate| candidate.segment));
            self.screener.counts.rescored += segments.iter().map(|segment| segment.len()).sum::<usize>();
            requests.extend(self.request(segments, cutoff, precision));
        }
        requests
    }

    /// Gives `None` if there are no segments.
    fn request(&self, segments: Vec<Segment>, min_score: u32, precision: ScanPrecision) -> Option<ScanRequest<'a>> {
        (!segments.is_empty()).then(|| {
            let subjects = SubjectList::List(segments);
            let task = ScanTask { query: self.screener.profile, subjects, min_score, precision };
            ScanRequest { task, context: self.screener.scan_context, target: ScanTarget::Candidates }
        })
    }
}
