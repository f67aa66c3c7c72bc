//! The part of traceback that gives a hit its row scores: the highest score in each query row of its matrix.

use rayon::prelude::*;
use swoop_simd::VectorScratch;

use super::QueryTraceback;
use crate::database::Segment;
use crate::error::{Error, Result};
use crate::pair::PairScorer;
use crate::results::Hit;
use crate::sequence::{Frame, FramePair};

/// A long subject's minus strand is made in segments of at least this length, which bounds memory.
const MINUS_SEGMENT_LENGTH: usize = 64 << 10;

impl QueryTraceback<'_> {
    /// Gives row scores to the hits whose best HSP is in this frame pair.
    /// `aligned` has each hit's subject and frame pair.
    pub(super) fn add_row_scores(
        &self,
        frame_pair: FramePair,
        aligned: &[Option<(u32, FramePair)>],
        hits: &mut [Hit],
    ) -> Result<()> {
        let select = |(aligned, hit): (&Option<(u32, FramePair)>, _)| {
            aligned.filter(|&(_, pair)| pair == frame_pair).map(|(subject, _)| (subject, hit))
        };
        let (subjects, hits): (Vec<u32>, Vec<&mut Hit>) = aligned.iter().zip(hits).filter_map(select).unzip();
        let row_scores = match self.query.context(frame_pair.query) {
            // An engine cannot read a subject's minus strand, and the query's minus strand would give other rows.
            Some(_) if frame_pair.subject == Frame::REVERSE => {
                subjects.par_iter().map(|&subject| self.minus_row_scores(frame_pair, subject)).collect()
            }
            Some(context) => {
                let scan = self.search.scan_context(frame_pair.subject, self.control);
                self.engine.row_scores(scan, context.profile.as_slice(), &subjects)
            }
            None => Ok(Vec::new()),
        };
        hits.into_iter().zip(row_scores?).for_each(|(hit, scores)| hit.row_scores = scores);
        Ok(())
    }

    fn minus_row_scores(&self, frame_pair: FramePair, subject: u32) -> Result<Vec<u32>> {
        let input = self.align_input(frame_pair, subject)?.ok_or_else(Error::internal)?;
        let gaps = self.search.scheme.gaps;
        let scorer = PairScorer { level: self.engine.level(), gaps, control: self.control };
        let scratch = &mut VectorScratch::default();
        let max_span = input.profile.max_span(gaps);
        let mut best = vec![0; input.profile.len()];
        let whole = self.search.sequences(frame_pair.subject).whole_segment(subject);
        for Segment { start, end, .. } in whole.split(max_span, MINUS_SEGMENT_LENGTH.max(8 * max_span.unwrap_or(0))) {
            let rows = scorer.row_scores(input.profile, &input.letters(start as usize..end as usize), scratch)?;
            best.iter_mut().zip(rows).for_each(|(best, row)| *best = row.max(*best));
        }
        Ok(best)
    }
}
