//! Ranking, the first stage of a search: chooses each query's hits by their exact scores, and computes no alignment.
//!
//! Hits are ordered by score and then by record, so the result does not depend on which thread, GPU or worker scored
//! which subject.

mod hit_list;
mod pass;
mod soft_mask;
mod word_pass;

use std::cmp::Reverse;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use super::Search;
use super::prepared::PreparedQuery;
use crate::database::Segment;
use crate::engine::{Engine, ScanPrecision, ScanTask, ScoredSegment, SubjectList};
use crate::error::Result;
use crate::results::RankableHit;
use crate::sequence::{Frame, FramePair, Query};
use crate::threads::SearchControl;

/// The exact score of a segment of a subject in one frame pair.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FrameScore {
    pub score: u32,
    pub frame_pair: FramePair,
    pub segment: Segment,
}

impl FrameScore {
    /// Sorts the best first. Of segments with equal scores, the first along the subject's frame wins, because it holds
    /// the alignment that ends first.
    #[inline]
    pub fn sort_key(&self) -> (Reverse<u32>, FramePair, u32) {
        let position = if self.frame_pair.subject == Frame::REVERSE { !self.segment.end } else { self.segment.start };
        (Reverse(self.score), self.frame_pair, position)
    }
}

/// A preliminary hit: a record that ranking has chosen, with its score but no alignment yet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PrelimHit {
    pub record: u32,
    /// Where the best score is, which saves traceback from searching a whole chromosome again.
    pub best: FrameScore,
    /// The segments that may hold secondary HSPs, if ranking has collected them.
    pub secondary: Option<Arc<[FrameScore]>>,
    /// Under a soft mask, the score by which the record was chosen. `best` is then the score without the mask.
    pub masked_score: Option<u32>,
    /// Whether `--top` has left out another record with the same score.
    pub is_tied: bool,
}

impl RankableHit for PrelimHit {
    #[inline]
    fn ranking_key(&self) -> (Reverse<i32>, u32) {
        (Reverse(self.masked_score.unwrap_or(self.best.score) as i32), self.record)
    }

    #[inline]
    fn output_key(&self) -> (Reverse<i32>, u32) {
        (Reverse(self.best.score as i32), self.record)
    }
}

/// The preliminary hits of each query of a pass, best first.
pub type PrelimResults = Vec<Vec<PrelimHit>>;

/// One query's preliminary hits in a range of subjects, best first, with the cutoff that they reached.
pub struct RankedHits {
    pub hits: Vec<PrelimHit>,
    /// No lower score is among the query's hits in the whole database.
    pub cutoff: u32,
}

/// What is known of a query's scores before its pass starts.
#[derive(Clone, Copy, Default)]
pub struct PriorScores<'a> {
    /// The cutoff that other ranges of the database have reached.
    pub cutoff: Option<u32>,
    /// Upper bounds for all the subjects that can be hits, from a batch screen. The pass then screens nothing.
    pub shortlist: Option<&'a [ScoredSegment]>,
}

impl Search {
    /// Each query's hits in a range of subjects. The hits of a query that was cancelled mean nothing.
    pub fn rank(
        &self,
        engine: &dyn Engine,
        queries: &[(&Query, &SearchControl)],
        subjects: Range<u32>,
    ) -> Result<PrelimResults> {
        Ok(self.rank_from(engine, queries, subjects, &[])?.into_iter().map(|ranked| ranked.hits).collect())
    }

    /// [`Self::rank`], starting from the cutoff that other ranges have reached for each query. `cutoffs` may be empty.
    pub fn rank_from(
        &self,
        engine: &dyn Engine,
        queries: &[(&Query, &SearchControl)],
        subjects: Range<u32>,
        cutoffs: &[u32],
    ) -> Result<Vec<RankedHits>> {
        let prior = &|query: usize| PriorScores { cutoff: cutoffs.get(query).copied(), shortlist: None };
        self.rank_with_priors(engine, queries, subjects, prior)
    }

    pub(super) fn rank_with_priors<'p>(
        &self,
        engine: &dyn Engine,
        queries: &[(&Query, &SearchControl)],
        subjects: Range<u32>,
        prior: &(dyn Fn(usize) -> PriorScores<'p> + Sync),
    ) -> Result<Vec<RankedHits>> {
        let rank = || {
            let control = &SearchControl::shared_by(queries.iter().map(|&(_, control)| control));
            if self.options.require_word.is_some() {
                let cutoff = &|query| prior(query).cutoff.unwrap_or(0);
                return word_pass::run(self, self.aligner(engine, control), queries, subjects, cutoff);
            }
            let mut ranked = pass::run(self, engine, queries, control, subjects, prior)?;
            if self.options.soft_mask {
                soft_mask::rescore_unmasked(self, engine, queries, &mut ranked)?;
            }
            Ok(ranked)
        };
        // A pass has many short parallel steps. On one of the pool's own threads, none has to wake another thread to
        // begin or to end.
        if self.gpu_capacity(engine).is_some() { rank() } else { rayon::scope(|_| rank()) }
    }

    /// Scores some subjects exactly in every frame pair. Gives, by subject, the segments that reach a lowest score.
    /// `min_score` computes that from the rows of a frame's profile and the subjects in that frame.
    pub(super) fn frame_scores(
        &self,
        engine: &dyn Engine,
        query: &PreparedQuery,
        mut subjects: Vec<u32>,
        min_score: impl Fn(usize, &[Segment]) -> u32,
        control: &SearchControl,
    ) -> Result<HashMap<u32, Vec<FrameScore>>> {
        let mut scores = HashMap::<u32, Vec<FrameScore>>::new();
        subjects.sort_unstable();
        subjects.dedup();
        for &frame_pair in &self.frames.pairs {
            let context = self.scan_context(frame_pair.subject, control);
            let segments = subjects.iter().map(|&subject| context.sequences.whole_segment(subject));
            let segments = Vec::from_iter(segments.filter(|segment| !segment.is_empty()));
            let Some(profile) = query.scan_profile(frame_pair).filter(|_| !segments.is_empty()) else { continue };
            let min_score = min_score(profile.len(), &segments);
            let task = ScanTask {
                query: profile,
                subjects: SubjectList::List(segments),
                min_score,
                precision: ScanPrecision::Exact,
            };
            for ScoredSegment { segment, score } in engine.scan(context, &[task])?.into_iter().flatten() {
                scores.entry(segment.subject).or_default().push(FrameScore { score, frame_pair, segment });
            }
        }
        Ok(scores)
    }
}
