//! `-culling_limit`.

use swoop_core::internal::results::{Hit, Hsp};

/// An alignment's place in the query, and what ranks it.
struct HspSpan {
    frame: i8,
    start: i64,
    end: i64,
    score: i64,
    /// Its hit's record, and its place among all alignments.
    tiebreak: (u32, usize),
}

impl HspSpan {
    /// BLAST's rule, which is wider than enveloping: it covers half of the other, and is better when a share of
    /// score counts twice as much as one of length.
    fn dominates(&self, other: &Self) -> bool {
        let (own, length) = (self.end - self.start, other.end - other.start);
        let product = |score: i64, length: i64| i128::from(score) * i128::from(length);
        let lead = product(self.score, 2 * own + length) - product(other.score, own + 2 * length);
        let covers = 2 * (self.end.min(other.end) - self.start.max(other.start)) >= length;
        covers && (lead, self.score, other.tiebreak) > (0, other.score, self.tiebreak)
    }
}

/// For each alignment of the hits in turn, whether fewer than `limit` others dominate it.
pub fn survivors(hits: &[Hit], limit: usize) -> Vec<bool> {
    let span = |(index, (record, hsp)): (usize, (u32, &Hsp))| {
        let (a, b) = hsp.alignment.as_ref().map_or((0, 0), |alignment| (alignment.query_start, alignment.query_end));
        let (start, end) = (i64::from(a.min(b)) - 1, a.max(b).into());
        HspSpan { frame: hsp.frames[0], start, end, score: hsp.score.into(), tiebreak: (record, index) }
    };
    let hsps = hits.iter().flat_map(|hit| hit.hsps().map(|hsp| (hit.record, hsp)));
    let mut spans = Vec::from_iter(hsps.enumerate().map(span));
    spans.sort_unstable_by_key(|span| (span.frame, span.start));
    let longest = spans.iter().map(|span| span.end - span.start).max().unwrap_or(0);
    let mut survives = vec![true; spans.len()];
    for span in &spans {
        let index = |start: i64| spans.partition_point(|other| (other.frame, other.start) < (span.frame, start));
        let near = &spans[index(span.start - longest)..index(span.end)];
        survives[span.tiebreak.1] = near.iter().filter(|other| other.dominates(span)).take(limit).count() < limit;
    }
    survives
}
