//! One pairing's way through a pass: what to ask of the engine next, and what to make of its answers.
//!
//! Only two facts decide the answer. A subject is dropped only when its score or an upper bound of
//! it is below the cutoff, and the cutoff comes only from exact scores. Everything else here is
//! tuning, which can change the time and nothing more.

use std::cmp::Reverse;
use std::ops::Range;

use swoop_simd::Rows;

use super::Search;
use super::ranking::Ranking;
use crate::engine::{Precision, Scored, Subjects, Task, UNBOUNDED, Work};
use crate::sequence::Pairing;

/// The screen costs about half of exact scoring, so it stops paying near this share of candidates.
const BREAK_EVEN: f64 = 0.35;
/// After screening in vain, this many times as much is scored exactly before the next try.
const PAUSE: usize = 12;
/// The margin's start and limits, in the query's mean score for a perfect match of one letter.
const MARGIN: f64 = 22.0;
const MARGINS: (f64, f64) = (10.0, 38.0);
/// With this many candidates, all are settled before going on, which bounds memory.
const MAX_CANDIDATES: usize = 64 << 10;

pub struct Pursuit<'a> {
    pub query: Rows<'a>,
    /// The subjects near the query's length, which were searched first.
    pub pilot: Range<u32>,
    /// The query's number in the pass.
    pub owner: usize,
    pub work: Work<'a>,
    pairing: Pairing,
    search: &'a Search,
    potential: u64,
    /// Upper bounds that reached the cutoff, of pieces that have no exact score yet.
    candidates: Vec<Scored>,
    /// The part of the cutoff that the screen must rule out by computing, in the unit of `MARGIN`.
    margin: f64,
    /// Subject residues to go without the screen.
    pause: usize,
    pub tally: Tally,
}

/// In subject residues.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub visited: usize,
    pub screened: usize,
    pub rescored: usize,
}

impl<'a> Pursuit<'a> {
    pub fn new(search: &'a Search, work: Work<'a>, query: Rows<'a>, owner: usize, pairing: Pairing) -> Self {
        let potential = query.potential();
        Self {
            query,
            pilot: 0..0,
            owner,
            work,
            pairing,
            search,
            potential,
            candidates: Vec::new(),
            margin: MARGIN,
            pause: 0,
            tally: Tally::default(),
        }
    }

    fn unit(&self) -> f64 {
        self.potential as f64 / self.query.len() as f64
    }

    /// The task for some subjects that have not been visited, unless none of them can be wanted.
    pub fn visit(&mut self, mut subjects: Range<u32>, ranking: &Ranking) -> Option<Task<'a>> {
        let bank = self.work.bank;
        let floor = ranking.floor(self.query.len(), subjects.clone().map(|subject| bank.residues(subject).len()));
        subjects.start =
            bank.first_subject(|subject| !bank.residues(subject).is_empty()).clamp(subjects.start, subjects.end);
        let residues = bank.run(subjects.clone()).len();
        self.tally.visited += residues;
        let mut precision = Precision::Exact;
        if !self.search.options.no_screen {
            let highest = self.query.palette.highest() as u64;
            let long_enough =
                |subject| (bank.residues(subject).len() as u64 * highest).min(self.potential) >= floor.into();
            subjects.start = subjects.start.max(bank.first_subject(long_enough));
            // Two matching letters reach a lower floor, and no bound is below the cost of opening a gap.
            if self.pause == 0 && f64::from(floor) > 3.0 * self.unit() {
                precision = Precision::Bound { spare: floor.saturating_sub((self.margin * self.unit()) as u32) };
            }
        }
        self.pause = self.pause.saturating_sub(residues);
        subjects.start = subjects.start.min(subjects.end);
        // A range shares its profiles with other queries, so it is kept until a list would be much shorter.
        let subjects = match self.search.filter.as_ref().map(|filter| filter.subjects(&subjects)) {
            Some([]) => return None,
            Some(allowed) if 4 * allowed.len() < 3 * subjects.len() => {
                Subjects::List(allowed.iter().map(|&subject| bank.whole(subject)).collect())
            }
            _ if subjects.is_empty() => return None,
            _ => Subjects::Range(subjects),
        };
        Some(Task { query: self.query, subjects, floor, precision })
    }

    /// Takes the engine's answer to a task. `rise` is how many times more subjects than so far may still raise the cutoff.
    pub fn absorb(&mut self, task: &Task, scores: Vec<Scored>, ranking: &mut Ranking, rise: f64) {
        let Precision::Bound { spare } = task.precision else {
            return ranking.add(&scores, self.pairing, self.query.len());
        };
        let screened = match &task.subjects {
            Subjects::Range(range) => self.work.bank.run(range.clone()).len(),
            Subjects::List(list) => list.iter().map(|piece| piece.len()).sum(),
        };
        self.tally.screened += screened;

        // The best chance scores grow with the logarithm of the database, by about 3/4 of a unit.
        let final_cutoff = f64::from(task.floor) + if spare == 0 { 0.75 * self.unit() * rise.ln() } else { 0.0 };
        let share = |counts: &dyn Fn(u32) -> bool| {
            scores.iter().filter(|scored| counts(scored.score)).map(|scored| scored.piece.len()).sum::<usize>() as f64
                / screened.max(1) as f64
        };
        if share(&|bound| f64::from(bound) >= final_cutoff) > BREAK_EVEN {
            self.pause += PAUSE * screened;
        }
        if spare > 0 {
            // What a wider margin could save in rescoring, against the cost of the screen itself.
            let computed = 1.0 - f64::from(spare) / self.potential as f64;
            let avoidable = 2.0 * share(&|bound| bound != UNBOUNDED) / (computed * computed);
            let step = if avoidable > 0.1 {
                2.0
            } else if avoidable < 0.03 {
                -1.0
            } else {
                0.0
            };
            self.margin = (self.margin + step).clamp(MARGINS.0, MARGINS.1);
        }
        self.candidates.extend(scores);
    }

    pub fn is_crowded(&self) -> bool {
        self.candidates.len() > MAX_CANDIDATES
    }

    /// Tasks that score the `count` highest bounds exactly, and all that overflowed.
    pub fn settle(&mut self, count: usize, cutoff: u32) -> Vec<Task<'a>> {
        self.candidates.retain(|candidate| candidate.score >= cutoff);
        self.candidates.sort_unstable_by_key(|candidate| (candidate.score, Reverse(candidate.piece)));
        let bounded = self.candidates.partition_point(|candidate| candidate.score < UNBOUNDED);
        let high = self.candidates.split_off(bounded);
        let rest = self.candidates.split_off(bounded.saturating_sub(count));

        let mut tasks = Vec::new();
        for (candidates, precision) in [(high, Precision::High), (rest, Precision::Exact)] {
            let subjects = Vec::from_iter(candidates.iter().map(|candidate| candidate.piece));
            self.tally.rescored += subjects.iter().map(|piece| piece.len()).sum::<usize>();
            if !subjects.is_empty() {
                tasks.push(Task { query: self.query, subjects: Subjects::List(subjects), floor: cutoff, precision });
            }
        }
        tasks
    }
}
