//! Keeps the best hits of a query, and notices when the limit cuts through equal scores.
//!
//! Ranking, a cluster's master and `swoop merge` all use this, so they agree on which hits stay.

use std::cmp::Reverse;

use crate::sequence::Sequence;
use crate::warning::{Warning, WarningKind};

/// A hit, before or after traceback. Both keys sort by falling score, and then by record.
pub trait RankableHit {
    /// The key by which hits are chosen.
    fn ranking_key(&self) -> (Reverse<i32>, u32);

    /// The key by which the chosen hits are reported. Its score differs under a soft mask, and with `--split-drop`.
    fn output_key(&self) -> (Reverse<i32>, u32);
}

/// A list of hits that is cut back to its best ones as it grows.
pub struct TopHits<T> {
    /// In no order. Add hits here, and then call [`Self::truncate`].
    pub hits: Vec<T>,
    limit: usize,
    /// The highest score that has been dropped.
    best_dropped: Option<i32>,
}

fn score(hit: &impl RankableHit) -> i32 {
    hit.ranking_key().0.0
}

impl<T: RankableHit> TopHits<T> {
    /// `limit` is at least 1.
    pub fn new(limit: usize) -> Self {
        Self { hits: Vec::new(), limit, best_dropped: None }
    }

    /// Drops the hits past the limit. If the list is then full, gives its lowest score.
    pub fn truncate(&mut self) -> Option<i32> {
        if self.hits.len() < self.limit {
            return None;
        }
        let lowest = score(self.hits.select_nth_unstable_by_key(self.limit - 1, T::ranking_key).1);
        self.best_dropped = self.hits.drain(self.limit..).map(|hit| score(&hit)).max().max(self.best_dropped);
        Some(lowest)
    }

    /// A test for whether a hit that was kept has the score of one that was dropped.
    pub fn tie_test(&self) -> impl Fn(&T) -> bool + use<T> {
        let best_dropped = self.best_dropped;
        move |hit| Some(score(hit)) == best_dropped
    }

    /// The hits in the order of output.
    pub fn into_sorted(mut self) -> Vec<T> {
        self.hits.sort_unstable_by_key(T::output_key);
        self.hits
    }
}

/// The warning for a query whose last hit, with this E-value, ties with one that was dropped. Chance hits tie all the
/// time, and it does not matter which is kept, so there is no warning above an E-value of 1.
pub fn tie_warning(query: &Sequence, evalue: Option<f64>) -> Option<Warning> {
    // Clients of the gRPC API get this text in a field of its own, so it stays as it was released.
    let text =
        "has more hits with the score of its last than --top keeps; those that come first in the database are reported";
    let warning = Warning::new(WarningKind::TiedHits, format_args!("query {:.80} {text}", query.id()));
    evalue.is_none_or(|evalue| evalue <= 1.0).then_some(warning)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::results::{Hit, Hsp};
    use crate::testing::CaseGenerator;

    #[test]
    fn truncating_along_the_way_keeps_what_one_sort_does_and_finds_the_same_ties() {
        let mut cases = CaseGenerator::new(70);
        for _ in 0..300 {
            let limit = cases.rng.usize(1..9);
            let count = cases.rng.u32(..20);
            let hit =
                |record| Hit { record, best: Hsp { score: cases.rng.i32(1..7), ..Hsp::default() }, ..Hit::default() };
            let mut all = Vec::from_iter((0..count).map(hit));
            cases.rng.shuffle(&mut all);
            let mut top = TopHits::new(limit);
            let mut lowest = None;
            for group in all.chunks(cases.rng.usize(1..6)) {
                top.hits.extend_from_slice(group);
                lowest = top.truncate();
            }
            all.sort_by_key(Hit::ranking_key);
            let (kept, dropped) = all.split_at(limit.min(all.len()));
            assert_eq!(lowest, all.get(limit - 1).map(score));
            for hit in kept {
                assert_eq!(top.tie_test()(hit), dropped.iter().any(|other| score(other) == score(hit)));
            }
            assert_eq!(top.into_sorted(), kept);
        }
    }
}
