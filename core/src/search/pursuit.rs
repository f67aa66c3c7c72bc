//! One pairing's way through a pass: from loose bounds to tight ones, and from those to exact scores.
//!
//! Only two facts decide the answer. A subject is dropped only when its score or an upper bound of
//! it is below the cutoff or fails the E-value cut, and the cutoff comes only from exact scores.

use std::cmp::Reverse;
use std::ops::Range;

use super::errand::Errand;
use super::ranking::Ranking;
use super::screener::{Quality, Screener};
use crate::engine::{Precision, ScoredSegment, UNBOUNDED};
use crate::sequence::FramePair;

/// With fewer candidates, most vectors of a second look would be part empty.
const VECTORS_FILL: usize = 1024;

pub struct Pursuit<'a> {
    pub screener: Screener<'a>,
    /// The subjects near the query's length, which were searched first.
    pub pilot: Range<u32>,
    /// The query's number in the pass.
    pub owner: usize,
    /// Whether it came with all its candidates, and so visits nothing.
    pub is_listed: bool,
    pairing: FramePair,
    /// Upper bounds that reached the cutoff, of pieces that have no exact score yet.
    loose: Vec<ScoredSegment>,
    tight: Vec<ScoredSegment>,
}

impl<'a> Pursuit<'a> {
    pub fn new(screener: Screener<'a>, owner: usize, pairing: FramePair, listed: Option<&[ScoredSegment]>) -> Self {
        let (is_listed, tight) = (listed.is_some(), listed.unwrap_or_default().to_vec());
        Self { screener, pilot: 0..0, owner, is_listed, pairing, loose: Vec::new(), tight }
    }

    pub fn rows(&self) -> usize {
        self.screener.query.len()
    }

    /// About the cells that a visit computes for each residue.
    pub fn computed_rows(&self, ranking: &Ranking) -> usize {
        if self.is_listed { 0 } else { (self.rows() as f64 * self.screener.corner(ranking.cutoff()).powi(2)) as usize }
    }

    pub fn candidates(&self) -> usize {
        self.loose.len() + self.tight.len()
    }

    /// Whether its candidates are better left for later: they are few, and unlikely to raise the cutoff.
    pub fn can_wait(&self, ranking: &Ranking) -> bool {
        let relatives = || self.loose.iter().chain(&self.tight).filter(|one| one.score == UNBOUNDED).count();
        self.candidates() < VECTORS_FILL && ranking.is_far_from_full(relatives())
    }

    pub fn visit(&mut self, subjects: Range<u32>, ranking: &Ranking) -> Vec<Errand<'a>> {
        let rows = self.rows();
        if self.is_listed { Vec::new() } else { self.screener.visit(subjects, &|lengths| ranking.floor(rows, lengths)) }
    }

    /// Takes the engine's answer to an errand. `rise` is as for [`Screener::absorb`].
    pub fn absorb(&mut self, errand: &Errand, scores: Vec<ScoredSegment>, ranking: &mut Ranking, rise: f64) {
        let (quality, scores) = self.screener.absorb(errand, scores, rise);
        match quality {
            Quality::Exact => ranking.add(&scores, self.pairing, self.rows()),
            Quality::Tight => self.tight.extend(scores),
            Quality::Loose => self.loose.extend(scores),
        }
    }

    /// An errand that makes all loose bounds tight.
    pub fn refine(&mut self, ranking: &Ranking) -> Option<Errand<'a>> {
        let (rows, bank) = (self.rows(), self.screener.work.sequences);
        self.loose.sort_unstable();
        let mut pieces = Vec::new();
        let mut floor = u32::MAX;
        // A task's floor is that of its least demanding length, which for bundles can be far off.
        for alike in self.loose.chunk_by(|a, b| bank.length(a.segment.subject) == bank.length(b.segment.subject)) {
            let (before, length) = (pieces.len(), bank.length(alike[0].segment.subject));
            pieces.extend(alike.iter().filter(|one| ranking.wants(one.score, rows, length)).map(|one| one.segment));
            if pieces.len() > before && ranking.wants(floor.saturating_sub(1), rows, length) {
                floor = ranking.floor(rows, [length].into_iter());
            }
        }
        self.loose.clear();
        self.screener.refine(pieces, floor)
    }

    /// Errands that score the `count` highest tight bounds exactly, and all that overflowed.
    pub fn settle(&mut self, count: usize, ranking: &Ranking) -> Vec<Errand<'a>> {
        let (cutoff, rows, bank) = (ranking.cutoff(), self.rows(), self.screener.work.sequences);
        self.tight.retain(|candidate| candidate.score >= cutoff);
        self.tight.sort_unstable_by_key(|candidate| (candidate.score, Reverse(candidate.segment)));
        let bounded = self.tight.partition_point(|candidate| candidate.score < UNBOUNDED);
        let high = self.tight.split_off(bounded);
        let rest = self.tight.split_off(bounded.saturating_sub(count));

        let mut errands = Vec::new();
        for (candidates, precision) in [(high, Precision::ExactHigh), (rest, Precision::Exact)] {
            let wanted =
                candidates.iter().filter(|one| ranking.wants(one.score, rows, bank.length(one.segment.subject)));
            let pieces = Vec::from_iter(wanted.map(|candidate| candidate.segment));
            self.screener.tally.rescored += pieces.iter().map(|piece| piece.len()).sum::<usize>();
            errands.extend(self.screener.revisit(pieces, cutoff, precision));
        }
        errands
    }
}
