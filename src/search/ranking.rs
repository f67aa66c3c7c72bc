//! The best hits of one query so far, in the one order of hits: by score, then by record.

use std::cmp::Reverse;
use std::ops::Range;

use super::Search;
use crate::engine::{Scored, Window};
use crate::sequence::Strand;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ranked {
    pub score: u32,
    pub record: u32,
    pub subject: u32,
    pub strand: Strand,
    pub window: Window,
}

impl Ranked {
    pub fn order(&self) -> (Reverse<u32>, u32) {
        (Reverse(self.score), self.record)
    }
}

/// A query's hits among some subjects, best first.
pub struct Standing {
    pub hits: Vec<Ranked>,
    /// No lower score is in the answer for the whole database.
    pub cutoff: u32,
}

pub struct Ranking<'a> {
    search: &'a Search,
    query_length: usize,
    hits: Vec<Ranked>,
    cutoff: u32,
}

impl<'a> Ranking<'a> {
    pub fn new(search: &'a Search, query_length: usize, cutoff: u32) -> Self {
        Self { search, query_length, hits: Vec::new(), cutoff: cutoff.max(search.options.min_score) }
    }

    /// No lower score can be in the answer. An equal one can, if its record comes earlier.
    pub fn cutoff(&self) -> u32 {
        self.cutoff
    }

    /// The cutoff, or the lowest score that passes the E-value cut for any of these subjects if that is higher.
    pub fn floor(&self, subjects: Range<u32>) -> u32 {
        if self.search.options.evalue.is_none() {
            return self.cutoff;
        }
        let (mut floor, mut previous) = (super::MAX_SCORE as u32, 0);
        for length in subjects.map(|subject| self.search.database.residues(subject).len()) {
            if std::mem::replace(&mut previous, length) != length
                && floor > self.cutoff
                && self.is_significant(floor - 1, length)
            {
                let mut low = self.cutoff;
                while low < floor {
                    let middle = low + (floor - low) / 2;
                    if self.is_significant(middle, length) { floor = middle } else { low = middle + 1 }
                }
            }
        }
        floor.max(self.cutoff)
    }

    fn is_significant(&self, score: u32, length: usize) -> bool {
        let cut = self.search.options.evalue.zip(self.search.statistics);
        cut.is_none_or(|(most, statistics)| {
            statistics.evalue(score, self.query_length, length, self.search.space) <= most
        })
    }

    /// Takes exact scores.
    pub fn add(&mut self, scores: &[Scored], strand: Strand) {
        let Search { database, filter, options, .. } = self.search;
        let (top, before) = (options.top.count(), self.hits.len());
        for &Scored { subject, score, window } in scores {
            if score >= self.cutoff && self.is_significant(score, database.residues(subject).len()) {
                let records = database
                    .records(subject)
                    .iter()
                    .filter(|&&record| filter.as_ref().is_none_or(|filter| filter.allows(record)));
                self.hits.extend(records.take(top).map(|&record| Ranked { score, record, subject, strand, window }));
            }
        }
        if self.hits.len() >= top && self.hits.len() > before {
            self.keep_better_strands();
            if self.hits.len() >= top {
                self.cutoff = self.hits.select_nth_unstable_by_key(top - 1, Ranked::order).1.score;
                self.hits.truncate(top);
            }
        }
    }

    fn keep_better_strands(&mut self) {
        if self.search.strands().len() > 1 {
            self.hits.sort_unstable_by_key(|hit| (hit.record, Reverse(hit.score), hit.strand));
            self.hits.dedup_by_key(|hit| hit.record);
        }
    }

    pub fn finish(mut self, scope: &Range<u32>) -> Standing {
        self.keep_better_strands();
        self.hits.retain(|hit| scope.contains(&hit.subject));
        self.hits.sort_unstable_by_key(Ranked::order);
        Standing { hits: self.hits, cutoff: self.cutoff }
    }
}
