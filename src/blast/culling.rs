//! BLAST's `-culling_limit`, which drops an HSP whose range of the query is covered by enough better HSPs. It is one
//! of the cuts of [`BlastHitFilter`](super::HitFilter).

use swoop_core::internal::results::{Hit, Hsp};

/// An HSP's range in the query (from 0, end excluded), and the values that rank the HSP.
struct CullingHsp {
    frame: i8,
    start: i64,
    end: i64,
    score: i64,
    /// The record of the HSP's hit, and the HSP's index among all the HSPs of the query.
    tiebreak: (u32, usize),
}

impl CullingHsp {
    /// BLAST's rule, which is looser than containment: `self` covers at least half of `other`, and is the better HSP
    /// when the relative difference in score counts twice as much as the relative difference in length.
    fn dominates(&self, other: &Self) -> bool {
        let (length, other_length) = (self.end - self.start, other.end - other.start);
        let product = |score: i64, length: i64| i128::from(score) * i128::from(length);
        let lead = product(self.score, 2 * length + other_length) - product(other.score, length + 2 * other_length);
        let covers = 2 * (self.end.min(other.end) - self.start.max(other.start)) >= other_length;
        covers && (lead, self.score, other.tiebreak) > (0, other.score, self.tiebreak)
    }
}

/// For each HSP of the hits, in order, whether fewer than `limit` other HSPs dominate it.
pub fn survivors(hits: &[Hit], limit: usize) -> Vec<bool> {
    let span = |(index, (record, hsp)): (usize, (u32, &Hsp))| {
        let (a, b) = hsp.alignment.as_ref().map_or((0, 0), |alignment| (alignment.query_start, alignment.query_end));
        let (start, end) = (i64::from(a.min(b)) - 1, a.max(b).into());
        CullingHsp { frame: hsp.frames[0], start, end, score: hsp.score.into(), tiebreak: (record, index) }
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
